"""A diagnoser at work on a stream of samples."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis._outcome import Outcome
from polydiag.diagnosis._result import Result
from polydiag.diagnosis.decision import initial_memory
from polydiag.diagnosis.generators import Bank, lost_rows, with_breaks
from polydiag.diagnosis.signals import (
    LARGEST_SIGNAL,
    TIME_NAMES,
    Clock,
    SampleCounter,
    as_table,
    missing_rows,
    seconds,
    signal_matrix,
    time_column,
)

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser


@dataclass(frozen=True, repr=False)
class Step:
    """One sample's result. `residuals` is an array in the order of `diagnoser.residuals`."""

    _outcome: Outcome

    @property
    def residuals(self) -> Floats:
        return self._outcome.residuals[0]

    @property
    def ready(self) -> bool:
        return bool(self._outcome.ready[0])

    @property
    def alarm(self) -> bool:
        return bool(self._outcome.alarm[0])

    @property
    def diagnosis(self) -> tuple[str, ...]:
        return self._outcome.diagnosis[0]

    @property
    def fault_size(self) -> float:
        return float(self._outcome.fault_size[0])

    @property
    def fault_size_error(self) -> float:
        return float(self._outcome.fault_size_error[0])

    @property
    def unfamiliar(self) -> bool:
        return bool(self._outcome.unfamiliar[0])

    def __repr__(self) -> str:
        decided = self._outcome.decision.thresholds is not None
        verdict = f", alarm={self.alarm}, diagnosis={self.diagnosis}" if decided else ""
        return f"Step(residuals={self.residuals}, ready={self.ready}{verdict})"


class Monitor:
    """Keeps a diagnoser's state between calls. Make one with `diagnoser.stream()`."""

    def __init__(self, diagnoser: "Diagnoser") -> None:
        self.diagnoser = diagnoser
        self.reset()

    def reset(self) -> None:
        """Start again, as if no sample had been seen."""
        diagnoser, decision = self.diagnoser, self.diagnoser.decision
        self._bank = Bank(diagnoser.generators, diagnoser.signals)
        self._clock = Clock(diagnoser.dt, diagnoser.longest_step)
        self._memory = initial_memory(decision.rule, len(decision.tests))
        self._counter = SampleCounter()
        self._coverage = diagnoser.coverage and Bank([diagnoser.coverage], diagnoser.signals)
        self._companion = diagnoser.companion and Monitor(diagnoser.companion)
        self._samples = 0

    def run(self, chunk: Any) -> Result:
        """Take the next part of a log: a DataFrame or a mapping of arrays, matched by name."""
        return self._run(chunk, last=False)

    def _run(self, chunk: Any, *, last: bool) -> Result:
        signals, first = self.diagnoser.signals, self._samples
        table = as_table(chunk, signals)
        values, times = (
            signal_matrix(table, signals, self.diagnoser.levels),
            time_column(table, signals),
        )
        if times is not None and len(times) != len(values):
            raise PolydiagError(f"The log has {len(values)} samples but {len(times)} times.")
        outcome = self._advance(values, None if times is None else seconds(times), last)
        index = (
            chunk.index if isinstance(chunk, pd.DataFrame) else pd.RangeIndex(first, self._samples)
        )
        return Result(self.diagnoser, outcome, index, times)

    def step(self, sample: Any) -> Step:
        """Take one sample: values by name, or a sequence in the order of `diagnoser.signals`."""
        signals, times = self.diagnoser.signals, None
        if hasattr(sample, "_asdict"):
            sample = sample._asdict()
        if hasattr(sample, "keys"):
            keys = set(sample.keys())
            extra = keys.difference(signals)
            stamp = next((sample[name] for name in TIME_NAMES if name in extra), 0.0)
            if (
                not keys.issuperset(signals)
                or not isinstance(stamp, float)
                or self.diagnoser.levels
                or extra - {*TIME_NAMES}
            ):
                return Step(self.run({key: [value] for key, value in sample.items()})._outcome)
            times = np.array([stamp]) if extra else None
            sample = [sample[name] for name in signals]
        try:
            values = np.array(sample, dtype=float).reshape(1, len(signals))
        except (TypeError, ValueError):
            raise PolydiagError(
                f"A sample must hold a number for each of {list(signals)}, not {sample!r:.80}."
            ) from None
        return Step(self._advance(values, times))

    def _advance(self, values: Floats, times: Floats | None, last: bool = False) -> Outcome:
        """Where nothing follows, the companion need only run as far as it is asked about."""
        gaps = (
            np.zeros(0, np.intp) if times is None else lost_rows(self._clock, times, self._samples)
        )
        self._samples += len(values)
        outcome = self._take(values, gaps)
        if self._companion:
            columns = [self.diagnoser.signals.index(s) for s in self._companion.diagnoser.signals]
            outcome.companion = _Following(self._companion, values[:, columns], gaps)
            if not last:
                outcome.companion(len(values))
        return outcome

    def _take(self, values: Floats, gaps: Indices) -> Outcome:
        diagnoser, decision = self.diagnoser, self.diagnoser.decision
        values, real = with_breaks(values, gaps)
        missing, usable = missing_rows(values), values
        if len(missing):
            values = usable = np.where(np.abs(values) < LARGEST_SIGNAL, values, np.nan)
            if not diagnoser.bridges_gaps:
                usable = values.copy()
                usable[missing] = np.nan
        findings = None
        if bank := diagnoser.kalman_bank:
            residuals, ready, findings = bank.read(self._bank.results(usable), real)
        else:
            residuals, ready = self._bank.advance(usable)
        restarts = missing[:0] if diagnoser.bridges_gaps else missing
        started = self._counter.has_seen(diagnoser.settling + 1, len(values), restarts)
        judge = partial(decision.judge, self._memory, residuals, ready)
        outcome = Outcome(diagnoser, values, residuals, ready, started, real, judge)
        outcome.findings = findings
        if self._coverage:
            outside = np.abs(self._coverage.advance(values)[0][real]) > 1
            outcome.unfamiliar = np.logical_or.reduce(outside, axis=1)
        if decision.rule is not None and decision.thresholds is not None:
            _ = outcome.verdict  # a rule with memory must see the chunks in order
        return outcome


class _Following:
    """A companion's outcome for a chunk. It runs again from the start if more is asked for."""

    def __init__(self, monitor: Monitor, values: Floats, gaps: Indices) -> None:
        self._monitor, self._values, self._gaps = monitor, values, gaps
        self._outcome: Outcome | None = None

    def __call__(self, rows: int) -> Outcome:
        if self._outcome is None or len(self._outcome.residuals) < rows:
            if self._outcome is not None:
                self._monitor.reset()
                rows = len(self._values)
            self._outcome = self._monitor._take(self._values[:rows], self._gaps[self._gaps < rows])
        return self._outcome
