"""A model in floating point: ranks from its frequency response, orders from the staircase."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from polydiag.algebra import _staircase as staircase
from polydiag.algebra._staircase_copies import NONZERO, Judge, is_close
from polydiag.algebra._staircase_observable import observable_part
from polydiag.algebra._staircase_polynomials import degrees_of, leakage
from polydiag.algebra._staircase_ranks import Columns, response
from polydiag.algebra._staircase_rest import margins_at_rest
from polydiag.algebra._staircase_scaling import Copies, balanced_copies
from polydiag.methods.linear._signals import number_signals
from polydiag.models._linear import LinearModel


@dataclass(frozen=True)
class FloatColumns:
    """What remains of each signal's effect, over frequency, once some are eliminated."""

    columns: Columns

    @property
    def rows(self) -> int:
        return self.columns.rows

    def is_live(self, column: int, doubts: list[int]) -> bool:
        margin = self.columns.margins[column]
        if is_close(margin):
            doubts.append(column)
        return bool(margin > NONZERO)

    def without(self, column: int) -> "FloatColumns":
        return FloatColumns(self.columns.without(column))


@dataclass(frozen=True, eq=False)
class Reduction:
    """A staircase form on the known signals and `others`, then any derivatives of the others."""

    system: Copies
    blocks: list[int]
    others: list[int]
    doubts: list[str]

    @property
    def degrees(self) -> list[int]:
        return degrees_of(self.system.C.shape[1], self.blocks)


class FloatPlant:
    arithmetic = "float"

    def __init__(self, model: LinearModel) -> None:
        Bv = np.zeros((len(model.A), 0)) if model.noise.Bv is None else model.noise.Bv
        self.signals = number_signals(model, Bv.shape[1])
        self.system = balanced_copies(
            model.E if model.is_descriptor else None,
            model.A,
            np.hstack([model.Bd, model.Bf, model.Bu, Bv]),
            model.C,
            np.hstack([model.Dd, model.Df, model.Du, np.zeros((len(model.C), Bv.shape[1]))]),
            shift=0.0 if model.dt is None else 1.0,
            rounding=model.rounding,
        )
        self.response = response(self.system)
        count = self.system.B.shape[2]
        self._free = list(range(count, count + len(self.response.free)))
        self._degrees: dict[tuple[tuple[int, ...], bool], tuple[list[int], list[str]]] = {}

    def _independent(self, signals: Iterable[int]) -> tuple[list[int], Columns]:
        """Those of the free states and `signals` that add to the rank, and what they leave."""
        columns, kept = self.response.columns, []
        for signal in (*self._free, *signals):
            if columns.margins[signal] > NONZERO:
                columns = columns.without(signal)
                kept.append(signal)
        return kept, columns

    def hides(self, unknown: Sequence[int], signal: int) -> bool:
        """Whether every relation blind to `unknown` is blind to `signal` too."""
        return bool(self._independent(unknown)[1].margins[signal] <= NONZERO)

    def close_calls(self, unknown: Sequence[int]) -> list[str]:
        """A subject for `doubt_about`, if the rank of `unknown` was a close call."""
        found = (self._independent(unknown[:k])[1].margins[j] for k, j in enumerate(unknown))
        return ["the number of relations"] if any(map(is_close, found)) else []

    def columns(self) -> FloatColumns:
        return FloatColumns(self._independent(())[1])

    def lasting(self, unknown: Sequence[int], doubts: list[int]) -> list[bool]:
        """For each fault, whether some relation responds to a constant value of it."""
        margin, unsure = margins_at_rest(self.response, self._independent(unknown)[0])
        for fault in self.signals.faults:
            if is_close(margin[fault]) or unsure[fault]:
                doubts.append(fault)
        return [bool(margin[fault] > NONZERO) for fault in self.signals.faults]

    def degrees(self, unknown: Sequence[int], zero_state: bool, doubts: list[str]) -> list[int]:
        key = tuple(unknown), zero_state
        if key not in self._degrees:
            found = self.reduce(unknown, [], zero_state)
            self._degrees[key] = found.degrees, found.doubts
        doubts += self._degrees[key][1]
        return list(self._degrees[key][0])

    @cached_property
    def _explicit(self) -> tuple[Copies, int, list[str]]:
        if self.system.E is None:
            return self.system, 0, []
        judge = Judge(self.system.rounding)
        return *staircase.without_descriptor(self.system, judge), judge.close_calls

    def reduce(self, unknown: Sequence[int], others: list[int], zero_state: bool) -> Reduction:
        """The observable form blind to `unknown`. With `zero_state` there are no `others`."""
        system, free, doubts = self._explicit
        judge, known = Judge(system.rounding, list(doubts)), self.signals.known
        descriptor = self.system.E is not None
        if zero_state and not descriptor:
            system = staircase.reachable_part(system, [*unknown, *self.signals.inputs], judge)
        # Dependent signals add nothing to decouple, but a long staircase to find that out.
        needed = [j for j in self._independent(unknown)[0] if j not in self._free]
        chosen = [*range(free), *(free + j for j in (*needed, *known, *others))]
        system = staircase.with_signals(system, chosen)
        system = staircase.eliminate(system, free + len(needed), judge)
        if descriptor:
            system = staircase.tightened(system, len(known), judge)
            if zero_state:
                system = staircase.controllable_part(system, judge)
        A, B, C, blocks = observable_part(system.A, system.B, system.C, judge)
        judge.close_calls += self.close_calls(unknown)
        expected = sum(j in known for j in self._independent([*unknown, *known])[0])
        if C.shape[1] != expected:
            judge.close_calls.append("the number of relations")
        return Reduction(replace(system, A=A, B=B, C=C), blocks, others, judge.close_calls)

    def leakage(
        self,
        rows_at: Callable[[complex], np.ndarray],
        found: Reduction,
        unknown: Sequence[int],
    ) -> float:
        """How far rows in the balanced units of `found` are from vanishing on the model."""
        signals = self.signals.known + found.others
        factors = self.system.units[signals] / found.system.units[: len(signals)]
        factors[np.isin(signals, unknown)] = 0.0
        hidden = [*self._free, *(j for j in unknown if j not in signals)]
        rank = len(self._independent([*unknown, *signals])[0])

        def rescaled(point: complex) -> np.ndarray:
            rows = rows_at(point * self.system.rate / found.system.rate)
            rows[:, : len(signals)] *= factors
            return rows

        return leakage(rescaled, self.response, signals, hidden, rank)

    @property
    def tolerable(self) -> float:
        """The most leakage that passes without a word."""
        return max(1e-7, 1e3 * self.system.rounding)


_PLANTS: WeakKeyDictionary[LinearModel, FloatPlant] = WeakKeyDictionary()


def float_plant(model: LinearModel) -> FloatPlant:
    """The model's plant. A design asks many times, and sampling the response is the main cost."""
    if model not in _PLANTS:
        _PLANTS[model] = FloatPlant(model)
    return _PLANTS[model]
