"""A `Decision` for one sample, from the residuals to the verdict."""

import math

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.codegen.runtime._ranking import Ranked, ranking_values
from polydiag.codegen.units import Unit, specialized
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import LARGEST_RESIDUAL, Cusum, Persistence, Ranking
from polydiag.programs.kernels import constant, indices, scratch, size, state

_LARGEST_SINGLE_RESIDUAL = 1e12
_JUDGED = ("residuals", "whole", "statistics", "fired", "ready", "alarm")
_NAMED = ("diagnosis", "diagnosis_count", "fault_size", "fault_size_error")


class Verdict(Ranked):
    """The decision. A residual comes as NaN where it is not ready, and is left as zero."""

    tests: int = size()
    startup: int = size()
    bridges: int = size()
    decided: int = size()
    sums: int = size()  # 1 under the CUSUM rule
    needed: int = size()  # k, under the rule of k of n
    window: int = size()
    found: int = size()  # the length of a Kalman bank's findings, where one names the faults
    accompanied: int = size()
    largest: float = constant()
    center: Floats = constant("width")
    scale: Floats = constant("width")
    thresholds: Floats = constant("tests")
    drift: Floats = constant("tests")
    first: Indices = indices("tests", below="width")
    span: Indices = indices("tests", below="width")
    one_sided: Indices = indices("tests", below=2)
    signature: Indices = indices("tests", "faults", below=2)

    unbroken: int = state(kind=int)
    sum: Floats = state("tests")
    recent: Floats = state("tests", "window")
    oldest: int = state(kind=int)

    residuals: Floats = scratch("width")
    whole: bool = scratch(kind=bool)
    usable: Flags = scratch("width", kind=bool)
    highest: Floats = scratch("needed")
    statistics: Floats = scratch("tests")
    fired: Flags = scratch("tests", kind=bool)
    ready: bool = scratch(kind=bool)
    alarm: bool = scratch(kind=bool)
    findings: Floats = scratch("found")  # a size, its error, and the diagnosis
    companion_ready: bool = scratch(kind=bool)
    companion_alarm: bool = scratch(kind=bool)
    fault_size_error: float = scratch()

    def step(self) -> None:
        self.judge()
        if self.accompanied == 1 and not self.ready:  # the companion stands in
            self.ready = self.companion_ready
            self.alarm = self.companion_alarm
        if self.longest_diagnosis > 0:
            self.diagnose()

    def diagnose(self) -> None:
        self.diagnosis_count = 0
        self.fault_size = math.nan
        self.fault_size_error = math.nan
        for j in range(self.longest_diagnosis):
            self.diagnosis[j] = -1
        if self.decided == 1 and self.alarm:
            if self.found > 0 and (self.accompanied == 0 or self.companion_alarm):
                self.adopt()
            elif self.groups > 0:
                self.rule_out()
                self.rank()

    def adopt(self) -> None:
        """Take what the Kalman bank has found."""
        self.fault_size = self.findings[0]
        self.fault_size_error = self.findings[1]
        for j in range(2, self.found):
            if self.findings[j] >= 0:
                self.diagnosis[self.diagnosis_count] = int(self.findings[j])
                self.diagnosis_count += 1

    def judge(self) -> None:
        going_on = self.bridges == 1 or self.whole
        self.unbroken = min(self.unbroken + 1, self.startup + 1) if going_on else 0
        started = self.unbroken > self.startup
        complete = self.normalize()
        some = False
        self.alarm = False
        for i in range(self.tests):
            able = True
            for k in range(self.span[i]):
                able = able and self.usable[self.first[i] + k]
            some = some or able
            if self.decided == 1:
                self.statistics[i] = self.followed(i, able)
                self.fired[i] = able and started and self.statistics[i] > self.thresholds[i]
                self.alarm = self.alarm or self.fired[i]
        if self.window > 0:
            self.oldest = (self.oldest + 1) % self.window
        # To rule a fault out takes every test, but to find one takes only a test that fires.
        self.ready = self.alarm or (started and (some if self.bridges == 1 else complete))

    def normalize(self) -> bool:
        """Returns whether every residual is ready."""
        complete = True
        for i in range(self.width):
            self.usable[i] = math.isfinite(self.residuals[i])
            if not self.usable[i]:
                self.residuals[i] = 0
                complete = False
            if self.decided == 1:
                z = (self.residuals[i] - self.center[i]) / self.scale[i] if self.usable[i] else 0.0
                self.vector[i] = min(max(z, -self.largest), self.largest)
        return complete

    def statistic(self, test: int) -> float:
        z = self.vector[self.first[test]]
        if self.span[test] > 1:
            squares = 0.0
            for k in range(self.span[test]):
                squares += self.vector[self.first[test] + k] * self.vector[self.first[test] + k]
            z = math.sqrt(squares)
        return z if self.one_sided[test] == 1 else abs(z)

    def followed(self, test: int, able: bool) -> float:
        """What a test compares with its threshold."""
        value = self.statistic(test) if able else 0.0
        if self.sums == 1:
            # The sum stops at twice the threshold, so that an alarm ends soon after its fault.
            ceiling = 2 * self.thresholds[test] if self.thresholds[test] > 0 else 1.0
            value = self.sum[test] + (value - self.drift[test]) if able else 0.0
            value = min(max(value, 0), ceiling)
            self.sum[test] = value
        if self.window > 0:
            self.recent[test, self.oldest] = value
            value = self.persistent(test)
        return value

    def persistent(self, test: int) -> float:
        """The value that as many of the recent statistics reach as are needed."""
        for k in range(self.needed):
            self.highest[k] = -math.inf
        for j in range(self.window):
            value = self.recent[test, j]
            for k in range(self.needed):
                displaced = min(value, self.highest[k])
                self.highest[k] = max(value, self.highest[k])
                value = displaced
        return self.highest[self.needed - 1]

    def rule_out(self) -> None:
        """A fault is possible where every test that fires may react to it."""
        for j in range(self.faults):
            self.possible[j] = True
            for i in range(self.tests):
                if self.fired[i] and self.signature[i, j] == 0:
                    self.possible[j] = False


def decision_unit(diagnoser: Diagnoser, name: str, single: bool, found: int | None) -> Unit:
    """`found` counts a Kalman bank's findings. With None, it only judges, as a companion does."""
    decision, faults = diagnoser.decision, len(diagnoser.faults)
    tests, rule, decided = decision.tests, decision.rule, decision.thresholds is not None
    persistence = rule if isinstance(rule, Persistence) and decided else None
    accompanied = diagnoser.companion is not None
    ranking = decision.order_of_faults if found == 0 or accompanied else Ranking(())
    values = ranking_values(ranking, faults, len(decision.scale), single) | {
        "signal_count": 0,
        "result_count": 0,
        "longest_diagnosis": 0 if found is None else max(faults, found - 2, 1),
        "found": found or 0,
        "accompanied": accompanied,
        "startup": diagnoser.settling,
        "bridges": diagnoser.bridges_gaps,
        "decided": decided,
        "sums": isinstance(rule, Cusum),
        "needed": persistence.k if persistence else 0,
        "window": persistence.n if persistence else 0,
        "largest": _LARGEST_SINGLE_RESIDUAL if single else LARGEST_RESIDUAL,
        "center": decision.center,
        "scale": decision.scale,
        "thresholds": decision.thresholds if decided else np.zeros(len(tests)),
        "drift": decision.drift,
        "first": [test.first for test in tests],
        "span": [test.size for test in tests],
        "one_sided": [test.one_sided for test in tests],
        "signature": decision.signature,
    }
    calibrated = ("thresholds", "center", "scale", "drift")
    public = _JUDGED if found is None else (*_JUDGED, *_NAMED)
    return specialized(Verdict, values, name, public=public, calibrated=calibrated)
