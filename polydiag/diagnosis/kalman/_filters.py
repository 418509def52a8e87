"""Extended Kalman filters, each of which also tracks jumps in its causes.

A filter estimates z, in scaled deviations, with the covariance P that `Roots` keeps.

    time:      z <- keep z + change(z),  P <- F P F' + diag(spread^2 + (share change)^2) + G'G
    a sensor:  e = y - h(z),  S = H P H' + noise^2,  z <- z + K e,  P <- P - K S K'

A tracker follows the error m that a unit jump in one cause would leave in z.
With g = H m + dh/dcause, it sums match = g e / S and energy = g^2 / S, so the jump's size is
match / energy, and its log-likelihood ratio match^2 / (2 energy).

    time:  m <- F m + dchange/dcause        a sensor:  m <- m - K g

An input is known exactly while it is there, and drifts ever faster while it is missing, until it is
as good as decoupled. Its estimates are then noisy, and slopes taken at them would be correlated
with the errors, which biases the rest. So the plant is linearized `around` their running mean.
"""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.kalman._reading import EASED_SAMPLES
from polydiag.diagnosis.kalman._roots import Roots
from polydiag.programs.kernels import constant, scratch, size, state

EASING = 4.0
SMOOTHING = 10.0  # samples over which a missing input's estimates are averaged


class Filters(Roots):
    """A subclass gives the plant. A `point` is z, the causes, the inputs' last change, and 1."""

    integrating = ("estimate",)

    causes: int = size()
    per_cause: int = size(1)
    trackers: int = size("causes")
    one: int = size("order", "causes", "inputs")
    width: int = size("one", 1)

    noise: Floats = constant("outputs")
    keep: Floats = constant("order")
    spread: Floats = constant("order")
    share: float = constant()
    source: Floats = constant("sources", "order")
    lowest: Floats = constant("states")
    highest: Floats = constant("states")
    first_root: Floats = constant("order", "order")

    estimate: Floats = state("filters", "order")
    held: Indices = state("filters", 2, kind=int)  # the cause of each fault size, or -1
    error: Floats = state("filters", "order", "trackers")
    match: Floats = state("filters", "trackers")
    energy: Floats = state("filters", "trackers")
    around: Floats = state("filters", "inputs")

    first_tracker: int = scratch(kind=int)
    end_tracker: int = scratch(kind=int)
    point: Floats = scratch("width")
    sensed: Floats = scratch("outputs", "width")  # slopes, with the value in the last column
    change: Floats = scratch("states", "width")
    block: Floats = scratch("order", "states")
    moved: Floats = scratch("states", "trackers")
    effect: Floats = scratch("trackers")
    surprise: float = scratch()

    def sense(self) -> None:
        raise NotImplementedError

    def advance(self) -> None:
        raise NotImplementedError

    def stride(self, usual: float, absence: int) -> float:
        """How far a missing input may move in a sample."""
        return absence * usual

    def begin(self, f: int) -> None:
        """Start where the plant usually is, with more doubt if the sensors say otherwise."""
        self.held[f, 0] = -1
        self.held[f, 1] = -1
        for i in range(self.order):
            self.estimate[f, i] = 0
            for j in range(self.order):
                self.root[f, i, j] = self.first_root[i, j]
        for i in range(self.inputs):
            self.around[f, i] = 0
        for t in range(self.trackers):
            self.restart_tracker(f, t)
        self.take_inputs(f)
        self.locate(f)
        self.sense()
        widening = 1.0
        for y in range(self.outputs):
            variance = self.noise[y] * self.noise[y] + self.project(f, y)
            distance = abs(self.measured[y] - self.sensed[y, self.one]) / 2
            if distance > widening * math.sqrt(variance):
                widening = distance / math.sqrt(variance)
        for i in range(self.first_input, self.order):
            for j in range(i, self.order):
                self.root[f, i, j] *= widening

    def restart_tracker(self, f: int, t: int) -> None:
        self.match[f, t] = 0
        self.energy[f, t] = 0
        for i in range(self.order):
            self.error[f, i, t] = 0

    def locate(self, f: int) -> None:
        """Put a filter's estimate into `point`."""
        for i in range(self.states):
            at = self.first_state + i
            self.estimate[f, at] = min(max(self.estimate[f, at], self.lowest[i]), self.highest[i])
        for i in range(self.order):
            self.point[i] = self.estimate[f, i]
        for i in range(self.causes):
            self.point[self.order + i] = 0
        for i in range(2):
            if self.held[f, i] >= 0:
                self.point[self.order + self.held[f, i]] = self.estimate[f, self.uncertain + i]
        for i in range(self.inputs):
            self.point[self.first_input + i] = self.around[f, i]
            self.point[self.order + self.causes + i] = self.input_change[i]
        self.point[self.one] = 1

    def forget(self, f: int, j: int, value: float) -> None:
        """Entry j of z is now known to have this value."""
        self.estimate[f, j] = value
        for i in range(j + 1):
            self.root[f, i, j] = 0
        for t in range(self.trackers):
            self.error[f, j, t] = 0

    def take_inputs(self, f: int) -> None:
        """This ends a step in time: all the noise that entered is absorbed."""
        for i in range(self.inputs):
            j = self.first_input + i
            if math.isfinite(self.measured[self.outputs + i]):
                self.forget(f, j, self.measured[self.outputs + i])
                self.around[f, i] = self.estimate[f, j]
            else:
                self.add_noise(j, self.stride(self.spread[j], self.absence[self.outputs + i]))
                self.around[f, i] += (self.estimate[f, j] - self.around[f, i]) / SMOOTHING
        self.absorb(f, self.uncertain, self.most_pending)

    def predict(self, f: int) -> None:
        """One step in time."""
        self.locate(f)
        self.advance()
        for x in range(self.states):
            self.carry(f, x)
        for x in range(self.states):
            at = self.first_state + x
            self.estimate[f, at] += self.change[x, self.one]
            for j in range(self.first_input, self.first_input + self.inputs):
                self.estimate[f, at] += self.change[x, j] * (self.estimate[f, j] - self.point[j])
            for i in range(self.order):
                self.block[i, x] += self.root[f, i, at]
                self.root[f, i, at] = self.block[i, x] if i < self.first_state else 0
            for t in range(self.first_tracker, self.end_tracker):
                self.error[f, at, t] += self.moved[x, t]
        for i in range(self.first_state, self.order):
            k = self.new_row()
            for x in range(self.states):
                self.pending[k, self.first_state + x] = self.block[i, x]
        self.drift(f)

    def carry(self, f: int, x: int) -> None:
        """What the step adds to one state's column of the root, and to its row of the errors."""
        for i in range(2):
            if self.held[f, i] >= 0:
                self.change[x, self.uncertain + i] = self.change[x, self.order + self.held[f, i]]
        for i in range(self.order):
            self.block[i, x] = 0
        for t in range(self.first_tracker, self.end_tracker):
            self.moved[x, t] = self.change[x, self.order + t // self.per_cause]
        for j in range(self.order):
            slope = self.change[x, j]
            if slope != 0:
                for i in range(j + 1):
                    self.block[i, x] += slope * self.root[f, i, j]
                for t in range(self.first_tracker, self.end_tracker):
                    self.moved[x, t] += slope * self.error[f, j, t]

    def drift(self, f: int) -> None:
        """Drifting signals fade, and noise enters."""
        first = self.first_input + self.inputs
        for j in range(first, self.first_state):
            self.estimate[f, j] *= self.keep[j]
            for i in range(j + 1):
                self.root[f, i, j] *= self.keep[j]
            for t in range(self.first_tracker, self.end_tracker):
                self.error[f, j, t] *= self.keep[j]
            self.add_noise(j, self.spread[j])
        for j in range(self.first_state, self.order):
            doubt = self.share * self.change[j - self.first_state, self.one]
            self.add_noise(j, math.sqrt(self.spread[j] * self.spread[j] + doubt * doubt))
        for i in range(self.sources):
            k = self.new_row()
            for j in range(first, self.order):
                self.pending[k, j] = self.source[i, j]

    def project(self, f: int, y: int) -> float:
        """row <- U H' for one output. Returns H P H'."""
        for i in range(2):
            if self.held[f, i] >= 0:
                self.sensed[y, self.uncertain + i] = self.sensed[y, self.order + self.held[f, i]]
        for i in range(self.order):
            self.row[i] = 0
        for j in range(self.order):
            if self.sensed[y, j] != 0:
                for i in range(j + 1):
                    self.row[i] += self.sensed[y, j] * self.root[f, i, j]
        variance = 0.0
        for i in range(self.order):
            variance += self.row[i] * self.row[i]
        return variance

    def correct(self, f: int, y: int) -> None:
        """Take one output. `surprise` is its error in units of `deviation`, the root of S.

        The first samples are trusted less, since the plant is then linearized far from its state.
        """
        self.project(f, y)
        self.deviation = self.noise[y]
        for _ in range(self.age, EASED_SAMPLES):
            self.deviation *= EASING
        self.observe(f)
        distance = self.measured[y] - self.sensed[y, self.one]
        for t in range(self.first_tracker, self.end_tracker):
            self.effect[t] = self.sensed[y, self.order + t // self.per_cause]
        for j in range(self.order):
            slope = self.sensed[y, j]
            if slope != 0:
                distance -= slope * (self.estimate[f, j] - self.point[j])
                for t in range(self.first_tracker, self.end_tracker):
                    self.effect[t] += slope * self.error[f, j, t]
        inverse = 1 / self.deviation
        self.surprise = distance * inverse
        for t in range(self.first_tracker, self.end_tracker):
            self.effect[t] *= inverse
            self.match[f, t] += self.effect[t] * self.surprise
            self.energy[f, t] += self.effect[t] * self.effect[t]
        for j in range(self.order):
            if self.gain[j] != 0:
                self.estimate[f, j] += self.gain[j] * self.surprise
                for t in range(self.first_tracker, self.end_tracker):
                    self.error[f, j, t] -= self.gain[j] * self.effect[t]
