"""What the model classes share: they keep their arguments, and cannot be changed once built."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from fractions import Fraction
from typing import Any, Self

import numpy as np

from polydiag._support.errors import PolydiagError, collecting, require_known, warn
from polydiag._support.names import model_name
from polydiag._support.text import Printable, abridged, printable
from polydiag.expressions import Names, sample_time, table_of

LABELS = ("units", "descriptions")
_LONGEST_LABEL = 1_000


class _Inherited(dict[str, str]):
    """Labels from the model that a copy is made of. Those of names that are gone are dropped."""


class Immutable(Printable):
    """Refuses assignment once the constructor has called `_seal`."""

    _given: dict[str, Any]
    parameters: Names
    units: dict[str, str]
    descriptions: dict[str, str]
    remarks: tuple[str, ...]
    has_delays = False

    @property
    def arguments(self) -> dict[str, Any]:
        """The constructor's arguments as given, so `type(model)(**model.arguments)` is a copy."""
        return {key: own_copy(value) for key, value in self._given.items() if value is not None}

    def replace(self, **changes: Any) -> Self:
        """A copy with some of the constructor's arguments changed. It repeats no warning."""
        labels = {key: _Inherited(self._given[key]) for key in LABELS if key in self._given}
        with collecting():
            copy = type(self)(**(self._given | labels | changes))
        for remark in copy.remarks if changes.get("check", True) else ():
            if remark not in self.remarks:
                warn(f"{copy.name!r}: {remark}")
        return copy

    def substitute(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Self:
        """A copy with values for parameters, symbolic or not."""
        changes = table_of(values, "the values") | named
        written = table_of(self._given.get("parameters"), "parameters")
        symbols = map(str, getattr(self, "symbols", ()))
        require_known(changes, dict.fromkeys([*written, *symbols]), "parameter")
        return self.replace(parameters=written | changes)

    def __setattr__(self, key: str, value: Any) -> None:
        if "_sealed" in vars(self):
            raise AttributeError(
                f"A model cannot be changed. Make a copy: model.replace({key}=...)."
            )
        super().__setattr__(key, value)

    def _begin(self, name: Any, dt: Any) -> None:
        self.name = model_name(name)
        self.exact_dt: Fraction | None = sample_time(dt)
        self.dt = None if self.exact_dt is None else float(self.exact_dt)

    def _label(
        self, given: Mapping[str, Any], names: Iterable[str], added: Mapping[str, str]
    ) -> None:
        """Take the labels of `names` and parameters. A fault `added` to a signal has its unit."""
        known = dict.fromkeys([*names, *self.parameters])
        for key in LABELS:
            table = table_of(given.get(key), key)
            if isinstance(given.get(key), _Inherited):
                table = {name: text for name, text in table.items() if name in known}
            require_known(table, known, f"name in {key}:")
            for name, text in table.items():
                if not isinstance(text, str) or len(text) > _LONGEST_LABEL:
                    raise PolydiagError(
                        f"{key}.{name} must be text in quotes, of at most {_LONGEST_LABEL:,} "
                        "characters."
                    )
            setattr(self, key, table)
            self._given.pop(key, None)
            self._given |= {key: dict(table)} if table else {}
        self.units = {f: self.units[x] for f, x in added.items() if x in self.units} | self.units

    def _labels_of(self, names: Iterable[str]) -> dict[str, Any]:
        """`units` and `descriptions` for a model made from this one, in which `names` live on."""
        kept = set(names)
        return {
            key: {name: text for name, text in getattr(self, key).items() if name in kept}
            for key in LABELS
        }

    def _seal(self, remarks: Iterable[str], *, aloud: bool = True) -> None:
        """End the constructor, and warn of what looks like a slip but may be meant."""
        self.remarks = tuple(remarks)
        self._sealed = True
        for remark in self.remarks if aloud else ():
            warn(f"{self.name!r}: {remark}")

    def _summary(self, headline: str, groups: Mapping[str, Any], most: int | None = None) -> str:
        """What printing shows: the headline, and a line for each group that has names."""
        lines = [f"{type(self).__name__} {self.name!r}: {headline}"]
        for key, names in groups.items():
            if names:
                lines.append(f"  {key + ':':<14}{abridged(map(printable, names), most)}")
        return "\n".join(lines)


def checked_step(model: Any, dt: Any) -> float | None:
    """The sample time that the model or the user gives, where they agree."""
    if dt is None:
        return model.dt
    step = float(sample_time(dt) or 0)
    if model.dt is not None and abs(step - model.dt) > 1e-9 * model.dt:
        raise PolydiagError(
            f"{model.name!r} has dt = {model.dt:g}, so it cannot be used with dt = {step:g}. "
            "Leave dt out."
        )
    return model.dt or step


def own_copy(value: Any) -> Any:
    """An argument that the caller can no longer change."""
    if isinstance(value, Mapping):
        return {key: own_copy(item) for key, item in value.items()}
    return deepcopy(value) if isinstance(value, list | np.ndarray) else value
