"""What a diagnoser made of some samples, as arrays that are worked out when first asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.decision import Verdict
from polydiag.diagnosis.signals import in_every_column

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser

_ROWS_AT_ONCE = 16_384


class Outcome:
    """`real` picks the log's own rows from among the missing ones that stand for its gaps."""

    def __init__(
        self,
        diagnoser: "Diagnoser",
        residuals: Floats,
        residual_ready: Flags,
        started: Flags,
        real: Indices | slice,
        judge: Callable[[], Verdict],
    ) -> None:
        self.diagnoser, self.decision, self.faults = diagnoser, diagnoser.decision, diagnoser.faults
        self.residuals, self.residual_ready = residuals[real], residual_ready[real]
        self._started, self._real, self._judge = started[real], real, judge

    @cached_property
    def missing(self) -> Flags:
        return np.zeros((len(self.residuals), len(self.diagnoser.signals)), dtype=bool)

    @cached_property
    def unfamiliar(self) -> Flags:
        return np.zeros(len(self.residuals), dtype=bool)

    @cached_property
    def verdict(self) -> Verdict:
        indicators, fired = self._judge()
        return Verdict(indicators[self._real], fired[self._real] & self._started[:, None])

    @cached_property
    def ready(self) -> Flags:
        """To rule a fault out takes every test, but to find one takes only a test that fires."""
        if self.diagnoser.bridges_gaps:
            return self._started & self.decision.tests_ready(self.residual_ready).any(axis=1)
        complete = self._started & in_every_column(self.residual_ready)
        if self.decision.thresholds is None or np.array_equal(complete, self._started):
            return complete
        return complete | self.alarm

    @cached_property
    def alarm(self) -> Flags:
        return np.logical_or.reduce(self.verdict.fired, axis=1)

    @cached_property
    def _explanations(self) -> Indices:
        """Fault numbers for the alarmed rows only."""
        rows = self._alarmed_rows
        parts = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        arrays: tuple[np.ndarray, ...] = self.residuals, self.residual_ready, self.verdict.fired
        return np.vstack([self.decision.explanations(*(a[part] for a in arrays)) for part in parts])

    @cached_property
    def diagnosis(self) -> np.ndarray:
        result = np.empty(len(self.alarm), dtype=object)
        result.fill(())
        if self.faults and self.alarm.any():
            orders = np.ascontiguousarray(self._explanations)
            rows = orders.view(np.dtype((np.void, orders.strides[0]))).ravel()
            _, first, which = np.unique(rows, return_index=True, return_inverse=True)
            names = (
                tuple(self.faults[i] for i in order if i >= 0) for order in orders[first].tolist()
            )
            result[self.alarm] = np.fromiter(names, dtype=object, count=len(first))[which]
        return result

    @cached_property
    def likeliest(self) -> Indices:
        """The number of the likeliest fault, or -1."""
        result = np.full(len(self.alarm), -1)
        if self.faults:
            result[self.alarm] = self._explanations[:, 0]
        return result

    @cached_property
    def _alarmed_rows(self) -> Indices:
        return np.flatnonzero(self.alarm)

    def votes(self, start: int, stop: int) -> Indices:
        """How often each fault is named first in these rows, and at all. Column 0 is no fault."""
        first, last = np.searchsorted(self._alarmed_rows, [start, stop])
        leading = self.likeliest[self._alarmed_rows[first:last]]
        named = leading, self._explanations[first:last].ravel()
        return np.array([np.bincount(n + 1, minlength=len(self.faults) + 1) for n in named])

    @cached_property
    def fault_size(self) -> Floats:
        result = np.full(len(self.alarm), np.nan)
        gains = self.decision.order_of_faults.size_gains
        if gains is not None:
            rows = np.flatnonzero(self.likeliest >= 0)
            rows = rows[np.logical_or.reduce(gains != 0, axis=1)[self.likeliest[rows]]]
            z = self.decision.normalized(self.residuals[rows], self.residual_ready[rows])
            result[rows] = np.einsum("ij,ij->i", z, gains[self.likeliest[rows]])
        return result
