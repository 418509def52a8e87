"""One sample through all the filters in play, and what they then say of the faults.

Each output, with its prediction error e of variance S, adds -(e^2 / S + log(S / S0)) / 2 to a
filter's score. S0 is what S would be if the sizes and parameters were known. The likelihood itself
would also count log S0, which favours the states in which a free signal acts weakly, however badly
they fit. A fault's evidence is its estimated size over sqrt(its variance + floor^2).
"""

import math

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators import LONGEST_GAP
from polydiag.diagnosis.kalman._hypotheses import (
    CAP,
    FEE,
    LIFE_RATIO,
    MODEL_SHARE,
    REST,
    STEADINESS,
    Hypotheses,
)
from polydiag.diagnosis.kalman._plants import BilinearPlant, ProgramPlant
from polydiag.programs.kernels import constant, scratch, size, state

WARM_UP = 10
RIVALRY = 10.0  # a set whose score is this near the leader's is not ruled out
MISFIT_MEMORY = 20.0  # samples
LARGEST_MISFIT = 25.0  # of one sample, so that an outlier is soon forgotten
ONSET_DOUBT = 3.0  # standard errors that a size may be off just after a jump, if its time is wrong
BLIND = 1e-6  # a thousandth of the usual sensitivity, squared
SUSPICION = math.sqrt(2 * FEE)  # standard errors at which a fault gets a filter,
SUSPICION_TO_THE_LEAD = math.sqrt(2 * (FEE + STEADINESS))  # and at which that takes the lead


class Bank(Hypotheses):
    """Its results are, in this order:

    - each output less what the fault-free filter expected;
    - for each fault, its estimated size in standard errors, or zero where it is ruled out;
    - the leader's misfit, which is its mean squared surprise;
    - the leader's fault size, and the standard error of that;
    - the diagnosis: the number of each set (see `set_names`), and then -1.

    The diagnosis is empty where the misfit is above `unexplained`. A second fault is named where
    it is `level` standard errors from zero. A fault's entry is NaN while it cannot be seen: when
    the signals that remain no longer feel it, or one that it `needs` has long been missing. That
    table holds the floor which then applies, and else zero.
    While no fault leads, the entries are at most `suspicion`.
    """

    misfit_at: int = size("outputs", "causes")
    diagnosis_at: int = size("misfit_at", 3)
    result_count: int = size("diagnosis_at", "filters")
    level: float = constant()
    suspicion: float = constant()
    unexplained: float = constant()
    fault_unit: Floats = constant("causes")
    needs: Floats = constant("causes", "signal_count")

    sight: Floats = state("causes")
    lately: int = state(kind=int)
    last_named: float = state()
    named: int = scratch(kind=int)

    def step(self) -> None:
        self.read()
        self.raise_floors()
        for i in range(self.result_count):
            self.results[i] = math.nan if i < self.diagnosis_at else -1
        if self.age == 0:
            self.start_again()
        for f in range(self.filters if self.age > 0 else 0):
            if self.awake[f] == 1:
                self.move_on(f)
        self.note_inputs()
        for f in range(self.filters):
            if self.awake[f] == 1:
                self.take_sample(f)
        self.age = min(self.age + 1, WARM_UP + 1)
        if self.awake[0] == 0:
            self.rescue()
        if self.age > WARM_UP:
            self.search()
            self.report()
            for f in range(self.filters):
                if self.awake[f] == 1:
                    self.age_trackers(f)

    def raise_floors(self) -> None:
        for j in range(self.causes):
            self.floor_now[j] = self.floor[j]
        for i in range(self.signal_count):
            for j in range(self.causes if self.absence[i] == LONGEST_GAP else 0):
                self.floor_now[j] = max(self.floor_now[j], self.needs[j, i])

    def start_again(self) -> None:
        for f in range(self.filters):
            self.awake[f] = int(f == 0)
        for t in range(self.trackers):
            self.renew(0, t)
        self.begin(0)
        self.score[0] = 0
        self.misfit[0] = 1
        self.leader = 0
        self.lately = 0
        self.clock = REST

    def move_on(self, f: int) -> None:
        self.follow(f)
        self.predict(f)
        self.wander(f)
        self.take_inputs(f)

    def take_sample(self, f: int) -> None:
        self.follow(f)
        self.locate(f)
        self.sense()
        self.squares[f] = 0
        for y in range(self.outputs):
            for j in range(self.causes if f == 0 else 0):
                self.sudden[y, j] = 0
            if math.isfinite(self.measured[y]):
                self.correct(f, y)
                self.squares[f] += self.surprise * self.surprise
                self.score[f] -= math.log(
                    self.deviation / (self.bare_deviation if self.revised == 1 else 1.0)
                )
                if f == 0 and self.age >= WARM_UP:
                    self.results[y] = (self.measured[y] - self.sensed[y, self.one]) * self.unit[y]
                    for j in range(self.causes):
                        self.sudden[y, j] = self.effect[j * self.per_cause]
                    for t in range(self.trackers):
                        self.sight[t // self.per_cause] += self.effect[t] * self.effect[t]
        self.score[f] -= self.squares[f] / 2
        if not math.isfinite(self.score[f]):
            self.awake[f] = 0

    def rescue(self) -> None:
        """A large fault can drive the fault-free filter to where the equations fail."""
        if self.leader > 0 and self.awake[self.leader] == 1:
            self.inherit(0, self.leader, 0)
            self.inherit(0, 0, 1)
            self.score[0] = self.score[self.leader] - CAP
            for j in range(self.causes):
                self.sight[j] = 0
        else:
            self.age = 0

    def search(self) -> None:
        best = -math.inf
        for f in range(self.filters):
            if self.awake[f] == 1:
                best = max(best, self.score[f])
                for j in range(self.causes):
                    if f == 0 or j == self.held[f, 0] or j == self.held[f, 1]:
                        best = max(best, self.score[f] + self.best_jump(f, j))
        for f in range(self.filters - 1, -1, -1):
            if self.awake[f] == 1:
                self.branch(f, best)
                self.resize(f)
                self.clear(f, best)
        for f in range(self.filters):
            if self.awake[f] == 1 and self.present > 0:
                allowed = self.present + (MODEL_SHARE * self.squares[0] if f > 0 else 0)
                now = min(self.squares[f] / allowed, LARGEST_MISFIT)
                self.misfit[f] += (now - self.misfit[f]) / MISFIT_MEMORY
        self.settle()

    def report(self) -> None:
        if self.silence > 0:
            return
        missing = False
        for i in range(self.signal_count):
            missing = missing or not math.isfinite(self.measured[i])
        for j in range(self.causes):
            blind = missing and self.sight[j] * self.floor[j] * self.floor[j] < BLIND
            for i in range(self.signal_count if missing else 0):
                blind = blind or (self.needs[j, i] > 0 and self.absence[i] == LONGEST_GAP)
            self.sight[j] /= 2
            self.results[self.outputs + j] = math.nan if blind else 0
        self.results[self.misfit_at] = self.misfit[self.leader]
        self.named = 0
        self.lately = max(self.lately - 1, 0)
        if self.leader == 0:
            self.report_suspicion()
        else:
            self.report_sets()
        if self.misfit[self.leader] > self.unexplained:
            for i in range(self.misfit_at + 1, self.result_count):
                self.results[i] = math.nan if i < self.diagnosis_at else -1

    def report_suspicion(self) -> None:
        """With no fault in the lead, a rule over time may still alarm, and then needs a name."""
        most = 0.0
        for t in range(self.trackers):
            j = t // self.per_cause
            precision = self.precision(0, t)
            error = math.sqrt(1 / precision + self.floor_now[j] * self.floor_now[j])
            seen = min(abs(self.match[0, t]) / precision / error, self.suspicion)
            if seen > abs(self.results[self.outputs + j]):
                self.results[self.outputs + j] = seen if self.match[0, t] > 0 else -seen
                if seen > most and self.lately == 0:
                    most = seen
                    self.last_named = j
        if self.causes > 0:
            self.results[self.diagnosis_at] = self.last_named

    def report_sets(self) -> None:
        """The leader, and then its rivals by falling score."""
        self.name(self.leader)
        self.last_named = self.results[self.diagnosis_at]
        self.lately = REST
        above = math.inf
        for _ in range(self.filters):
            following = 0
            for f in range(1, self.filters):
                rival = self.awake[f] == 1 and f != self.leader and self.score[f] > -RIVALRY
                if (
                    rival
                    and self.score[f] < above
                    and (following == 0 or self.score[f] > self.score[following])
                ):
                    following = f
            if following == 0:
                break
            above = self.score[following]
            self.name(following)

    def name(self, f: int) -> None:
        main = 0 if self.held[f, 0] >= 0 else 1
        code = self.held[f, main]
        if self.held[f, 1 - main] >= 0:
            main = int(abs(self.significance(f, 1)) > abs(self.significance(f, 0)))
            code = self.held[f, main]
            if abs(self.significance(f, 1 - main)) > self.level:
                other = self.held[f, 1 - main]
                if self.named > 0 and self.results[self.diagnosis_at] < self.causes:
                    return  # one fault explains the data as well
                high = max(code, other)
                code = self.causes + high * (high - 1) // 2 + min(code, other)
                self.results[self.outputs + other] = self.significance(f, 1 - main)
        for i in range(self.named):
            if self.results[self.diagnosis_at + i] == code:
                return
        fault = self.held[f, main]
        if not abs(self.results[self.outputs + fault]) > abs(self.significance(f, main)):
            self.results[self.outputs + fault] = self.significance(f, main)
        if self.named == 0 and code < self.causes:
            size_found = self.estimate[f, self.uncertain + main]
            self.results[self.misfit_at + 1] = size_found * self.fault_unit[fault]
            recent = 1 / (1 + self.since[f] * self.since[f] / (LIFE_RATIO * LIFE_RATIO))
            error = self.size_error(f, main) * (1 + ONSET_DOUBT * recent)
            error = math.sqrt(error * error + MODEL_SHARE * MODEL_SHARE * size_found * size_found)
            self.results[self.misfit_at + 2] = error * self.fault_unit[fault]
        self.results[self.diagnosis_at + self.named] = code
        self.named += 1


class BilinearBank(BilinearPlant, Bank):
    pass


class ProgramBank(ProgramPlant, Bank):
    pass
