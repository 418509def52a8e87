"""What relations can and cannot see, decided by ranks alone.

A fault is seen by the relations blind to some signals exactly when its column adds to the normal
rank of theirs. Both back ends offer those columns, so every question is asked once, here.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from typing import Any, Protocol

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.progress import progress
from polydiag.algebra.krylov import ExactSystem
from polydiag.algebra.staircase import RoundedSystem
from polydiag.methods.linear.relations._signals import number_signals, unknown_columns
from polydiag.models import LinearModel

MAX_SIGNATURES = 50_000
_MOST_FLAGS = 5_000_000  # signatures times faults
_DOUBTS = {
    "close": "A rank decision was close: {} is barely distinguishable from rounding, so the "
    "verdicts that depend on it are uncertain. Give the data exactly to settle it.",
    "dropped": "Nearly dependent columns were taken as dependent: {} differs from that of other "
    "signals by no more than numerical linearization errs. If the difference is real, state the "
    "data's precision, as in LinearModel(..., precision=1e-15).",
    "kept": "Nearly dependent columns were taken as independent: {} differs from that of other "
    "signals by no more than a rough linearization errs. If the difference is not real, state the "
    "data's precision, as in LinearModel(..., precision=1e-7).",
}


class Remaining(Protocol):
    """The signals' columns, with some eliminated."""

    @property
    def rows(self) -> int: ...

    def verdict(self, column: int) -> tuple[bool, str]:
        """Whether the column is not zero, and any doubt: "close" or "cancelled"."""

    def without(self, column: int) -> Any: ...


@dataclass(frozen=True)
class _InBoth:
    """The columns of a sampled model and of its source. A signal counts only where both see it."""

    sampled: Remaining
    source: Remaining

    @property
    def rows(self) -> int:
        return min(self.sampled.rows, self.source.rows)

    def verdict(self, column: int) -> tuple[bool, str]:
        live, doubt = self.source.verdict(column)
        also, other = self.sampled.verdict(column) if live else (False, "")
        return also, other or doubt

    def without(self, column: int) -> "_InBoth":
        return _InBoth(_dropping(self.sampled, column), _dropping(self.source, column))


def _dropping(columns: Remaining, column: int) -> Remaining:
    live = isinstance(columns, _InBoth) or columns.verdict(column)[0]
    return columns.without(column) if live else columns


def doubt_about(subjects: Iterable[str]) -> list[str]:
    """A sentence on the rank decisions of a staircase that were close, if any were."""
    unique = "; ".join(dict.fromkeys(subjects))
    sentence = (
        f"A rank decision was close ({unique}), so the degrees of the relations are uncertain. "
        "Give the data exactly or in better scaled coordinates, or state their precision."
    )
    return [sentence] if unique else []


class Verdicts:
    """Cached questions about one model. `source` is that of the continuous model, if sampled."""

    def __init__(
        self,
        model: LinearModel,
        plant: ExactSystem | RoundedSystem,
        reason: str = "",
        source: "Verdicts | None" = None,
        cautions: Sequence[str] = (),
    ) -> None:
        self.model, self.plant, self.source, self.reason = model, plant, source, reason
        self.arithmetic = "exact" if isinstance(plant, ExactSystem) else "float"
        self.signals = number_signals(model, noise=self.arithmetic == "float")
        self._column = dict(zip(model.faults, self.signals.faults, strict=True))
        self._own: Remaining = plant.columns()
        root = self._own if source is None else _InBoth(self._own, source._own)
        # Only the last chain of eliminations is kept: one for each fault would fill the memory.
        self._chain: list[tuple[int, Remaining]] = [(-1, root)]
        self._answers: dict[tuple[Any, ...], Any] = {}
        self._doubted: dict[tuple[str, str], set[int]] = {}
        self._close_steps: list[str] = []
        self._cautions = cautions
        self.at_rest: Verdicts | None = None  # of the same plant without its dead time

    def _noted(self, column: int, verdict: tuple[bool, str], effect: str = "the effect of") -> bool:
        live, doubt = verdict
        if doubt:
            kind = doubt if doubt == "close" else "kept" if live else "dropped"
            self._doubted.setdefault((kind, effect), set()).add(column)
        return live

    def _after(self, unknown: Sequence[int]) -> Remaining:
        chain = self._chain
        for depth, column in enumerate(unknown, 1):
            if depth == len(chain) or chain[depth][0] != column:
                columns = chain[depth - 1][1]
                self._noted(column, columns.verdict(column))
                chain[depth:] = [(column, _dropping(columns, column))]
        return chain[len(unknown)][1]

    def _live(self, columns: Remaining, among: Iterable[str]) -> frozenset[str]:
        pairs = ((name, self._column[name]) for name in among)
        return frozenset(name for name, j in pairs if self._noted(j, columns.verdict(j)))

    def seen_despite(self, unknown: Sequence[int]) -> frozenset[str]:
        """The faults that some relation blind to these columns, and no others, responds to."""
        key, disturbances = ("seen", *unknown), self.signals.disturbances
        if key not in self._answers:
            more = set(unknown) > set(disturbances)  # what those hide stays hidden
            among = self.seen_despite(disturbances) if more else self.model.faults
            rest = [name for name in among if self._column[name] not in unknown]
            self._answers[key] = self._live(self._after(unknown), rest)
        return frozenset(self._answers[key])

    def seen(self, decouple: Iterable[str] = ()) -> frozenset[str]:
        """The faults that some relation blind to the disturbances and `decouple` responds to."""
        return self.seen_despite(unknown_columns(self.model, decouple))

    def lasting(self, decouple: Iterable[str] = ()) -> frozenset[str]:
        """Those of `seen` whose constant value leaves a lasting residual."""
        if self.at_rest is not None:
            return self.seen(decouple) & self.at_rest.lasting(decouple)
        unknown = unknown_columns(self.model, decouple)
        if (key := ("lasting", *unknown)) not in self._answers:
            candidates = self.seen_despite(unknown)
            if self.source is not None:
                candidates &= self.source.lasting(decouple)
            asked = sorted(self._column[name] for name in candidates)
            found = zip(asked, self.plant.lasting(unknown, asked) if asked else [], strict=True)
            effect = "the lasting effect of a constant"
            self._answers[key] = [self._name(j) for j, v in found if self._noted(j, v, effect)]
        return frozenset(self._answers[key])

    def degrees(self, decouple: Iterable[str] = (), *, zero_state: bool = False) -> list[int]:
        key = unknown_columns(self.model, decouple), zero_state
        if key not in self._answers:
            self._answers[key] = self.plant.degrees(*key, self._close_steps)
        return list(self._answers[key])

    def least_order(self, decouple: Iterable[str]) -> int:
        """The least order of one relation that is blind to `decouple` and sees all that it can.

        Relations of degree up to k see a fault exactly when decoupling it too leaves fewer of
        them. So the order it needs is where the two lists of degrees first differ.
        """
        blind = list(decouple)
        if not (wanted := self.seen(blind)):
            raise PolydiagError(
                f"No relation that is blind to [{listed(blind)}] sees a fault. Decouple fewer."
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
        seen, columns = self.seen(), self._after(self.signals.disturbances)
        most = min(MAX_SIGNATURES, _MOST_FLAGS // max(len(seen), 1))
        with progress("Finding signatures") as advance:
            for depth in self._grow(columns, seen, 0, found):
                advance()
                if max(len(found), 2**depth) > most:  # each subset of a chain is a flat
                    raise PolydiagError(
                        f"{self.model.name!r} has more than {most:,} signatures. Keep "
                        "fewer faults, or ask analyze for the isolability, which needs no list."
                    )
        return sorted(found, key=lambda row: [fault in row for fault in self.model.faults])

    def _grow(
        self, columns: Remaining, seen: frozenset[str], first: int, found: set[frozenset[str]]
    ) -> Iterator[int]:
        """Yields, for each flat, how many independent faults span it."""
        if not seen or seen in found:
            return
        found.add(seen)
        yield 0
        untried = set(seen)
        for place in range(first, len(self.model.faults) if columns.rows > 1 else 0):
            if (fault := self.model.faults[place]) in untried:
                rest = columns.without(self._column[fault])
                left = self._live(rest, seen - {fault})
                untried &= left  # faults that vanish together lead to the same flat
                yield from (1 + depth for depth in self._grow(rest, left, place + 1, found))

    def forced(self) -> frozenset[str]:
        """Faults that the equations rule out whatever the other signals are."""
        columns = reduce(_dropping, self.signals.known + self.signals.disturbances, self._own)
        return self._live(columns, self.model.faults)

    def _name(self, column: int) -> str:
        return (*self.model.disturbances, *self.model.faults)[column]

    def doubts(self) -> list[str]:
        """A sentence for each kind of close call among the questions asked so far."""
        sentences = [*self._cautions, *doubt_about(self._close_steps)]
        for (kind, effect), columns in sorted(self._doubted.items()):
            names = listed(map(self._name, sorted(columns)))
            sentences.append(_DOUBTS[kind].format(f"{effect} {names}"))
        inherited = [x for other in (self.source, self.at_rest) if other for x in other.doubts()]
        return list(dict.fromkeys(sentences + inherited))
