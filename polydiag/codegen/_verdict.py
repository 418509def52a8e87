"""The decision in exported code: a diagnoser's tests, its companion's, and the ranking."""

import math

from polydiag._support.arrays import Floats
from polydiag.codegen.units import Unit, specialized
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Ranked, Ranking, ranking_values
from polydiag.programs.kernels import scratch, size

_LARGEST_SINGLE_RESIDUAL = 1e12
_JUDGED = ("residuals", "whole", "statistics", "fired", "ready", "alarm")
_NAMED = ("diagnosis", "diagnosis_count", "fault_size", "fault_size_error")


class Verdict(Ranked):
    """The decision. A residual comes as NaN where it is not ready, and is left as zero."""

    found: int = size()  # the length of a Kalman bank's findings, where one names the faults
    accompanied: int = size()
    bank_names: int = size()  # 0 if it does so only while it stands in

    findings: Floats = scratch("found")  # a size, its error, and the diagnosis
    companion_ready: bool = scratch(kind=bool)
    companion_alarm: bool = scratch(kind=bool)
    fault_size_error: float = scratch()

    def step(self) -> None:
        self.judge()
        own_alarm = self.alarm
        if self.accompanied == 1 and (not self.ready or self.recovering > 0):  # it stands in
            self.ready = self.ready or self.companion_ready
            self.alarm = self.alarm or self.companion_alarm
        if self.longest_diagnosis > 0:
            self.diagnose(self.companion_alarm and (self.bank_names == 1 or not own_alarm))

    def diagnose(self, by_companion: bool) -> None:
        self.diagnosis_count = 0
        self.fault_size = math.nan
        self.fault_size_error = math.nan
        for j in range(self.longest_diagnosis):
            self.diagnosis[j] = -1
        if self.decided == 1 and self.alarm:
            if self.found > 0 and (self.accompanied == 0 or by_companion):
                self.adopt()
            elif self.groups > 0:
                self.rank()

    def adopt(self) -> None:
        """Take what the Kalman bank has found."""
        self.fault_size = self.findings[0]
        self.fault_size_error = self.findings[1]
        for j in range(2, self.found):
            if self.findings[j] >= 0:
                self.diagnosis[self.diagnosis_count] = int(self.findings[j])
                self.diagnosis_count += 1


def decision_unit(diagnoser: Diagnoser, name: str, single: bool, found: int | None) -> Unit:
    """`found` counts a Kalman bank's findings. With None, it only judges, as a companion does."""
    decision, faults = diagnoser.decision, len(diagnoser.faults)
    accompanied = diagnoser.companion is not None
    ranking = decision.order_of_faults if found == 0 or accompanied else Ranking(())
    values = {
        **decision.kernel_values(
            diagnoser.generators, None if found is None else diagnoser.coverage
        ),
        **ranking_values(ranking, decision.signature, len(decision.scale), single),
        **({"largest": _LARGEST_SINGLE_RESIDUAL} if single else {}),
        "signal_count": 0,
        "result_count": 0,
        "longest_diagnosis": 0 if found is None else max(faults, found - 2, 1),
        "found": found or 0,
        "accompanied": accompanied,
        "bank_names": diagnoser.companion_names,
    }
    calibrated = ("thresholds", "center", "scale", "drift")
    public = _JUDGED if found is None else (*_JUDGED, *_NAMED)
    return specialized(Verdict, values, name, public=public, calibrated=calibrated)
