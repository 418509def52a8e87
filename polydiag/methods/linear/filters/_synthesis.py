"""One filter for one target, by the best route whose result is measured to decouple."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from polydiag._support.errors import PolydiagError, listed
from polydiag.commissioning import LEAKAGE_TARGET
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters._design import LinearDesign
from polydiag.methods.linear.filters._innovations import MANNERS, Manner, Observers
from polydiag.methods.linear.filters._least_order import (
    Preferences,
    TooFewPoles,
    least_order_filter,
)
from polydiag.methods.linear.filters._merit import Goal
from polydiag.methods.linear.filters._noise import TuningNoise
from polydiag.methods.linear.filters._plan import Target
from polydiag.methods.linear.filters._sources import MOST_PRECISE_STATES, OutOfBits
from polydiag.methods.linear.filters._state_space_bases import Basis
from polydiag.methods.linear.precise import Relations

Route = Callable[[Sequence[str], bool], Relations]
_LOW_DEGREE = 16  # up to here, coefficients in doubles are worth a try


class Made(NamedTuple):
    filter: LinearFilter
    note: str = ""
    whole_basis: bool = False
    manner: Manner | None = None


class Synthesis:
    """`zero_state` allows relations that assume the uncontrollable modes at rest."""

    def __init__(
        self,
        design: LinearDesign,
        wishes: Preferences,
        noise: TuningNoise,
        zero_state: bool = False,
    ) -> None:
        self.design, self.wishes, self.noise, self.zero_state = design, wishes, noise, zero_state
        self._manners = list(MANNERS)

    def filter_for(
        self, target: Target, name: str, route: Route | None = None, goal: Goal | None = None
    ) -> Made:
        """A `route` may give the gains from other causes than faults, with a `goal` for those."""
        goal = goal or self.design.goal(target, self.noise)
        if route is not None or self.design.arithmetic == "exact":
            made = self._polynomial(route or self.design.exact_relations, target, goal, name)
            if made is None:
                raise PolydiagError(
                    f"Once sampled, no relation of {self.design.model.name!r} is free of the "
                    "disturbances. Design without dt, or model fewer of them."
                )
            return made
        best = self._least_leaking(self._from_rounded(target, goal, name), target)
        # What one filter of a model needed, the next is likely to need.
        self._manners = sorted(MANNERS, key=lambda manner: manner != best.manner)
        return best

    def _least_leaking(self, candidates: Iterable[Made | None], target: Target) -> Made:
        found = []
        for made in filter(None, candidates):
            leak = self.design.leakage(made.filter, target)
            if leak <= LEAKAGE_TARGET:
                return made
            found.append((leak, made))
        if not found:
            raise PolydiagError(
                f"No stable filter {_task(target)} was found in floating point. Rescale or reduce "
                f"{self.design.model.name!r}, or give its data exactly."
            )
        return min(found, key=lambda pair: pair[0])[1]

    def _from_rounded(self, target: Target, goal: Goal, name: str) -> Iterator[Made | None]:
        design, minimal = self.design, self.design.basis(target.blind)
        count, order = minimal.system.C.shape
        if not count:
            return
        chosen = self.wishes.poles is not None or self.zero_state
        if order <= MOST_PRECISE_STATES or chosen:
            with suppress(OutOfBits):
                yield self._polynomial(design.rounded_relations, target, goal, name)
        elif order <= _LOW_DEGREE * count:
            yield self._polynomial(design.relations_in_doubles, target, goal, name)
        if design.model.states <= MOST_PRECISE_STATES and not design.model.is_descriptor:
            # The staircase's own rounding may be what leaks. The data as they stand have none.
            with suppress(OutOfBits):
                yield self._polynomial(design.exact_relations, target, goal, name, count)
        if not chosen:
            yield from self._in_doubles(minimal, target, goal, name)

    def _in_doubles(self, minimal: Basis, target: Target, goal: Goal, name: str) -> Iterator[Made]:
        @cache
        def observers(every_mode: bool) -> Observers:
            whole = self.design.basis(target.blind, every_mode=True) if every_mode else minimal
            return Observers(whole, goal)

        count, order = minimal.system.C.shape
        for manner in self._manners:
            system = observers(manner.every_mode).filter(manner)
            if system is not None:
                with suppress(PolydiagError):  # where rounding has left it unstable
                    made = self.design.filter([name], system)
                    yield Made(made, whole_basis=count > 1 or made.order > order, manner=manner)

    def _polynomial(
        self, route: Route, target: Target, goal: Goal, name: str, count: int | None = None
    ) -> Made | None:
        """None where there are no relations, or not `count` of them."""

        def work() -> Made | None:
            relations = route(target.blind, self.zero_state)
            if not relations.rows or count not in (None, len(relations.rows)):
                return None
            choice = least_order_filter(relations, goal, self.wishes)
            made = self.design.filter([name], choice.system)
            if choice.passed_over is None:
                return Made(made)
            order, loss = choice.passed_over
            return Made(
                made,
                f"{name} has order {made.order}: order {order} would see its faults {loss:.3g} "
                "times more faintly. For the least order, give tolerated_loss=inf.",
            )

        try:
            return self.design.precisely(work)
        except TooFewPoles as error:
            raise PolydiagError(
                f"The filter {name} {_task(target)} needs {error.args[0]} poles. Give at least "
                "that many, or one number for them all."
            ) from None


def _task(target: Target) -> str:
    sees = f"that sees {listed(sorted(target.seen))}" if target.seen else "for detection"
    return f"{sees} and is blind to {listed(target.blind)}" if target.blind else sees
