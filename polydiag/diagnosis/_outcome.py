"""What a diagnoser made of some samples, as arrays that are worked out when first asked for.

Where a companion runs beside the diagnoser's own tests, it gives the verdict on samples for which
those have none or are unsure, and it names the fault wherever it alarms too.
"""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.decision import ALARM, READY, UNSURE
from polydiag.diagnosis.generators import zeroed

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser

_ROWS_AT_ONCE = 16_384


class Judged(NamedTuple):
    """The results of the kernel `Tests`."""

    statistics: Floats
    status: Floats


class Verdict(NamedTuple):
    indicators: Floats
    fired: Flags


class Outcome:
    """From a row per sample of the signals, and of the generators' and the coverage's results.

    `judged` may be a function of the residuals, which is then called only if need be.
    `companion(rows)` gives the companion's outcome for at least so many of the first rows.
    """

    companion: Callable[[int], "Outcome"] | None = None

    def __init__(
        self,
        diagnoser: "Diagnoser",
        values: Floats,
        results: Floats,
        outside: Floats,
        judged: Judged | Callable[[Floats], Judged],
    ) -> None:
        self.diagnoser, self.decision, self.values = diagnoser, diagnoser.decision, values
        self._given, self._further = np.split(results, [len(self.decision.scale)], axis=1)
        self._outside, self._judge = outside, judged

    @cached_property
    def _residuals(self) -> tuple[Floats, Flags]:
        return zeroed(self._given)  # in place, since they may fill much of the memory

    def _marked(self, rows: Indices | slice) -> Floats:
        """The residuals as kernels take them: NaN where they are not ready."""
        if "_residuals" not in vars(self):
            return self._given[rows]
        return np.where(self.residual_ready[rows], self._given[rows], np.nan)

    @cached_property
    def _judged(self) -> Judged:
        return self._judge(self._marked(slice(None))) if callable(self._judge) else self._judge

    @property
    def residuals(self) -> Floats:
        return self._residuals[0]

    @property
    def residual_ready(self) -> Flags:
        return self._residuals[1]

    @cached_property
    def unfamiliar(self) -> Flags:
        distances = np.abs(self._outside)
        return np.logical_or.reduce((distances > 1) & (distances < np.inf), axis=1)

    @cached_property
    def verdict(self) -> Verdict:
        decision, statistics = self.decision, self._judged.statistics
        over = (statistics > decision.required_thresholds()) & self._own_alarm[:, None]
        return Verdict(statistics, over & decision.tests_ready(self.residual_ready))

    @cached_property
    def _own_alarm(self) -> Flags:
        self.decision.required_thresholds()
        return self._judged.status[:, 0] == ALARM

    @cached_property
    def _own_ready(self) -> Flags:
        return self._judged.status[:, 0] >= READY

    def _covered(self, own: Flags, name: str) -> Flags:
        """`own`, or the companion's flags of this name where the own tests do not suffice."""
        if self.companion:
            rows = np.flatnonzero(~self._own_ready | (self._judged.status[:, 0] == UNSURE))
            if len(rows):
                own = own.copy()
                own[rows] |= getattr(self.companion(rows[-1] + 1), name)[rows]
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
    def _findings(self) -> Floats:
        """For the alarmed rows only: a size, its error, and the diagnosis, padded with -1."""
        rows = self._alarmed_rows
        if not (self.companion and len(rows)):
            return self._own_findings(rows)
        other = self.companion(rows[-1] + 1)
        theirs = other.alarm[rows] & (self.diagnoser.companion_names | ~self._own_alarm[rows])
        parts = other._own_findings(rows[theirs]), self._own_findings(rows[~theirs])
        findings = np.full((len(rows), max(part.shape[1] for part in parts)), -1.0)
        findings[theirs, : parts[0].shape[1]], findings[~theirs, : parts[1].shape[1]] = parts
        return findings

    def _own_findings(self, rows: Indices) -> Floats:
        """A Kalman bank's, or else by the method's ranking, which sees one sample at a time."""
        if self.diagnoser.kalman_bank:
            return self._further[rows]
        findings = np.empty((len(rows), 2 + len(self.diagnoser.faults)))
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            own, ranker = rows[part := slice(first, first + _ROWS_AT_ONCE)], self.decision.ranker
            ranker.wired(
                ranker.start(), [self._marked(own), self._judged.statistics[own]], [findings[part]]
            )()
        return findings

    @cached_property
    def _orders(self) -> Indices:
        return self._findings[:, 2:].astype(np.intp)

    def _spread(self, values: np.ndarray, otherwise: float) -> np.ndarray:
        result = np.full(len(self.alarm), otherwise)
        result[self._alarmed_rows] = values
        return result

    @cached_property
    def diagnosis(self) -> np.ndarray:
        result, labels = np.empty(len(self.alarm), dtype=object), self.diagnoser.diagnoses
        result.fill(())
        if labels and len(rows := self._alarmed_rows):
            which, distinct = _distinct_rows(self._orders)
            names = (tuple(labels[i] for i in order if i >= 0) for order in distinct.tolist())
            result[rows] = np.fromiter(names, dtype=object, count=len(distinct))[which]
        return result

    @cached_property
    def likeliest(self) -> Indices:
        """The likeliest's place among `diagnoser.diagnoses`, or -1."""
        return self._spread(self._orders[:, 0] if self.diagnoser.faults else np.array(-1), -1)

    def votes(self, start: int, stop: int) -> Indices:
        """How often each diagnosis is named first in these rows, and at all. Column 0 is none."""
        first, last = np.searchsorted(self._alarmed_rows, [start, stop])
        named = self.likeliest[self._alarmed_rows[first:last]], self._orders[first:last].ravel()
        return np.array(
            [np.bincount(n + 1, minlength=len(self.diagnoser.diagnoses) + 1) for n in named]
        )

    @cached_property
    def fault_size(self) -> Floats:
        return self._spread(self._findings[:, 0], np.nan)

    @cached_property
    def fault_size_error(self) -> Floats:
        return self._spread(self._findings[:, 1], np.nan)


def _distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Each row's number among the distinct ones, and those. Hashing is far quicker than sorting."""
    keys = rows @ np.random.default_rng(0).integers(2**63, size=rows.shape[1])  # wraps around
    which, hashes = pd.factorize(keys)
    examples = np.empty(len(hashes), np.intp)
    examples[which] = np.arange(len(rows))
    return which, rows[examples]
