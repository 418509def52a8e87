"""Evidence over time: a beam search through sets of faults, with a filter for each set in play.

A set's score is the log-likelihood of its filter, less a FEE for each jump in a fault's size.
While all is well only the fault-free filter runs. Where one of a filter's trackers earns more than
the fee, it proposes the set with that fault added, from the onset that the tracker assumed. A
fault whose size has returned to zero proposes the set without it. As in Viterbi's algorithm, each
set keeps the best history that leads to it.

No set stays more than about CAP behind the leader, so old evidence is outweighed in a bounded
time. A set that far behind sleeps, and is tried again now and then. The work for a sample is thus
that of a few filters, however many pairs there are.
"""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.kalman._filters import Filters
from polydiag.programs.kernels import constant, scratch, size, state

FEE = 8.0  # a jump must stand four standard deviations from zero
CAP = 300.0
MERCY = 0.1  # the share of a deficit beyond CAP that is forgiven each sample
STEADINESS = 2.0  # by which a set must pass the leader, so that the diagnosis does not flicker
LEAST_EVIDENCE = math.sqrt(2 * FEE + STEADINESS)  # below this, no fault is in the lead
TRIAL = 25  # samples in which a set that is far behind may prove itself
REST = 100  # samples in which a jump or a diagnosis counts as recent
CLOCK_PERIOD = 1_000_000
LIFE_RATIO = 10  # a fault's trackers look back 1, 10 and 100 samples
PROMISING = 3.0  # a tracker whose squared significance is above this may live on,
LIFE_EXTENSION = 4  # for up to so many lives
WANDER = 0.003  # of a fault's size, each sample
SPENT = 10_000  # the age of a tracker that has spawned: its linear guess must not do so again
CALMING = 0.99
CLEARED = 2.0  # standard deviations
SURE = 6.0  # standard deviations
MODEL_SHARE = 0.01  # of what a fault explains may be left over, since its model is rough too


class Hypotheses(Filters):
    """Filter 0 is the fault-free one. `floor` is the least error of each fault's size."""

    pair_room: int = size()
    rivals: int = size()
    filters: int = size(1, "rivals", "pair_room")
    per_cause: int = size(3)
    trackers: int = size("causes", "causes", "causes")
    sets: int = size("causes", 1)
    prior: Floats = constant("causes")  # the precision of a jump's size before it is seen
    floor: Floats = constant("causes")
    most_wander: float = constant()  # in floors: more would leave a sensor with a large fault idle
    revised: int = size()  # 0 in banks saved before version 4, which keep their results
    sleep: int = size()  # samples before a set that fell far behind is tried again

    clock: int = state(kind=int)
    leader: int = state(kind=int)
    awake: Indices = state("filters", kind=int)
    trial: Indices = state("filters", kind=int)
    score: Floats = state("filters")
    since: Indices = state("filters", kind=int)  # samples since its last jump
    last_jump: Floats = state("filters")
    pace: Floats = state("filters", 2)
    misfit: Floats = state("filters")
    lived: Indices = state("filters", "trackers", kind=int)
    forgiven: Floats = state("filters", "trackers")
    slept: Indices = state("sets", "sets", kind=int)

    floor_now: Floats = scratch("causes")
    squares: Floats = scratch("filters")
    sudden: Floats = scratch("outputs", "causes")  # this sample's effects, in filter 0
    tracker: int = scratch(kind=int)

    def follow(self, f: int) -> None:
        """Choose the trackers that this filter needs."""
        self.first_tracker = 0
        self.end_tracker = self.trackers
        if f > 0 and self.pair_room == 0:
            self.first_tracker = self.held[f, 0] * self.per_cause
            self.end_tracker = self.first_tracker + self.per_cause

    def wander(self, f: int) -> None:
        """A size wanders a little, and more while it has lately been jumping: then it drifts."""
        self.since[f] = min(self.since[f] + 1, REST)
        for i in range(2):
            self.pace[f, i] *= CALMING
            drift = WANDER * abs(self.estimate[f, self.uncertain + i])
            if self.held[f, i] >= 0:
                drift = min(drift, self.most_wander * self.floor[self.held[f, i]])
            self.add_noise(self.uncertain + i, self.pace[f, i] + drift)

    def renew(self, f: int, t: int) -> None:
        self.restart_tracker(f, t)
        self.lived[f, t] = 0
        self.forgiven[f, t] = 0

    def succeed(self, f: int, t: int, newest: int) -> None:
        """A spent tracker goes on as the newest, in case that onset was the true one."""
        self.match[f, t] = self.match[f, newest]
        self.energy[f, t] = self.energy[f, newest]
        self.forgiven[f, t] = self.forgiven[f, newest]
        self.lived[f, t] = self.lived[f, newest]
        for i in range(self.order):
            self.error[f, i, t] = self.error[f, i, newest]

    def age_trackers(self, f: int) -> None:
        self.follow(f)
        for t in range(self.first_tracker, self.end_tracker):
            if self.lived[f, t] == SPENT and self.revised == 1:
                self.succeed(f, t, t - t % self.per_cause)
        life = 1
        for t in range(self.first_tracker, self.end_tracker):
            life = 1 if t % self.per_cause == 0 else life * LIFE_RATIO
            self.lived[f, t] += 1
            if self.lived[f, t] >= life:
                promising = self.match[f, t] * self.match[f, t] > PROMISING * self.energy[f, t]
                if life == 1 or not promising or self.lived[f, t] >= LIFE_EXTENSION * life:
                    self.renew(f, t)

    def precision(self, f: int, t: int) -> float:
        return self.energy[f, t] + self.prior[t // self.per_cause]

    def best_jump(self, f: int, fault: int) -> float:
        """What the best jump in a fault would add to the score. It leaves its `tracker`."""
        best = -math.inf
        for t in range(fault * self.per_cause, (fault + 1) * self.per_cause):
            earned = self.match[f, t] * self.match[f, t] / (2 * self.precision(f, t)) - FEE
            if earned > 0 and earned - self.forgiven[f, t] > best:
                best = earned - self.forgiven[f, t]
                self.tracker = t
        return best

    def jump(self, f: int, slot: int, origin: int, t: int) -> None:
        """Put the jump that a tracker of filter `origin` saw into filter f."""
        precision = self.precision(origin, t)
        amount = self.match[origin, t] / precision
        if f == origin and self.since[f] < REST and amount * self.last_jump[f] > 0:
            pace = min(abs(amount), abs(self.last_jump[f])) / math.sqrt(self.since[f] + 1)
            self.pace[f, slot] = max(self.pace[f, slot], pace)
        self.since[f] = 0
        self.last_jump[f] = amount if f == origin else 0
        self.squares[f] = max(self.squares[f] - amount * self.match[origin, t] + 1, 0)
        k = self.new_row()
        for i in range(self.order):
            moved = self.error[origin, i, t] + float(i == self.uncertain + slot)
            self.estimate[f, i] += amount * moved
            self.pending[k, i] = moved / math.sqrt(precision)
        self.absorb(f, 0, 1)
        for other in range(self.trackers):
            self.renew(f, other)

    def copy(self, f: int, origin: int) -> None:
        for i in range(self.order):
            self.estimate[f, i] = self.estimate[origin, i]
            for j in range(self.order):
                self.root[f, i, j] = self.root[origin, i, j]
        for i in range(2):
            self.held[f, i] = self.held[origin, i]
            self.pace[f, i] = self.pace[origin, i]
        for i in range(self.inputs):
            self.around[f, i] = self.around[origin, i]
        self.misfit[f] = self.misfit[origin]
        self.squares[f] = self.squares[origin]
        self.awake[f] = 1

    def find(self, a: int, b: int) -> int:
        """The filter of the set of faults a and b, either of which may be -1; or else -1."""
        for f in range(self.filters):
            low = min(self.held[f, 0], self.held[f, 1])
            high = max(self.held[f, 0], self.held[f, 1])
            if self.awake[f] == 1 and low == min(a, b) and high == max(a, b):
                return f
        return -1

    def room_for(self, a: int, b: int, score: float, best: float) -> int:
        """The filter that a proposed set may take, or -1. Pairs have places of their own."""
        f = self.find(a, b)
        contends = score > best - CAP
        if f >= 0:
            return (
                f if score > self.score[f] + STEADINESS and (contends or self.trial[f] == 0) else -1
            )
        since = (
            self.clock + CLOCK_PERIOD - self.slept[min(a, b) + 1, max(a, b) + 1]
        ) % CLOCK_PERIOD
        if since < self.sleep and not contends:
            return -1
        paired = min(a, b) >= 0
        worst = -1
        for f in range(1 + self.rivals * int(paired), self.filters if paired else 1 + self.rivals):
            if self.awake[f] == 0:
                return f
            if f != self.leader and (worst < 0 or self.score[f] < self.score[worst]):
                worst = f
        return worst if worst >= 0 and contends and score > self.score[worst] else -1

    def branch(self, f: int, best: float) -> None:
        """Propose this filter's set with one more fault."""
        slot = 0 if self.held[f, 0] < 0 else 1
        partner = self.held[f, 1 - slot]
        if self.held[f, slot] >= 0 or (partner >= 0 and self.pair_room == 0):
            return
        for fault in range(self.causes):
            # Faults that look alike are kept in the model's order.
            score = self.score[f] + self.best_jump(f, fault) - 0.01 * fault
            if fault != partner and math.isfinite(score):
                child = self.room_for(fault, partner, score, best)
                if child > 0:
                    misfit = min(self.misfit[f], self.misfit[self.leader])
                    self.copy(child, f)
                    self.misfit[child] = misfit
                    self.held[child, slot] = fault
                    self.score[child] = score
                    self.trial[child] = TRIAL
                    self.jump(child, slot, f, self.tracker)
                    if f == 0 and self.pair_room > 0 and self.tracker % self.per_cause == 0:
                        self.hand_on(child, slot, fault)
                    self.lived[f, self.tracker] = SPENT

    def hand_on(self, child: int, slot: int, fault: int) -> None:
        """Another fault may have begun at this very sample: its trackers, given this jump."""
        own = fault * self.per_cause
        for t in range(self.trackers):
            other = t // self.per_cause
            shared = 0.0
            for y in range(self.outputs):
                shared += self.sudden[y, fault] * self.sudden[y, other]
            if other != fault:
                part = shared / self.precision(0, own)
                first = other * self.per_cause
                self.match[child, t] = self.match[0, first] - part * self.match[0, own]
                self.energy[child, t] = max(self.energy[0, first] - part * shared, 0)
                for i in range(self.order):
                    moved = self.error[0, i, own] + float(i == self.uncertain + slot)
                    self.error[child, i, t] = self.error[0, i, first] - part * moved

    def resize(self, f: int) -> None:
        """Let one of this filter's own faults jump."""
        most = 0.0
        slot = -1
        chosen = 0
        for i in range(2):
            if self.held[f, i] >= 0:
                earned = self.best_jump(f, self.held[f, i])
                if math.isfinite(earned) and (slot < 0 or earned > most):
                    most = earned
                    slot = i
                    chosen = self.tracker
        if slot >= 0:
            self.score[f] += max(most, 0)
            self.jump(f, slot, f, chosen)

    def size_error(self, f: int, slot: int) -> float:
        variance = self.floor_now[self.held[f, slot]] * self.floor_now[self.held[f, slot]]
        for i in range(self.uncertain + slot + 1):
            variance += (
                self.root[f, i, self.uncertain + slot] * self.root[f, i, self.uncertain + slot]
            )
        return math.sqrt(variance)

    def significance(self, f: int, slot: int) -> float:
        return self.estimate[f, self.uncertain + slot] / self.size_error(f, slot)

    def is_over(self, f: int, slot: int) -> bool:
        """Whether a size is back at zero. Just after a doubtful jump, it is only uncertain."""
        sure = self.since[f] >= TRIAL or SURE * self.size_error(f, slot) < abs(self.last_jump[f])
        return sure and abs(self.significance(f, slot)) < CLEARED

    def clear(self, f: int, best: float) -> None:
        """Propose this filter's set without a fault that is over."""
        for slot in range(2):
            if self.awake[f] == 1 and self.held[f, slot] >= 0 and self.is_over(f, slot):
                heir = self.room_for(self.held[f, 1 - slot], -1, self.score[f], best)
                if heir >= 0:
                    self.inherit(heir, f, slot)
                    self.score[heir] = self.score[f]
                self.awake[f] = 0

    def inherit(self, heir: int, f: int, slot: int) -> None:
        """A copy of filter f without one of its faults."""
        self.copy(heir, f)
        self.forget(heir, self.uncertain + slot, 0)
        self.held[heir, slot] = -1
        self.pace[heir, slot] = 0
        for t in range(self.trackers):
            self.renew(heir, t)

    def best_score(self) -> float:
        best = -math.inf
        for f in range(self.filters):
            if self.awake[f] == 1:
                best = max(best, self.score[f])
        return best

    def settle(self) -> None:
        """Count scores from the best, choose the leader, and deal with those far behind."""
        best = self.best_score()
        passed = self.awake[self.leader] == 0 or self.score[self.leader] < best - STEADINESS
        for f in range(self.filters):
            if self.awake[f] == 1:
                self.score[f] -= best
                self.trial[f] = max(self.trial[f] - 1, 0)
                if passed and self.score[f] == 0:
                    self.leader = f
                    passed = False
                if self.score[f] < -CAP:
                    self.forgive(f, -CAP - self.score[f])
        self.clock = (self.clock + 1) % CLOCK_PERIOD

    def forgive(self, f: int, deficit: float) -> None:
        """A tracker's jump may not count again what was already forgiven."""
        amount = max(MERCY * deficit, deficit - TRIAL * self.squares[f] - CAP)
        self.score[f] += amount
        for t in range(self.trackers):
            self.forgiven[f, t] += amount
        if f > 0 and self.trial[f] == 0 and self.misfit[f] > self.misfit[self.leader]:
            self.awake[f] = 0
            self.slept[
                min(self.held[f, 0], self.held[f, 1]) + 1, max(self.held[f, 0], self.held[f, 1]) + 1
            ] = self.clock
