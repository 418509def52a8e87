"""A diagnoser at work on a stream of samples."""

import math
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis._outcome import Judged, Outcome
from polydiag.diagnosis._result import Result
from polydiag.diagnosis._step import Step, Stepper
from polydiag.diagnosis.decision import Tests
from polydiag.diagnosis.generators import Bank, lost_rows, with_breaks
from polydiag.diagnosis.signals import (
    Clock,
    as_table,
    read_sample,
    seconds,
    signal_matrix,
    time_column,
    with_dropouts_marked,
)
from polydiag.programs.kernels import Machine, Memory

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser


_MACHINES: "WeakKeyDictionary[Diagnoser, Machine]" = WeakKeyDictionary()


def _tests(diagnoser: "Diagnoser") -> Machine:
    """All its monitors share one, which counts their samples towards compiling for it."""
    if diagnoser not in _MACHINES:
        own = diagnoser.generators, diagnoser.coverage
        _MACHINES[diagnoser] = Machine(Tests, diagnoser.decision.kernel_values(*own))
    return _MACHINES[diagnoser]


class Monitor:
    """Keeps a diagnoser's state between calls. Make one with `diagnoser.stream()`."""

    def __init__(self, diagnoser: "Diagnoser") -> None:
        self.diagnoser = diagnoser
        self.reset()

    def reset(self) -> None:
        """Start again, as if no sample had been seen."""
        diagnoser = self.diagnoser
        vars(self).pop("_stepper", None)
        self._bank = Bank(diagnoser.generators, diagnoser.signals)
        self._coverage = Bank([*filter(None, [diagnoser.coverage])], diagnoser.signals)
        self._clock = Clock(diagnoser.dt, diagnoser.longest_step)
        self._memory = _tests(diagnoser).start()
        self._companion = diagnoser.companion and Monitor(diagnoser.companion)
        self._samples = 0

    @cached_property
    def _stepper(self) -> Stepper:
        companion = self._companion._stepper if self._companion else None
        return Stepper(
            self.diagnoser,
            self._bank,
            self._coverage,
            _tests(self.diagnoser),
            self._memory,
            companion,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_stepper"}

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
        values, time = read_sample(sample, self.diagnoser.signals, self.diagnoser.levels)
        if time is not None and not self._clock.ticks(time):
            for _ in lost_rows(self._clock, np.array([time]), self._samples):
                self._stepper.take([math.nan] * len(values))
        self._samples += 1
        return self._stepper.take(values)

    def _advance(self, values: Floats, times: Floats | None, last: bool = False) -> Outcome:
        """Where nothing follows, the tests and the companion run only as far as is asked."""
        gaps = (
            np.zeros(0, np.intp) if times is None else lost_rows(self._clock, times, self._samples)
        )
        self._samples += len(values)
        outcome = self._take(values, gaps, last)
        if self._companion:
            columns = [self.diagnoser.signals.index(s) for s in self._companion.diagnoser.signals]
            outcome.companion = _Following(self._companion, values[:, columns], gaps)
            if not last:
                outcome.companion(len(values))
        return outcome

    def _take(self, values: Floats, gaps: Indices, last: bool = False) -> Outcome:
        values, real = with_breaks(values, gaps)
        values, missing = with_dropouts_marked(values)
        usable, whole = values, np.broadcast_to(1.0, (len(values), 1))
        if len(missing) and not self.diagnoser.bridges_gaps:
            usable, whole = values.copy(), whole.copy()
            usable[missing] = whole[missing] = np.nan
        results = self._bank.results(usable)
        outside = self._coverage.results(values)[:, : self._coverage.residual_count]
        judge = partial(_judged, _tests(self.diagnoser), self._memory, whole, outside)
        arrays = values[real], results[real], outside[real]
        if last and not len(gaps):
            return Outcome(self.diagnoser, *arrays, judge)
        statistics, status = judge(results[:, : self._bank.residual_count])
        return Outcome(self.diagnoser, *arrays, Judged(statistics[real], status[real]))


def _judged(
    tests: Machine, memory: Memory, whole: Floats, outside: Floats, residuals: Floats
) -> Judged:
    judged = Judged(*(np.empty((len(whole), width)) for width in (tests.values["tests"], 1)))
    tests.wired(memory, [residuals, whole, outside], judged)()
    return judged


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
