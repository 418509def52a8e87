"""A model in floating point: ranks from its frequency response, orders from the staircase."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra import staircase
from polydiag.algebra.staircase import (
    NONZERO,
    Columns,
    Copies,
    Judge,
    balanced_copies,
    degrees_of,
    is_close,
    largest,
    leakage,
    margins,
    margins_at_rest,
    observable_part,
    response,
    without_descriptor,
)
from polydiag.methods.linear.relations._signals import number_signals
from polydiag.models import LinearModel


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
    """A staircase form on the known signals and `others`, then any derivatives of the others.

    `unrotated` is the same system before the staircase, if that removed no state.
    """

    system: Copies
    unrotated: Copies | None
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
            np.hstack([_driving_columns(model), Bv]),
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
    def _explicit(self) -> tuple[Copies, list[str]]:
        if self.system.E is None:
            return self.system, []
        judge = Judge(self.system.rounding)
        return without_descriptor(self.system, judge), judge.close_calls

    def reduce(
        self, unknown: Sequence[int], others: list[int], zero_state: bool, negligible: float = 0.0
    ) -> Reduction:
        """The observable form blind to `unknown`. With `zero_state` there are no `others`."""
        system, doubts = self._explicit
        judge, known = Judge(system.rounding, list(doubts)), self.signals.known
        descriptor = self.system.E is not None
        if zero_state and not descriptor:
            system = staircase.reachable_part(system, [*unknown, *self.signals.inputs], judge)
        # Dependent signals add nothing to decouple, but a long staircase to find that out.
        needed = [j for j in self._independent(unknown)[0] if j not in self._free]
        system = staircase.with_signals(system, [*needed, *known, *others])
        system = staircase.eliminate(system, len(needed), judge, negligible)
        if descriptor:
            system = staircase.tightened(system, len(known), judge)
            if zero_state:
                system = staircase.controllable_part(system, judge)
        A, B, C, blocks = observable_part(system.A, system.B, system.C, judge)
        judge.close_calls += self.close_calls(unknown)
        expected = sum(j in known for j in self._independent([*unknown, *known])[0])
        if C.shape[1] != expected:
            judge.close_calls.append("the number of relations")
        unrotated = system if A.shape == system.A.shape else None
        system = replace(system, A=A, B=B, C=C)
        return Reduction(system, unrotated, blocks, others, judge.close_calls)

    @cached_property
    def _lowest_frequency(self) -> float:
        """Just under the slowest pole. Further down, a rounded integrator only adds noise."""
        system = self._explicit[0]
        sizes = np.sort(np.abs(np.linalg.eigvals(system.A)), axis=1)
        sure = sizes[0][margins(sizes, system.rounding) > NONZERO**3]
        return float(sure.min(initial=1.0) * system.rate / 30)

    def leakage(
        self,
        rows_at: Callable[[complex], np.ndarray],
        found: Reduction,
        unknown: Sequence[int],
    ) -> float:
        """How far rows in the balanced units of `found` are from vanishing on the model."""
        signals = self.signals.known + found.others
        hidden = [*self._free, *(j for j in unknown if j not in signals)]
        rank = len(self._independent([*unknown, *signals])[0])
        frequencies = self.response.points * self.system.rate
        used = np.abs(frequencies) >= self._lowest_frequency
        constraints = self.response.columns.values[:, used][..., signals + hidden]
        constraints[..., : len(signals)] *= (
            found.system.units[: len(signals)] / self.system.units[signals]
        )
        points = frequencies[used] / found.system.rate
        decoupled = np.flatnonzero(np.isin(signals, unknown))

        def blind_rows_at(point: complex) -> np.ndarray:
            rows = rows_at(point)
            rows[:, decoupled] = 0.0
            return rows

        return leakage(blind_rows_at, points, constraints, rank)

    @property
    def tolerable(self) -> float:
        """The most leakage that passes without a word."""
        return max(1e-6, 1e3 * self.system.rounding)


def _driving_columns(model: LinearModel) -> Floats:
    """[Bd, Bf, Bu]. A column that sampling cancelled is zero, and not one in tiny units."""
    B, source = np.hstack([model.Bd, model.Bf, model.Bu]), model.continuous
    if source is None or source.is_descriptor or model.dt is None:
        return B
    before = largest(np.hstack([source.Bd, source.Bf, source.Bu]), 0) * model.dt
    return B * (largest(B, 0) > NONZERO * model.rounding * before)


_PLANTS: WeakKeyDictionary[LinearModel, FloatPlant] = WeakKeyDictionary()


def float_plant(model: LinearModel) -> FloatPlant:
    """The model's plant. A design asks many times, and sampling the response is the main cost."""
    if model not in _PLANTS:
        _PLANTS[model] = FloatPlant(model)
    return _PLANTS[model]
