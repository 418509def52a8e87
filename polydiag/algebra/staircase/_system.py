"""A linear system in floating point: ranks from its frequency response, orders by a staircase.

The relations are the left null space of the pencil [A - qE, B; C, D] on the states and the unknown
signals. Its Kronecker staircase gives their degrees, and an observable system that holds them all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra._limits import MOST_ROUNDED_STATES, require_shape
from polydiag.algebra.staircase import _reduction
from polydiag.algebra.staircase._descriptor import without_descriptor
from polydiag.algebra.staircase._leakage import Solutions
from polydiag.algebra.staircase._normal_ranks import Columns, response
from polydiag.algebra.staircase._null_space import NullSpace
from polydiag.algebra.staircase._observable import observable_part
from polydiag.algebra.staircase._perturbed_copies import NONZERO, Judge, Verdict, margins
from polydiag.algebra.staircase._scaling import Copies, balanced_copies
from polydiag.algebra.staircase._steady_state import verdicts_at_rest

_MOST_RESPONSES = 200_000  # each is kept for 40 copies and frequencies
_TINY_DIRECT_TERM = 1e-8  # dropping it errs by as much as dividing by it does


class RoundedSystem:
    """``E x' = A x + B w`` and ``y = C x + D w``, with the signals numbered as in ``[w, y]``.

    The `known` signals, outputs first, are those between which relations are sought. `rounding`
    is the data's relative precision, and `suspected` the larger errors that they may hide. With
    `rough`, they are taken to have those errors.
    """

    def __init__(
        self,
        E: Floats | None,
        matrices: Sequence[Floats],
        known: list[int],
        *,
        discrete: bool,
        rounding: float,
        suspected: float,
        rough: bool = False,
    ) -> None:
        self.known, self._outputs = known, len(matrices[2])
        require_shape(matrices[0].shape, "A", MOST_ROUNDED_STATES**2)
        table = self._outputs, self._outputs + matrices[3].shape[1]
        require_shape(table, "In floating point, the table of outputs and signals", _MOST_RESPONSES)
        error, suspected = (suspected, 0.0) if rough else (rounding, suspected)
        self.system = balanced_copies(
            E, *matrices, shift=float(discrete), rounding=error, digits=rounding
        )
        self._response = response(self.system, suspected / self.system.rounding)
        count = self.system.B.shape[2]
        self._free = list(range(count, count + len(self._response.free)))
        self._degrees: dict[tuple[tuple[int, ...], bool], tuple[list[int], list[str]]] = {}

    def _independent(self, signals: Iterable[int]) -> tuple[list[int], Columns, bool]:
        """Those of the free states and `signals` that add to the rank, and what they leave.

        The flag says whether any of it was a close call.
        """
        columns, kept, close = self._response.columns, [], False
        for signal in (*self._free, *signals):
            nonzero, doubt = columns.verdict(signal)
            close |= bool(doubt)
            if nonzero:
                columns = columns.without(signal)
                kept.append(signal)
        return kept, columns, close

    def _rank_with_known(self, unknown: Sequence[int], others: Sequence[int] = ()) -> int:
        if self.system.E is None:  # the outputs' own columns are an identity matrix
            return self._outputs
        return len(self._independent([*unknown, *self.known, *others])[0])

    def columns(self) -> Columns:
        """The signals' effects on the constraints, once the states are eliminated."""
        return self._independent(())[1]

    def lasting(self, unknown: Sequence[int], signals: Sequence[int]) -> list[Verdict]:
        """For each signal, whether a relation blind to `unknown` responds to a constant one."""
        return verdicts_at_rest(self._response, self._independent(unknown)[0], signals)

    def degrees(self, unknown: Sequence[int], zero_state: bool, doubts: list[str]) -> list[int]:
        """The left minimal indices. Close rank decisions are added to `doubts`."""
        key = tuple(unknown), zero_state
        if key not in self._degrees:
            found = self._reduced(unknown, [], zero_state)
            self._degrees[key] = found.degrees, found.doubts
        doubts += self._degrees[key][1]
        return list(self._degrees[key][0])

    def null_space(self, unknown: Sequence[int], others: list[int], zero_state: bool) -> NullSpace:
        """The relations blind to `unknown`, and how the `others` act on them unless `zero_state`.

        An unknown signal's tiny direct term is left out if that decouples better.
        """
        found = self._reduced(unknown, others, zero_state)
        if np.abs(found.system.A[0]).max(initial=0.0) < 1e-2 / _TINY_DIRECT_TERM:
            return found
        other = self._reduced(unknown, others, zero_state, _TINY_DIRECT_TERM)
        return min(found, other, key=lambda option: option.leakage(option.system))

    def with_every_mode(self, unknown: Sequence[int], others: list[int]) -> tuple[Floats, ...]:
        """`null_space` as A, B, C and D, with even the modes that seem unobservable. E = I."""
        found = self._eliminated(self.system, unknown, others, Judge(self.system.rounding))
        return found.in_own_units(found.units)

    @cached_property
    def _explicit(self) -> tuple[Copies, list[str]]:
        if self.system.E is None:
            return self.system, []
        judge = Judge(self.system.rounding)
        return without_descriptor(self.system, judge), judge.close_calls

    def _eliminated(
        self, system: Copies, unknown: Sequence[int], others: list[int], judge: Judge,
        negligible: float = 0.0,
    ) -> Copies:  # fmt: skip
        # Dependent signals add nothing to decouple, but a long staircase to find that out.
        needed = [j for j in self._independent(unknown)[0] if j not in self._free]
        system = _reduction.with_signals(system, [*needed, *self.known, *others])
        return _reduction.eliminate(system, len(needed), judge, negligible)

    def _reduced(
        self, unknown: Sequence[int], others: list[int], zero_state: bool, negligible: float = 0.0
    ) -> NullSpace:
        system, doubts = self._explicit
        judge, descriptor = Judge(system.rounding, list(doubts)), self.system.E is not None
        if zero_state and not descriptor:
            driving = [*unknown, *self.known[self._outputs :]]
            system = _reduction.reachable_part(system, driving, judge)
        system = self._eliminated(system, unknown, others, judge, negligible)
        if descriptor:
            system = _reduction.tightened(system, len(self.known), judge)
            if zero_state:
                system = _reduction.controllable_part(system, judge)
        A, B, C, blocks = observable_part(system.A, system.B, system.C, judge)
        hidden, left, close = self._independent(unknown)
        if close or C.shape[1] != self._rank_with_known(unknown) - len(hidden):
            judge.close_calls.append("the number of relations")
        return NullSpace(
            replace(system, A=A, B=B, C=C),
            system if A.shape == system.A.shape else None,
            blocks,
            len(self.known),
            np.isin(others, unknown),
            judge.close_calls,
            lambda: [left.verdict(signal).nonzero for signal in others],
            lambda: self._solutions(unknown, others, system),
        )

    @cached_property
    def _lowest_frequency(self) -> float:
        """Just under the slowest pole. Further down, a rounded integrator only adds noise."""
        system = self._explicit[0]
        sizes = np.sort(np.abs(np.linalg.eigvals(system.A)), axis=1)
        sure = sizes[0][margins(sizes, system.rounding) > NONZERO**3]
        return float(sure.min(initial=1.0) * system.rate / 30)

    def _solutions(self, unknown: Sequence[int], others: list[int], like: Copies) -> Solutions:
        """What the system allows the known signals and `others` to be, in the units of `like`."""
        signals = self.known + others
        hidden = [*self._free, *(j for j in unknown if j not in signals)]
        frequencies = self._response.points * self.system.rate
        used = np.abs(frequencies) >= self._lowest_frequency
        constraints = self._response.values[:, used][..., signals + hidden]
        constraints[..., : len(signals)] *= like.units[: len(signals)] / self.system.units[signals]
        rank = self._rank_with_known(unknown, others)
        return Solutions(frequencies[used] / like.rate, constraints, rank)
