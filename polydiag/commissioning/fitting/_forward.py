"""One filter run over a log, recording its slopes, gains and errors at every sample."""

import math

from polydiag.diagnosis.kalman import EASED_SAMPLES, BilinearPlant, Filters, ProgramPlant
from polydiag.programs.kernels import scratch, size


class Forward(Filters):
    """Results are laid out as `Pass` reads them.

    After the parameters, the causes are a pole for each drifting signal, and then a factor on the
    gain of each of those and each state. The factors are never applied. They take up what mistuned
    noise leaves in the errors, which would otherwise pull on the scale of the states.
    """

    poles: int = size()
    kept: int = size()  # of each row of slopes and gains: all, or none where no smoother follows
    cursor: int = scratch(kind=int)

    def put(self, value: float) -> None:
        self.results[self.cursor] = value
        self.cursor += 1

    def step(self) -> None:
        factors = self.poles + self.states if self.poles > 0 else 0
        self.read()
        self.first_tracker = 0
        self.end_tracker = self.trackers
        if self.age == 0:
            self.begin(0)
        else:
            self.predict(0)
            for i in range(1, self.poles + 1):
                j = self.first_state - i
                self.error[0, j, self.causes - factors - i] += self.point[j]
            self.take_inputs(0)
        self.note_inputs()
        self.cursor = 0
        self.put(self.age)
        for x in range(self.states):
            for j in range(self.kept):
                self.put(self.change[x, j] if self.age > 0 else self.doubt(self.first_state + x))
            self.put(self.change[x, self.one] if self.age > 0 else 0)
        self.locate(0)
        self.sense()
        total = 0.0
        for y in range(self.outputs):
            there = math.isfinite(self.measured[y])
            if there:
                self.correct(0, y)
                total += self.surprise
            self.put(self.sensed[y, self.one])
            self.put(self.surprise if there else 0)
            self.put(1 / self.deviation if there else 0)
            for j in range(self.kept):
                self.put(self.sensed[y, j])
            for j in range(self.kept):
                self.put(self.gain[j] if there else 0)
            for t in range(self.trackers):
                self.put(self.effect[t] if there else 0)
        for j in range(self.order):
            self.put(self.estimate[0, j])
            total += self.estimate[0, j]
        for i in range(1, factors + 1 if self.age >= EASED_SAMPLES else 0):
            j = self.order - i
            self.error[0, j, self.causes - i] += self.estimate[0, j] - self.point[j]
        self.age += 1
        if not math.isfinite(total):
            self.age = 0
            self.results[0] = -1

    def doubt(self, j: int) -> float:
        variance = 0.0
        for i in range(j + 1):
            variance += self.root[0, i, j] * self.root[0, i, j]
        return variance


class BilinearForward(BilinearPlant, Forward):
    pass


class ProgramForward(ProgramPlant, Forward):
    pass
