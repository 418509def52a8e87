"""The signals as filters take them: scaled, and each so late that all meet despite dead time."""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators import LONGEST_GAP
from polydiag.programs.kernels import Kernel, constant, indices, scratch, size, state

EASED_SAMPLES = 5


class Reading(Kernel):
    """The outputs come first. `age` is set to 0 where the filters must start again."""

    outputs: int = size()
    inputs: int = size()
    depth: int = size()
    signal_count: int = size("outputs", "inputs")

    centre: Floats = constant("signal_count")
    unit: Floats = constant("signal_count")
    lag: Indices = indices("signal_count", below="depth")

    age: int = state(kind=int)
    past: Floats = state("depth", "signal_count")  # a ring, of which `filled` rows hold signals
    newest: int = state(kind=int)
    filled: int = state(kind=int)
    silence: int = state(kind=int)
    absence: Indices = state("signal_count", kind=int)
    last_input: Floats = state("inputs")
    input_change: Floats = state("inputs")

    measured: Floats = scratch("signal_count")
    present: int = scratch(kind=int)

    def read(self) -> None:
        """Scale the signals, take each at its lag, and count those that are there."""
        self.newest = (self.newest + 1) % self.depth
        self.filled = min(self.filled + 1, self.depth)
        self.present = 0
        self.silence = min(self.silence + 1, LONGEST_GAP)
        for i in range(self.signal_count):
            self.past[self.newest, i] = (self.signals[i] - self.centre[i]) / self.unit[i]
            if math.isfinite(self.past[self.newest, i]):
                self.silence = 0
            self.measured[i] = math.nan
            if self.filled == self.depth:
                self.measured[i] = self.past[
                    (self.newest + self.depth - self.lag[i]) % self.depth, i
                ]
            self.absence[i] = min(self.absence[i] + 1, LONGEST_GAP)
            if math.isfinite(self.measured[i]):
                self.absence[i] = 0
                self.present += int(i < self.outputs)
        if self.silence == LONGEST_GAP:
            self.filled = 0
        if self.filled < self.depth or (self.age < EASED_SAMPLES and self.silence > 0):
            self.age = 0

    def note_inputs(self) -> None:
        for i in range(self.inputs):
            difference = self.last_input[i] - self.measured[self.outputs + i]
            self.input_change[i] = difference if self.age > 0 and math.isfinite(difference) else 0
            self.last_input[i] = self.measured[self.outputs + i]
