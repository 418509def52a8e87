"""What is remembered of each signal, how far that can be trusted, and whether its sensor is stuck.

A signal x, standardized, has six taps: x(t), x(t - 1), x(t - 2), and the means
a(t) = a(t - 1) + (x(t - 1) - a(t - 1)) / n for n = 4, 16 and 64. Its features are these, then
x(t) - x(t - 1), then x(t - 1) less each older tap. Each has a doubt: the standard deviation of its
error, which is zero unless the signal was missing, is rounded coarsely, or has only just started.
"""

import math

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.programs.kernels import Kernel, constant, scratch, state

TAPS, FEATURES = 6, 11
PREDICTED = FEATURES  # a further place, for what a relation predicts of the signal
UNKNOWN = 1.5  # the doubt of a value that says nothing any more
STUCK = 1000.0
SPEEDUP = 0.25  # of each running mean over the one before
LONGEST_TAP = SPEEDUP ** (3 - TAPS)
DECIMALS, ROUND_IN_A_ROW, ROUND_WITHIN = 7, 8, 1e-3
SINGLE = 2e-7  # what a value may have lost in single precision
USUAL_STEPS, SHORT_GAP = 3.0, 8


def features_of(x: Floats, starts: np.ndarray) -> Floats:
    """The features that `History` keeps, by sample, signal and kind, for rows with no gaps."""
    from scipy.signal import lfilter

    result = np.empty((*x.shape, FEATURES))
    for part, own in zip(np.split(x, starts[1:]), np.split(result, starts[1:]), strict=True):
        own[:, :, 0] = part
        for tap in (1, 2):
            own[:, :, tap] = np.vstack([part[:1], own[:-1, :, tap - 1]])
        for tap in range(3, TAPS):
            rate = SPEEDUP ** (tap - 2)
            own[:, :, tap] = part[0] + lfilter([0, rate], [1, rate - 1], part - part[0], axis=0)
    result[:, :, TAPS] = x - result[:, :, 1]
    result[:, :, TAPS + 1 :] = result[:, :, 1:2] - result[:, :, 2:TAPS]
    return result


def feature_filter() -> tuple[Floats, Floats, Floats, Floats]:
    """A, B, C and D from one signal to its features. The states are its older taps."""
    rates = SPEEDUP ** np.arange(1, TAPS - 2)
    A, B = np.diag(np.r_[0, 0, 1 - rates]), np.r_[1, 0, rates][:, None]
    A[1, 0] = 1
    taps = np.eye(TAPS)
    features = np.vstack([taps, taps[0] - taps[1], taps[1] - taps[2:]])
    return A, B, features[:, 1:], features[:, :1]


class History(Kernel):
    center: Floats = constant("signal_count")
    scale: Floats = constant("signal_count")
    resolution: Floats = constant("signal_count")  # in the signal's own units, as is `rests`
    lags: Floats = constant("signal_count", TAPS)  # how far each tap usually is from x(t)
    patience: Floats = constant("signal_count")  # samples for which a slow signal is held
    longest_run: Floats = constant("signal_count")  # of equal values, but at those in `rests`
    rests: Floats = constant("signal_count", 3)
    largest_jump: Floats = constant("signal_count")
    level_range: Floats = constant("signal_count", 2)
    wander: Floats = constant("signal_count")  # in one sample, as a random walk

    features: Floats = state("signal_count", FEATURES + 1)
    doubts: Floats = state("signal_count", FEATURES + 1)
    seen: np.ndarray = state("signal_count", kind=int)
    last: Floats = state("signal_count")
    absent: Floats = state("signal_count")
    run: Floats = state("signal_count")
    grid: Floats = state("signal_count")
    rounder: np.ndarray = state("signal_count", kind=int)
    jump: Floats = state("signal_count")
    before_jump: Floats = state("signal_count")
    heading: Floats = state("signal_count")  # the step that it was making before the jump
    since_jump: Floats = state("signal_count")
    broken: int = state(kind=int)  # the samples just before this one that had no signal at all
    known: np.ndarray = scratch("signal_count", kind=int)
    stuck: Floats = scratch("signal_count")

    def take(self, k: int) -> None:
        """Move signal k on by a sample. One that is missing or frozen keeps its value for now."""
        self.shift(k)
        value = self.signals[k]
        self.stuck[k] = 0.0
        self.known[k] = 0
        self.absent[k] += 1.0
        if math.isfinite(value):
            self.follow_rounding(k, value)
            self.run[k] = self.run[k] + 1.0 if value == self.last[k] else 1.0
            self.last[k] = value
            if not self.frozen(k):
                self.accept(k, (value - self.center[k]) / self.scale[k])
        if self.frozen(k):
            self.stuck[k] = STUCK
        elif self.seen[k] > 0 and self.absent[k] <= self.patience[k]:
            self.known[k] = 1
        if self.known[k] == 0:
            grown = math.sqrt(
                self.doubts[k, 0] * self.doubts[k, 0] + self.lags[k, 1] * self.lags[k, 1]
            )
            self.doubts[k, 0] = min(grown, UNKNOWN) if self.seen[k] > 0 else UNKNOWN
        elif self.jump[k] != 0.0:
            self.stuck[k] = STUCK
        self.compare_taps(k)

    def shift(self, k: int) -> None:
        rate = 1.0
        for tap in range(3, TAPS):
            rate *= SPEEDUP
            self.features[k, tap] += rate * (self.features[k, 0] - self.features[k, tap])
            self.doubts[k, tap] += rate * (self.doubts[k, 0] - self.doubts[k, tap])
        for tap in range(2, 0, -1):
            self.features[k, tap] = self.features[k, tap - 1]
            self.doubts[k, tap] = self.doubts[k, tap - 1]

    def accept(self, k: int, x: float) -> None:
        """After a long gap, or a short one that it moved across, a signal starts afresh."""
        moved = abs(x - self.features[k, 0]) > USUAL_STEPS * self.lags[k, 1]
        if self.seen[k] == 0 or self.broken > (0 if moved else SHORT_GAP):
            self.jump[k] = 0.0
            for tap in range(1, TAPS):
                self.features[k, tap] = x
                self.doubts[k, tap] = self.lags[k, tap]
        elif self.absent[k] <= self.patience[k] + 2.0 or self.jump[k] != 0.0:
            self.follow_jump(k, x)
        self.seen[k] = 1
        self.absent[k] = 0.0
        self.features[k, 0] = x
        self.doubts[k, 0] = self.grid[k] / self.scale[k] / math.sqrt(12.0)

    def follow_jump(self, k: int, x: float) -> None:
        """A jump stands until it is undone, or until wandering could have gone as far.

        A level that was moving the other way, as in warming up, would have gone on to the end of
        its range, so passing its old value undoes nothing.
        """
        limit = self.largest_jump[k] + 2.0 * self.grid[k] / self.scale[k]
        moved = x - self.features[k, 1]
        if self.jump[k] == 0.0:
            if abs(moved) > limit:
                self.jump[k] = moved
                self.before_jump[k] = self.features[k, 1]
                self.since_jump[k] = 0.0
                trend = (self.features[k, 1] - self.features[k, TAPS - 1]) / LONGEST_TAP
                self.heading[k] = trend if trend * moved < 0.0 else 0.0
            return
        self.since_jump[k] += 1.0
        ahead = self.before_jump[k] + self.heading[k]
        if ahead > self.level_range[k, 0] and ahead < self.level_range[k, 1]:
            self.before_jump[k] = ahead
        near = 0.5 * limit + self.wander[k] * math.sqrt(self.since_jump[k])
        if moved / self.jump[k] < -0.5 or abs(x - self.before_jump[k]) < near:
            self.jump[k] = 0.0

    def follow_rounding(self, k: int, value: float) -> None:
        """`grid` is the decimal place that the values are rounded to, if coarser than it was."""
        if value == self.last[k] or value == 0.0:
            return
        found = 0.0
        place = 1.0
        for _digit in range(DECIMALS):
            if place < 1.5 * self.resolution[k]:
                break
            steps = abs(value) / place
            if abs(steps - math.floor(steps + 0.5)) < min(ROUND_WITHIN + SINGLE * steps, 0.02):
                found = place
                break
            place *= 0.1
        self.rounder[k] += 1
        if self.seen[k] == 0 or found <= self.grid[k] or self.rounder[k] >= ROUND_IN_A_ROW:
            self.grid[k] = found
            self.rounder[k] = 0

    def frozen(self, k: int) -> bool:
        coarse = self.grid[k] / self.scale[k] / self.lags[k, 1]
        if self.run[k] <= self.longest_run[k] * (1.0 + coarse * coarse):
            return False
        for rest in range(3):
            if abs(self.last[k] - self.rests[k, rest]) <= 0.5 * max(
                self.resolution[k], self.grid[k]
            ):
                return False
        return True

    def compare_taps(self, k: int) -> None:
        for kind in range(TAPS, FEATURES):
            newer = 0 if kind == TAPS else 1
            older = kind - TAPS + 1
            self.features[k, kind] = self.features[k, newer] - self.features[k, older]
            self.doubts[k, kind] = self.doubts[k, newer] + self.doubts[k, older]
