"""One sample at a time: a monitor's kernels wired to one row of numbers.

The smallest diagnosers take less time than a single call into numpy, so a step makes few calls.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.decision import ALARM, READY, UNSURE
from polydiag.diagnosis.generators import Bank, zeroed
from polydiag.diagnosis.signals import LARGEST_SIGNAL
from polydiag.programs.kernels import Machine, Memory

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser


class _Places(NamedTuple):
    """Where things are in a row."""

    residuals: slice
    outside: slice
    findings: slice


@dataclass(slots=True, eq=False, repr=False)
class Step:
    """One sample's result. `residuals` is an array in the order of `diagnoser.residuals`."""

    _diagnoser: "Diagnoser"
    _places: _Places
    _row: Floats
    _status: float
    _namer: "Step | None"  # the companion's, where that names the fault

    @property
    def residuals(self) -> Floats:
        return zeroed(self._row[self._places.residuals])[0]

    @property
    def ready(self) -> bool:
        return self._status >= READY

    @property
    def alarm(self) -> bool:
        self._diagnoser.decision.required_thresholds()
        return self._status == ALARM

    @property
    def _findings(self) -> list[float]:
        if not self.alarm:
            return [math.nan, math.nan]
        namer = self._namer or self
        return namer._row[namer._places.findings].tolist()

    @property
    def diagnosis(self) -> tuple[str, ...]:
        labels = self._diagnoser.diagnoses
        return tuple([labels[int(k)] for k in self._findings[2:] if k >= 0])

    @property
    def fault_size(self) -> float:
        return self._findings[0]

    @property
    def fault_size_error(self) -> float:
        return self._findings[1]

    @property
    def unfamiliar(self) -> bool:
        return any(1 < abs(x) < math.inf for x in self._row[self._places.outside].tolist())

    def __repr__(self) -> str:
        decided = self._diagnoser.decision.thresholds is not None
        verdict = f", alarm={self.alarm}, diagnosis={self.diagnosis}" if decided else ""
        return f"Step(residuals={self.residuals}, ready={self.ready}{verdict})"


class Stepper:
    """It works on the monitor's own state, so that `step` and `run` may take turns."""

    def __init__(
        self,
        diagnoser: "Diagnoser",
        bank: Bank,
        coverage: Bank,
        tests: Machine,
        memory: Memory,
        companion: "Stepper | None",
    ) -> None:
        signals, decision = diagnoser.signals, diagnoser.decision
        self._diagnoser, self._companion = diagnoser, companion
        self._shared = [*map(signals.index, companion._diagnoser.signals)] if companion else []
        widths = (
            len(signals),
            bank.width,
            coverage.width,
            2 + len(diagnoser.faults),
            len(decision.tests),
            1,
        )
        self._row = np.zeros(sum(widths))
        parts = [slice(*ends) for ends in pairwise([0, *accumulate(widths)])]
        values, results, outside, findings, statistics, status = (self._row[None, p] for p in parts)
        self._values, residuals = values[0], results[:, : len(decision.scale)]
        end = len(signals) + len(decision.scale)
        self._places = _Places(
            slice(len(signals), end),
            slice(parts[2].start, parts[2].start + coverage.residual_count),
            slice(end, parts[1].stop) if diagnoser.kalman_bank else parts[3],
        )

        def calls(usable: Floats, whole: float) -> list[Callable[[], None]]:
            given = [residuals, np.array([[whole]]), outside[:, : coverage.residual_count]]
            judge = tests.wired(memory, given, [statistics, status])
            return [*bank.wired(usable, results), *coverage.wired(values, outside), judge]

        self._if_whole = self._otherwise = calls(values, 1.0)
        if not diagnoser.bridges_gaps:
            self._otherwise = calls(np.full_like(values, np.nan), 0.0)
        self._rank = None
        if not diagnoser.kalman_bank:
            ranker = decision.ranker
            self._rank = ranker.wired(ranker.start(), [residuals, statistics], [findings])

    def take(self, values: list[float]) -> Step:
        calls = self._if_whole
        if not math.hypot(*values) < LARGEST_SIGNAL:
            values = [x if abs(x) < LARGEST_SIGNAL else math.nan for x in values]
            calls = self._otherwise if math.isnan(sum(values)) else calls
        self._values[:] = values
        for call in calls:
            call()
        status = self._row.item(-1)
        if status == ALARM and self._rank:
            self._rank()
        namer = None
        if self._companion:
            other = self._companion.take([values[k] for k in self._shared])
            if other._status == ALARM and (status != ALARM or self._diagnoser.companion_names):
                namer = other
            if not status or (status == UNSURE and namer):
                status = other._status
        return Step(self._diagnoser, self._places, self._row.copy(), status, namer)
