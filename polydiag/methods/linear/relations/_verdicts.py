"""What relations can and cannot see, decided by ranks alone.

A fault is seen by the relations blind to some signals exactly when its column adds to the normal
rank of theirs. Both back ends offer those columns, so every question is asked once, here.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, Protocol

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.progress import progress
from polydiag.methods.linear.relations._arithmetic import choose_arithmetic, generic
from polydiag.methods.linear.relations._exact_plant import ExactPlant
from polydiag.methods.linear.relations._float_plant import FloatPlant, float_plant
from polydiag.methods.linear.relations._signals import unknown_columns
from polydiag.models import LinearModel

MAX_SIGNATURES = 50_000


class Remaining(Protocol):
    """The signals' columns, with some eliminated. A close call adds its column to `doubts`."""

    @property
    def rows(self) -> int: ...

    def is_live(self, column: int, doubts: list[int]) -> bool: ...

    def without(self, column: int) -> Any: ...


@dataclass(frozen=True)
class _InBoth:
    """The columns of a sampled model and of its source. A signal counts only where both see it."""

    sampled: Remaining
    source: Remaining

    @property
    def rows(self) -> int:
        return min(self.sampled.rows, self.source.rows)

    def is_live(self, column: int, doubts: list[int]) -> bool:
        return self.source.is_live(column, doubts) and self.sampled.is_live(column, doubts)

    def without(self, column: int) -> "_InBoth":
        return _InBoth(_dropping(self.sampled, column, []), _dropping(self.source, column, []))


def _dropping(columns: Remaining, column: int, doubts: list[int]) -> Remaining:
    if isinstance(columns, _InBoth) or columns.is_live(column, doubts):
        return columns.without(column)
    return columns


def doubt_about(subjects: Iterable[str]) -> list[str]:
    """A sentence on the rank decisions of a staircase that were close, if any were."""
    unique = "; ".join(dict.fromkeys(subjects))
    sentence = (
        f"A rank decision was close ({unique}), so the degrees of the relations are uncertain. "
        "Give the data exactly, or in better scaled coordinates, to settle it."
    )
    return [sentence] if unique else []


class Verdicts:
    """Cached questions about one model. `source` is that of the continuous model, if sampled."""

    def __init__(
        self,
        model: LinearModel,
        plant: ExactPlant | FloatPlant,
        reason: str = "",
        source: "Verdicts | None" = None,
    ) -> None:
        self.model, self.plant, self.source = model, plant, source
        self.arithmetic, self.reason = plant.arithmetic, reason
        self._own: Remaining = plant.columns()
        root = self._own if source is None else _InBoth(self._own, source._own)
        self._remaining: dict[tuple[int, ...], Remaining] = {(): root}
        self._degrees: dict[tuple[tuple[int, ...], bool], list[int]] = {}
        self._close_columns: list[int] = []
        self._close_at_rest: list[int] = []
        self._close_steps: list[str] = []

    def _after(self, unknown: tuple[int, ...]) -> Remaining:
        columns = self._remaining[()]
        for count, column in enumerate(unknown, 1):
            if unknown[:count] not in self._remaining:
                self._remaining[unknown[:count]] = _dropping(columns, column, self._close_columns)
            columns = self._remaining[unknown[:count]]
        return columns

    def _live(self, columns: Remaining) -> frozenset[str]:
        pairs = zip(self.model.faults, self.plant.signals.faults, strict=True)
        return frozenset(name for name, j in pairs if columns.is_live(j, self._close_columns))

    def seen_despite(self, unknown: Sequence[int]) -> frozenset[str]:
        """The faults that some relation blind to these columns, and no others, responds to."""
        return self._live(self._after(tuple(unknown)))

    def seen(self, decouple: Iterable[str] = ()) -> frozenset[str]:
        """The faults that some relation blind to the disturbances and `decouple` responds to."""
        return self.seen_despite(unknown_columns(self.model, decouple))

    def lasting(self, decouple: Iterable[str] = ()) -> frozenset[str]:
        """Those of `seen` whose constant value leaves a lasting residual."""
        unknown = unknown_columns(self.model, decouple)
        candidates = self.seen_despite(unknown)
        if self.source is not None:
            candidates &= self.source.lasting(decouple)
        if not candidates:
            return candidates
        doubts: list[int] = []
        verdicts = self.plant.lasting(unknown, doubts)
        self._close_at_rest += [j for j in doubts if self._name(j) in candidates]
        return candidates & {f for f, kept in zip(self.model.faults, verdicts, strict=True) if kept}

    def degrees(self, decouple: Iterable[str] = (), *, zero_state: bool = False) -> list[int]:
        key = unknown_columns(self.model, decouple), zero_state
        if key not in self._degrees:
            self._degrees[key] = self.plant.degrees(*key, self._close_steps)
        return list(self._degrees[key])

    def least_order(self, decouple: Iterable[str], faults: Iterable[str] | None = None) -> int:
        """The least order of one relation that is blind to `decouple` and sees all `faults`.

        Relations of degree up to k see a fault exactly when decoupling it too leaves fewer of
        them. So the order it needs is where the two lists of degrees first differ.
        """
        blind = list(decouple)
        seen = self.seen(blind)
        wanted = seen if faults is None else frozenset(faults)
        if not wanted or wanted - seen:
            raise PolydiagError(
                f"No relation that is blind to [{listed(blind)}] sees "
                f"{listed(sorted(wanted - seen)) or 'a fault'}. Decouple fewer faults."
            )
        before, orders = self.degrees(blind), []
        for fault in wanted:
            pairs = zip_longest(before, self.degrees([*blind, fault]))
            orders.append(next((a for a, b in pairs if a != b and a is not None), before[-1]))
        return max(orders)

    def signatures(self) -> list[frozenset[str]]:
        """The sets of faults that one relation can respond to, ordered as rows of 0 and 1.

        The faults that a relation is blind to form a flat of the columns' matroid. Flats are
        grown one fault at a time, so the work follows their number and not 2^n.
        """
        found: set[frozenset[str]] = set()
        with progress("Finding signatures") as advance:
            for _ in self._grow(self._after(unknown_columns(self.model, ())), 0, found):
                advance()
                if len(found) > MAX_SIGNATURES:
                    raise PolydiagError(
                        f"{self.model.name!r} has more than {MAX_SIGNATURES:,} signatures. Keep "
                        "fewer faults, or ask analyze for the isolability, which needs no list."
                    )
        return sorted(found, key=lambda row: [fault in row for fault in self.model.faults])

    def _grow(self, columns: Remaining, first: int, found: set[frozenset[str]]) -> Iterator[None]:
        seen = self._live(columns)
        if not seen or seen in found:
            return
        found.add(seen)
        yield
        for place in range(first, len(self.model.faults) if columns.rows > 1 else 0):
            if self.model.faults[place] in seen:
                column = self.plant.signals.faults[place]
                yield from self._grow(columns.without(column), place + 1, found)

    def forced(self) -> frozenset[str]:
        """Faults that the equations rule out whatever the other signals are."""
        columns, signals = self._own, self.plant.signals
        for column in signals.known + signals.disturbances:
            columns = _dropping(columns, column, [])
        return self._live(columns)

    def _name(self, column: int) -> str:
        return (*self.model.disturbances, *self.model.faults)[column]

    def doubts(self) -> list[str]:
        """A sentence for each kind of close call among the questions asked so far."""
        sentences = doubt_about(self._close_steps)
        for columns, subject in [
            (self._close_columns, "the effect of {} is barely distinguishable"),
            (self._close_at_rest, "the lasting effect of a constant {} is barely distinguishable"),
        ]:
            if columns:
                names = listed(map(self._name, sorted(set(columns))))
                sentences.append(
                    f"A rank decision was close: {subject.format(names)} from rounding, so the "
                    "verdicts that depend on it are uncertain. Give the data exactly to settle it."
                )
        inherited = [] if self.source is None else self.source.doubts()
        return list(dict.fromkeys(sentences + inherited))


def verdicts_of(model: LinearModel, arithmetic: str = "auto") -> Verdicts:
    """Verdicts that are generic in any symbols, and hold for the source of a sampled model too."""
    source = None if model.continuous is None else verdicts_of(model.continuous, arithmetic)
    model = generic(model)
    chosen, reason = choose_arithmetic(model, arithmetic, coefficients=False)
    plant = ExactPlant(model) if chosen == "exact" else float_plant(model)
    return Verdicts(model, plant, reason, source)
