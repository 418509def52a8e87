"""What a diagnoser made of some samples, as arrays that are worked out when first asked for.

Where a companion runs beside the diagnoser's own tests, it gives the verdict on samples for which
those have none, and it names the fault wherever it alarms too.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.decision import Verdict
from polydiag.diagnosis.kalman import Findings
from polydiag.diagnosis.signals import in_every_column

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser

_ROWS_AT_ONCE = 16_384


class Outcome:
    """`real` picks the log's own rows from among the missing ones that stand for its gaps.

    `companion(rows)` gives the companion's outcome for at least so many of the first rows.
    """

    companion: Callable[[int], "Outcome"] | None = None
    findings: Findings | None = None

    def __init__(
        self,
        diagnoser: "Diagnoser",
        values: Floats,
        residuals: Floats,
        residual_ready: Flags,
        started: Flags,
        real: Indices | slice,
        judge: Callable[[], Verdict],
    ) -> None:
        self.diagnoser, self.decision, self.values = diagnoser, diagnoser.decision, values[real]
        self.residuals, self.residual_ready = residuals[real], residual_ready[real]
        self._started, self._real, self._judge = started[real], real, judge

    @cached_property
    def unfamiliar(self) -> Flags:
        return np.zeros(len(self.residuals), dtype=bool)

    @cached_property
    def verdict(self) -> Verdict:
        indicators, fired = self._judge()
        return Verdict(indicators[self._real], fired[self._real] & self._started[:, None])

    @cached_property
    def _own_alarm(self) -> Flags:
        return np.logical_or.reduce(self.verdict.fired, axis=1)

    @cached_property
    def _own_ready(self) -> Flags:
        """To rule a fault out takes every test, but to find one takes only a test that fires."""
        if self.diagnoser.bridges_gaps:
            able = self.decision.tests_ready(self.residual_ready)
            return self._started & np.logical_or.reduce(able, axis=1)
        complete = self._started & in_every_column(self.residual_ready)
        if self.decision.thresholds is None or np.array_equal(complete, self._started):
            return complete
        return complete | self._own_alarm

    def _covered(self, own: np.ndarray, name: str) -> np.ndarray:
        """`own`, with the companion's array of this name where the own tests have no verdict."""
        if self.companion and len(rows := np.flatnonzero(~self._own_ready)):
            own = own.copy()
            own[rows] = getattr(self.companion(rows[-1] + 1), name)[rows]
        return own

    @cached_property
    def ready(self) -> Flags:
        return self._covered(self._own_ready, "ready")

    @cached_property
    def alarm(self) -> Flags:
        return self._covered(self._own_alarm, "alarm")

    @cached_property
    def watched(self) -> Flags:
        """By sample and fault: whether a test that is ready may react to it."""
        able = self.decision.tests_ready(self.residual_ready) & self._own_ready[:, None]
        watched, faults = able @ self.decision.signature, self.diagnoser.faults
        for name, values in zip(self.diagnoser.signals, self.values.T, strict=True):
            if name in faults:  # from logs alone, the faults are the signals
                watched[:, faults.index(name)] &= np.isfinite(values)
        return self._covered(watched, "watched")

    @cached_property
    def _alarmed_rows(self) -> Indices:
        return np.flatnonzero(self.alarm)

    @cached_property
    def _named(self) -> Findings:
        """For the alarmed rows only."""
        rows = self._alarmed_rows
        if self.findings:
            return self.findings.at(rows)
        if not (self.companion and len(rows)):
            return self._ranked(rows)
        other = self.companion(rows[-1] + 1)
        assert other.findings
        theirs, named = other.alarm[rows], other.findings.at(rows)
        own, width = self._ranked(rows[~theirs]), len(self.diagnoser.faults)
        codes = np.pad(named.diagnosis, ((0, 0), (0, width)), constant_values=-1)
        codes[~theirs] = -1
        named.size[~theirs], named.size_error[~theirs], codes[~theirs, :width] = own
        return named._replace(diagnosis=codes)

    def _ranked(self, rows: Indices) -> Findings:
        """By the method's own ranking, which sees one sample at a time."""
        parts = np.split(rows, range(_ROWS_AT_ONCE, len(rows), _ROWS_AT_ONCE))
        arrays: tuple[np.ndarray, ...] = self.residuals, self.residual_ready, self.verdict.fired
        order = np.vstack(
            [self.decision.explanations(*(a[part] for a in arrays)) for part in parts]
        )
        size, gains = np.full(len(rows), np.nan), self.decision.order_of_faults.size_gains
        if gains is not None and order.size:
            sized = (order[:, 0] >= 0) & np.logical_or.reduce(gains != 0, axis=1)[order[:, 0]]
            z = self.decision.normalized(
                self.residuals[rows[sized]], self.residual_ready[rows[sized]]
            )
            size[sized] = np.einsum("ij,ij->i", z, gains[order[sized, 0]])
        return Findings(size, np.full(len(rows), np.nan), order)

    def _spread(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        result = np.full(len(self.alarm), otherwise)
        result[self._alarmed_rows] = values
        return result

    @cached_property
    def diagnosis(self) -> np.ndarray:
        result, labels = np.empty(len(self.alarm), dtype=object), self.diagnoser.diagnoses
        result.fill(())
        if labels and self.alarm.any():
            orders = np.ascontiguousarray(self._named.diagnosis)
            rows = orders.view(np.dtype((np.void, orders.strides[0]))).ravel()
            _, first, which = np.unique(rows, return_index=True, return_inverse=True)
            names = (tuple(labels[i] for i in order if i >= 0) for order in orders[first].tolist())
            result[self.alarm] = np.fromiter(names, dtype=object, count=len(first))[which]
        return result

    @cached_property
    def likeliest(self) -> Indices:
        """The likeliest's place among `diagnoser.diagnoses`, or -1."""
        return self._spread(
            self._named.diagnosis[:, 0] if self.diagnoser.faults else np.array(-1), -1
        )

    def votes(self, start: int, stop: int) -> Indices:
        """How often each diagnosis is named first in these rows, and at all. Column 0 is none."""
        first, last = np.searchsorted(self._alarmed_rows, [start, stop])
        leading = self.likeliest[self._alarmed_rows[first:last]]
        named, count = (
            (leading, self._named.diagnosis[first:last].ravel()),
            len(self.diagnoser.diagnoses),
        )
        return np.array([np.bincount(n + 1, minlength=count + 1) for n in named])

    @cached_property
    def fault_size(self) -> Floats:
        return self._spread(self._named.size, np.nan)

    @cached_property
    def fault_size_error(self) -> Floats:
        return self._spread(self._named.size_error, np.nan)
