"""The scheduled parameters: their names, their ranges, and values that are typical of them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support import fields
from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis.generators import checked_values, each_log
from polydiag.methods.linear.relations import Verdicts, verdicts_of
from polydiag.models import LinearModel

Point = dict[str, Any]
_SHARES = (0.5371, 0.2913, 0.7829, 0.1187, 0.9431)  # of a range: no round number is special there


@dataclass(frozen=True, eq=False)
class Schedule:
    """`model` has just these parameters as symbols. `spans` is a guess where `ranges` has none."""

    model: LinearModel
    spans: dict[str, tuple[float, float]]
    ranges: dict[str, tuple[float, float]]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.spans)

    @cached_property
    def verdicts(self) -> Verdicts:
        """Those that hold at almost every value."""
        return verdicts_of(self.model)

    def is_ordinary(self, point: Point, blind_sets: Iterable[Iterable[str]]) -> bool:
        """Whether the model exists there, and its relations see what they do elsewhere."""
        with suppress(PolydiagError):
            there = verdicts_of(self.model.substitute(point))
            return all(there.seen(blind) >= self.verdicts.seen(blind) for blind in blind_sets)
        return False

    @cached_property
    def points(self) -> list[Point]:
        """Ordinary values across the spans, the most central first."""
        blind_sets = [[], *([fault] for fault in self.model.faults)]
        spread = (
            {
                name: Fraction(f"{low + (high - low) * _SHARES[k * (i + 1) % 5]:.6g}")
                for i, (name, (low, high)) in enumerate(self.spans.items())
            }
            for k in range(len(_SHARES))
        )
        if found := [point for point in spread if self.is_ordinary(point, blind_sets)]:
            return found
        spans = ", ".join(f"{n!r} from {a:g} to {b:g}" for n, (a, b) in self.spans.items())
        raise PolydiagError(
            f"{self.model.name!r} is undefined, or its relations degenerate, with {spans}. Give "
            f"another range, as in schedule={{{self.names[0]!r}: (1, 2)}}."
        )


def read_schedule(given: Any, model: LinearModel, request: DesignRequest) -> Schedule:
    """From names, or a mapping of names to ranges. Other ranges are those of a fault-free log."""
    given = [given] if isinstance(given, str) else given
    if not isinstance(given, Iterable) or not (names := list(given)):
        raise PolydiagError(
            f"schedule takes names of parameters that are columns of the log, not {given!r:.60}."
        )
    known = [*model.parameters, *map(str, model.symbols)]
    require_known(names, dict.fromkeys(known), "parameter in schedule:")
    names = list(dict.fromkeys(names))
    symbolic = model.substitute(dict.fromkeys(names, "symbolic"))
    symbols = list(map(str, symbolic.symbols))
    if unused := [name for name in names if name not in symbols]:
        raise PolydiagError(f"No matrix of {model.name!r} depends on {listed(unused)}.")
    if free := [name for name in symbols if name not in names]:
        raise PolydiagError(f"The parameters {listed(free)} have no values. Give or schedule them.")
    ranges = _logged_ranges(names, request)
    if isinstance(given, Mapping):
        ranges |= {name: _range(name, ends) for name, ends in given.items() if ends is not None}
    spans = {name: ranges.get(name) or _around(model.parameters.get(name)) for name in names}
    return Schedule(symbolic, spans, ranges)


def _range(name: str, given: Any) -> tuple[float, float]:
    low, high = fields.float_array(given, (2,), f"The range of {name!r}").tolist()
    if low > high:
        raise PolydiagError(f"The range of {name!r} must go from low to high, not {given!r:.40}.")
    return low, high


def _logged_ranges(names: list[str], request: DesignRequest) -> dict[str, tuple[float, float]]:
    if request.normal is None:
        return {}
    values = np.vstack([checked_values(log, names, request.dt) for log in each_log(request.normal)])
    columns = {name: c[np.isfinite(c)] for name, c in zip(names, values.T, strict=True)}
    return {name: (float(c.min()), float(c.max())) for name, c in columns.items() if len(c)}


def _around(value: Any) -> tuple[float, float]:
    middle = float(value) if getattr(value, "is_number", False) and value else 1.0
    return middle - abs(middle) / 2, middle + abs(middle) / 2
