"""Pairs of signals whose ratio switches among a few values, as a gearbox makes it.

With q = log(a / b) in steps of RATIO_STEP, a table `fits` is 1 where q is at one of those values,
and 0 far from all. A gain error moves q by some number of steps j, and Page's sum for each is

    S_j = clip(S_j + fits(q - j) - fits(q), 0, 2 patience).

A sum past the pair's patience is a fault. So a gain that makes one gear look like the next keeps
its evidence, as all do while a signal is below its floor, where the two are not coupled. A ratio
beyond all the known ones is no evidence either, for it may be a gear that the log never used.
"""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators.learnt._history import History
from polydiag.programs.kernels import constant, indices, size, state

RATIO_STEP, RATIO_STEPS = 0.01, 512
LEAST_GAIN, GAINS = 5, 65  # in steps, either way: from 5% to a factor of 2


class Ratios(History):
    relation_count: int = size()
    pair_count: int = size()

    pair: Indices = indices("pair_count", 2, below="signal_count")
    pair_relation: Indices = indices("pair_count", 2, below="relation_count")
    floors: Floats = constant("pair_count", 2)
    least_ratio: Floats = constant("pair_count")
    ratio_span: Floats = constant("pair_count", 2)  # in steps from the least
    fits: Floats = constant("pair_count", RATIO_STEPS)
    pair_patience: Floats = constant("pair_count")

    sums: Floats = state("pair_count", 2, GAINS)

    def wrong_ratio(self, p: int) -> float:
        """The largest sum over the patience, which is positive if a is too high."""
        a = self.coupled_value(p, 0)
        b = self.coupled_value(p, 1)
        place = -1.0
        if a > 0.0 and b > 0.0:
            place = (math.log(a) - math.log(b) - self.least_ratio[p]) / RATIO_STEP
        tells = place >= self.ratio_span[p, 0] and place < self.ratio_span[p, 1]
        largest = 0.0
        for side in range(2):
            sign = 2.0 * side - 1.0
            for j in range(GAINS):
                total = self.sums[p, side, j]
                if tells:
                    total += self.fit_at(p, place - sign * (LEAST_GAIN + j)) - self.fit_at(p, place)
                self.sums[p, side, j] = min(max(total, 0.0), 2.0 * self.pair_patience[p])
                if self.sums[p, side, j] > abs(largest):
                    largest = sign * self.sums[p, side, j]
        return largest / self.pair_patience[p]

    def coupled_value(self, p: int, which: int) -> float:
        """0 if the signal is missing, below its floor, or rounded too coarsely to tell."""
        k = self.pair[p, which]
        least = max(self.floors[p, which], self.doubts[k, 0] * self.scale[k] / RATIO_STEP)
        return self.last[k] if self.known[k] > 0 and self.last[k] > least else 0.0

    def fit_at(self, p: int, place: float) -> float:
        return self.fits[p, int(place)] if place >= 0.0 and place < RATIO_STEPS else 0.0
