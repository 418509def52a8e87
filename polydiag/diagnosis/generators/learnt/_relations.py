"""Residuals of relations that each predict one signal from the features of the others.

With f the features that `History` keeps, a relation of the signal x gives

    p = intercept + sum_i weight_i f_i (times f_j, for some),
    p = clip(p) + trees(f, p),
    s = spread exp(trees(f, p)),
    z = (x - p - b s) / sqrt(s^2 + sum_i (slope_i d_i)^2),

where d_i is the doubt of f_i, plus `distrust` times its distance from the range of the training
log. So a relation widens where it extrapolates, but never for the signal that it tests. A missing
signal is replaced by its surest prediction. The baseline b follows slow wander, by at most `reach`.

A lasting error is the largest of a running mean of z, ever slower means of that mean, and the
excess of z's scatter about its mean, each in its own scale. A mean m is dropped when its input f,
of spread d, favours no error over m by the log-likelihood ratio m (m - 2 f) / (2 d^2).
"""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators.learnt._history import FEATURES, PREDICTED
from polydiag.diagnosis.generators.learnt._ratios import Ratios
from polydiag.programs.kernels import constant, indices, scratch, size, state

TESTS = ("sudden", "lasting", "stuck")
MEMORY, SLOWER = 12, 4  # samples, of the running mean; each further one has so many times more
USUAL_SIZE = math.sqrt(2 / math.pi)  # the mean of |z|, were it Gaussian
SPIKE = 3.0  # how far a sample may exceed the one before, and still enter the mean whole
WILDEST = 4.0  # the most that one |z| counts for
RECOVERED = 8.0  # twice the log-likelihood ratio that ends a lasting error
BRIDGED = 10.0  # samples for which the mean of a missing signal's residual still stands
DEEPEST = 64


class Relations(Ratios):
    """`term_span[r]` bounds the terms of relation r, and `tree_span[r]` its trees for p and for s.

    A node whose `left` is 0 is a leaf.
    """

    term_count: int = size()
    tree_count: int = size()
    node_count: int = size()
    slow_count: int = size()
    scaled_count: int = size("relation_count", "relation_count")
    result_count: int = size("scaled_count", "signal_count", len(TESTS))
    term_ends: int = size("term_count", 1)
    tree_ends: int = size("tree_count", 1)

    target: Indices = indices("relation_count", below="signal_count")
    target_range: Floats = constant("relation_count", 2)  # beyond it the relation abstains
    term_span: Indices = indices("relation_count", 2, below="term_ends")
    tree_span: Indices = indices("relation_count", 3, below="tree_ends")
    intercept: Floats = constant("relation_count")
    linear_range: Floats = constant("relation_count", 2)
    spread: Floats = constant("relation_count")
    least_spread: Floats = constant("relation_count")
    distrust: Floats = constant("relation_count")
    usual: Floats = constant("relation_count")  # the root mean square of z
    gains: Floats = constant("scaled_count", 2)  # on each z and each mean, below and above zero
    slow_gains: Floats = constant("slow_count", "relation_count", 2)
    scatter_gain: Floats = constant("relation_count")
    pace: Floats = constant("relation_count")  # of the baseline, per sample
    reach: Floats = constant("relation_count")  # of the baseline, in units of s
    certain: float = constant()  # an error past this stands until it is within 1, or as before
    undeniable: float = constant()  # and while z is past this, however far the relation has widened
    weighs_doubt: float = constant()  # if 0, no sample in doubt can end a lasting error

    term_signal: Indices = indices("term_count", 2, below="signal_count")
    term_kind: Indices = indices("term_count", 2, below=FEATURES + 1)  # PREDICTED is no factor
    weight: Floats = constant("term_count")
    slope: Floats = constant("term_count")
    term_range: Floats = constant("term_count", 2)

    root: Indices = indices("tree_count", below="node_count")
    node_signal: Indices = indices("node_count", below="signal_count")
    node_kind: Indices = indices("node_count", below=FEATURES + 1)
    left: Indices = indices("node_count", below="node_count")
    right: Indices = indices("node_count", below="node_count")
    node_value: Floats = constant("node_count")

    mean: Floats = state("relation_count")
    mean_error: Floats = state("relation_count")  # the same, in the units of x
    slow: Floats = state("slow_count", "relation_count")
    scatter: Floats = state("relation_count")
    held: Floats = state("relation_count")
    before: Floats = state("relation_count")  # the slowest mean, when the error began to stand
    previous: Floats = state("relation_count")
    baseline: Floats = state("relation_count")
    unsure: Floats = state("relation_count")  # the baseline's variance, less `pace`
    variance: float = scratch()
    widening: float = scratch()

    def step(self) -> None:
        present = 0
        for k in range(self.signal_count):
            self.take(k)
            present += int(math.isfinite(self.signals[k]))
        self.broken = min(self.broken + 1, 1000) if present == 0 else 0
        for r in range(self.relation_count):
            if present > 0 and self.known[self.target[r]] == 0:
                self.stand_in(r)
        count = self.relation_count
        for r in range(count):
            self.results[r] = math.nan
            self.results[count + r] = math.nan
            if present > 0:
                self.test(r)
        for p in range(self.pair_count):
            self.show_ratio(p, self.certain * self.wrong_ratio(p))
        for k in range(self.signal_count):
            watched = present > 0 and (self.known[k] > 0 or self.stuck[k] > 0.0)
            self.results[2 * count + k] = self.stuck[k] if watched else math.nan
        end = 2 * count + self.signal_count
        self.results[end] = self.largest(0, count)
        self.results[end + 1] = self.largest(count, 2 * count)
        self.results[end + 2] = self.largest(2 * count, end)

    def largest(self, start: int, stop: int) -> float:
        found = -1.0
        for i in range(start, stop):
            if abs(self.results[i]) > found:
                found = abs(self.results[i])
        return found if found >= 0.0 else math.nan

    def show_ratio(self, p: int, wrong: float) -> None:
        """It is laid to the looser of the two relations, unless the tighter is clearly off too."""
        place = self.relation_count + self.pair_relation[p, 0]
        tighter = self.relation_count + self.pair_relation[p, 1]
        off = -self.results[tighter] if wrong > 0.0 else self.results[tighter]
        if off > max(abs(self.results[place]), 0.5 * self.certain):
            place = tighter
            wrong = -wrong
        if abs(wrong) > self.certain and abs(wrong) > abs(self.results[place]):
            self.results[place] = wrong

    def stand_in(self, r: int) -> None:
        k = self.target[r]
        predicted = self.predict(r)
        doubt = math.sqrt(self.variance + self.widening)
        if doubt < self.doubts[k, 0]:
            self.features[k, 0] = predicted
            self.doubts[k, 0] = doubt
            self.compare_taps(k)

    def test(self, r: int) -> None:
        k = self.target[r]
        x = self.features[k, 0]
        plain = 0.0  # z, were there no doubt
        if self.known[k] > 0 and x >= self.target_range[r, 0] and x <= self.target_range[r, 1]:
            error = x - self.predict(r)
            error -= self.baseline[r] * math.sqrt(self.variance)
            self.widening += self.doubts[k, 0] * self.doubts[k, 0]
            z = error / math.sqrt(self.variance + self.widening)
            self.results[r] = self.gains[r, int(z > 0.0)] * z
            plain = self.gains[r, int(z > 0.0)] * error / math.sqrt(self.variance)
            self.follow(r, error)
            self.follow_slowly(r)
            self.follow_scatter(r, z - self.usual[r] * self.mean[r])
            self.follow_wander(r, z)
        elif self.known[k] > 0 or self.absent[k] > BRIDGED:
            self.forget(r)
            self.held[r] = 0.0
            for j in range(self.slow_count):
                self.slow[j, r] = 0.0
            return
        place = self.relation_count + r
        lasting = self.gains[place, int(self.mean[r] > 0.0)] * self.mean[r]
        if self.held[r] == 0.0 and self.slow_count > 0:
            self.before[r] = self.slow[self.slow_count - 1, r]
        former = self.gains[place, int(self.before[r] > 0.0)] * self.before[r] * self.held[r]
        if abs(lasting) > self.certain:
            self.held[r] = lasting / abs(lasting)
        elif lasting * self.held[r] > max(former, 1.0) or plain * self.held[r] > self.undeniable:
            lasting = self.held[r] * self.certain
        else:
            self.held[r] = 0.0
        self.results[place] = self.plainest(r, lasting)

    def plainest(self, r: int, lasting: float) -> float:
        """The other means take the place of the first only where they stand out of their noise."""
        found = lasting
        for j in range(self.slow_count):
            slow = self.slow_gains[j, r, int(self.slow[j, r] > 0.0)] * self.slow[j, r]
            if abs(slow) > max(abs(found), 1.0):
                found = slow
        scatter = self.scatter_gain[r] * self.scatter[r]
        if scatter > max(abs(found), 1.0):
            found = scatter if found > 0.0 else -scatter
        return found

    def forget(self, r: int) -> None:
        self.mean[r] = 0.0
        self.mean_error[r] = 0.0
        self.scatter[r] = 0.0

    def follow(self, r: int, error: float) -> None:
        """The running mean. It ignores a lone spike, and ends when the relation clearly holds.

        An error that comes of doubt may not average out, so it must not pass for a lasting one.
        """
        gain = max(self.gains[self.relation_count + r, int(error > 0.0)], 1.0)
        noise = self.usual[r] * self.usual[r] * self.variance
        unit = math.sqrt(noise + gain * gain * self.widening)
        u = error / unit
        bound = SPIKE + self.previous[r]
        self.previous[r] = abs(u)
        # The error may grow with the spread, or keep its size. This sample must refute both.
        expected = self.mean[r]
        if self.weighs_doubt == 0.0:
            expected = self.mean[r] if self.widening < noise else 0.0
        elif abs(self.mean_error[r]) < abs(expected) * unit:
            expected = self.mean_error[r] / unit
        if expected * (expected - 2.0 * u) > RECOVERED:
            self.forget(r)
        u = min(max(u, -bound), bound)
        self.mean[r] += (u - self.mean[r]) / MEMORY
        self.mean_error[r] += (u * unit - self.mean_error[r]) / MEMORY

    def follow_slowly(self, r: int) -> None:
        gain = self.gains[self.relation_count + r, int(self.mean[r] > 0.0)]
        memory = 1.0 * MEMORY
        for j in range(self.slow_count):
            memory *= SLOWER
            if gain * gain * self.slow[j, r] * (self.slow[j, r] - 2.0 * self.mean[r]) > RECOVERED:
                self.slow[j, r] = 0.0
            self.slow[j, r] += (self.mean[r] - self.slow[j, r]) / memory

    def follow_scatter(self, r: int, off: float) -> None:
        scaled = min(self.gains[r, int(off > 0.0)] * abs(off), WILDEST)
        self.scatter[r] += (scaled / USUAL_SIZE - 1.0 - self.scatter[r]) / MEMORY

    def follow_wander(self, r: int, z: float) -> None:
        """A Kalman filter of a random walk, which takes no sample while an error stands."""
        self.unsure[r] += self.pace[r] * self.pace[r]
        if self.held[r] == 0.0:
            gain = (self.pace[r] + self.unsure[r]) / (1.0 + self.pace[r] + self.unsure[r])
            self.unsure[r] = gain - self.pace[r]
            moved = self.baseline[r] + gain * min(max(z, -SPIKE), SPIKE)
            self.baseline[r] = min(max(moved, -self.reach[r]), self.reach[r])

    def predict(self, r: int) -> float:
        """p. It leaves s^2 in `variance`, and what doubts add to that in `widening`."""
        predicted = self.intercept[r]
        self.widening = 0.0
        for i in range(self.term_span[r, 0], self.term_span[r, 1]):
            k = self.term_signal[i, 0]
            f = self.features[k, self.term_kind[i, 0]]
            outside = max(0.0, max(self.term_range[i, 0] - f, f - self.term_range[i, 1]))
            doubt = self.doubts[k, self.term_kind[i, 0]] + self.distrust[r] * outside
            self.widening += self.slope[i] * self.slope[i] * doubt * doubt
            if self.term_kind[i, 1] != PREDICTED:
                f *= self.features[self.term_signal[i, 1], self.term_kind[i, 1]]
            predicted += self.weight[i] * f
        self.features[self.target[r], PREDICTED] = predicted
        predicted = min(max(predicted, self.linear_range[r, 0]), self.linear_range[r, 1])
        predicted += self.trees(self.tree_span[r, 0], self.tree_span[r, 1])
        self.features[self.target[r], PREDICTED] = predicted
        factor = math.exp(self.trees(self.tree_span[r, 1], self.tree_span[r, 2]))
        spread = max(self.spread[r] * factor, self.least_spread[r])
        self.variance = spread * spread
        return predicted

    def trees(self, start: int, stop: int) -> float:
        total = 0.0
        for tree in range(start, stop):
            node = self.root[tree]
            for _depth in range(DEEPEST):
                if self.left[node] == 0:
                    break
                f = self.features[self.node_signal[node], self.node_kind[node]]
                node = self.left[node] if f <= self.node_value[node] else self.right[node]
            total += self.node_value[node]
        return total
