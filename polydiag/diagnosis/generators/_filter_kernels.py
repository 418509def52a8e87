"""Linear filters, on the signals' deviations from where they usually are.

Moving the origin from a filter's own offset by d moves its state by x0 = (I - A)^-1 B d, and adds
C x0 + D d to its residuals. That is worked out first in float64, so that float32 code subtracts no
large numbers that nearly cancel. The state moves by (A - I) x + B s, since A - I keeps the digits
of a slow pole that A would lose.
"""

import math

from polydiag._support.arrays import Floats
from polydiag.programs.kernels import Rows, constant, size, state


class Deviations(Rows):
    offset: Floats = constant("signal_count")
    startup: int = size()
    age: int = state(kind=int)

    def read(self, first: int) -> bool:
        """Put the deviations in the vector from `first` on. A missing signal starts it anew."""
        whole = True
        for j in range(self.signal_count):
            self.vector[first + j] = self.signals[j] - self.offset[j]
            whole = whole and math.isfinite(self.signals[j])
        for i in range(self.result_count):
            self.results[i] = math.nan
        if not whole:
            self.age = 0
        return whole


class StateSpace(Deviations):
    """x += (A - I) x + B s and r = C x + D s + bias, with the matrix [A - I, B; C, D]."""

    integrating = ("x",)
    order: int = size()
    bias: Floats = constant("result_count")
    C: Floats = constant("result_count", "order")
    correction: Floats = constant("order", "order")
    leftover: Floats = constant("order")
    x: Floats = state("order")
    mode: Floats = state("result_count", "order")
    projection: Floats = state("order")

    def step(self) -> None:
        if self.read(self.order):
            if self.age == 0:
                self.begin()
            for j in range(self.order):
                self.vector[j] = self.x[j]
            for j in range(self.order):
                self.x[j] += self.row_product(j)
            for i in range(self.result_count):
                self.results[i] = self.row_product(self.order + i) + self.bias[i]
            if self.order > 0 and self.age < self.startup:
                self.start_up()

    def begin(self) -> None:
        for j in range(self.order):
            self.x[j] = 0
            self.projection[j] = 0
            for i in range(self.result_count):
                self.mode[i, j] = self.C[i, j]

    def start_up(self) -> None:
        """Fit the free response, C A^age, to the first residuals, and take it out of the state."""
        for i in range(self.result_count):
            for j in range(self.width):
                self.vector[j] = 0
            for j in range(self.order):
                self.projection[j] += self.mode[i, j] * self.results[i]
                first = self.start[j]
                for at in range(first, self.start[j + 1]):
                    k = self.column[at] if self.scattered == 1 else at - first
                    self.vector[k] += self.mode[i, j] * self.entry[at]
            for j in range(self.order):
                self.mode[i, j] += self.vector[j]
            self.results[i] = math.nan
        self.age += 1
        if self.age == self.startup:
            for i in range(self.order):
                error = self.leftover[i]
                for j in range(self.order):
                    error += self.correction[i, j] * self.projection[j]
                self.x[i] -= error


class Sliding(Deviations):
    """The vector holds a window of samples, the oldest first."""

    history: int = size()
    vector: Floats = state("width")

    def slide(self) -> bool:
        """Take a sample in. Returns whether the window is full."""
        for j in range(self.history):
            self.vector[j] = self.vector[j + self.signal_count]
        if self.read(self.history):
            self.age = min(self.age + 1, self.startup + 1)
        return self.age > self.startup


class Window(Sliding):
    """Residuals that are linear in a sliding window of the signals."""

    bias: Floats = constant("result_count")

    def step(self) -> None:
        if self.slide():
            for i in range(self.result_count):
                self.results[i] = self.row_product(i) + self.bias[i]
