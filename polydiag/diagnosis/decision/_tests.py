"""A `Decision`'s tests for one sample, from the residuals to the alarm."""

import math

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.programs.kernels import Kernel, constant, indices, scratch, size, state

READY, ALARM, UNSURE = 1, 2, 3


class Tests(Kernel):
    """A residual comes as NaN where it is not ready, and is left as zero.

    Its signals are the residuals, 1 if the sample lacks nothing, and the coverage's residuals. Its
    results are what each test compares with its threshold, and then 0, `READY` or `ALARM`; or
    `UNSURE`, where no test fires but the generators started again within `recovery` samples.
    """

    width: int = size()
    tests: int = size()
    startup: int = size()
    recovery: int = size()
    bridges: int = size()
    decided: int = size()
    sums: int = size()  # 1 under the CUSUM rule
    needed: int = size()  # k, under the rule of k of n
    window: int = size()
    ranges: int = size()  # the coverage's residuals
    widens: int = size()
    largest: float = constant()
    center: Floats = constant("width")
    scale: Floats = constant("width")
    thresholds: Floats = constant("tests")
    drift: Floats = constant("tests")
    widest: Floats = constant("tests")
    excursion_weights: Floats = constant("ranges")
    furthest: float = constant()
    fade: float = constant()
    first: Indices = indices("tests", below="width")
    span: Indices = indices("tests", below="width")
    one_sided: Indices = indices("tests", below=2)

    unbroken: int = state(kind=int)
    recovering: int = state(kind=int)
    excursion: float = state()
    sum: Floats = state("tests")
    recent: Floats = state("tests", "window")
    oldest: int = state(kind=int)
    rising: Floats = state("tests", "window")  # the recent statistics, sorted

    residuals: Floats = scratch("width")
    whole: bool = scratch(kind=bool)
    outside: Floats = scratch("ranges")
    usable: Flags = scratch("width", kind=bool)
    vector: Floats = scratch("width")
    statistics: Floats = scratch("tests")
    fired: Flags = scratch("tests", kind=bool)
    ready: bool = scratch(kind=bool)
    alarm: bool = scratch(kind=bool)

    def step(self) -> None:
        for i in range(self.width):
            self.residuals[i] = self.signals[i]
        self.whole = self.signals[self.width] == 1
        for j in range(self.ranges):
            self.outside[j] = self.signals[self.width + 1 + j]
        self.judge()
        for i in range(self.tests):
            self.results[i] = self.statistics[i]
        quiet = UNSURE if self.recovering > 0 else READY
        self.results[self.tests] = ALARM if self.alarm else quiet if self.ready else 0

    def judge(self) -> None:
        in_service = self.unbroken > self.startup or self.recovering > 0
        going_on = self.bridges == 1 or self.whole
        self.unbroken = min(self.unbroken + 1, self.startup + 1) if going_on else 0
        started = self.unbroken > self.startup
        complete = self.normalize()
        broken = in_service and not (started and complete)
        self.recovering = self.recovery if broken else max(self.recovering - 1, 0)
        if self.widens == 1:
            self.note_excursion()
        some = False
        self.alarm = False
        for i in range(self.tests):
            able = self.is_able(i)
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

    def note_excursion(self) -> None:
        """How far the plant has lately been outside what the design covers."""
        self.excursion *= self.fade
        for j in range(self.ranges):
            if math.isfinite(self.outside[j]):
                beyond = self.excursion_weights[j] * (abs(self.outside[j]) - 1)
                self.excursion = min(max(self.excursion, beyond), self.furthest)

    def is_able(self, test: int) -> bool:
        able = True
        for k in range(self.span[test]):
            able = able and self.usable[self.first[test] + k]
        return able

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
        if self.widens == 1:
            value /= min(1 + self.excursion, self.widest[test])
        if self.sums == 1:
            # The sum stops at twice the threshold, so that an alarm ends soon after its fault.
            ceiling = 2 * self.thresholds[test] if self.thresholds[test] > 0 else 1.0
            value = self.sum[test] + (value - self.drift[test]) if able else 0.0
            value = min(max(value, 0), ceiling)
            self.sum[test] = value
        if self.window > 0:
            value = self.persistent(test, value)
        return value

    def persistent(self, test: int, value: float) -> float:
        """The value that as many of the recent statistics reach as are needed."""
        leaving = self.recent[test, self.oldest]
        self.recent[test, self.oldest] = value
        before = -math.inf
        for j in range(self.window):  # one pass takes the oldest out, and puts the newest in
            here = self.rising[test, j]
            after = self.rising[test, j + 1] if j + 1 < self.window else math.inf
            kept = max(here, after if here >= leaving else -math.inf)  # this needs no jump
            self.rising[test, j] = max(before, min(kept, value))
            before = kept
        return self.rising[test, self.window - self.needed]
