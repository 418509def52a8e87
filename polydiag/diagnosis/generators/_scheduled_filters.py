"""Residuals of a linear plant whose coefficients follow some of the signals.

Each sample, the plant's matrices are worked out and, if they are continuous, held over the step.
A Kalman filter for each test then takes one step in square-root form, by an orthogonal Q:

    [C S   D W   0]       [L   0   0]      z = L^-1 (y - C x - Du u)
    [A S   B W   V] Q  =  [K   S+  0]      x+ = A x + Bu u + K z

W holds the deviations of the unknown signals, and V those of a slow drift of the state. What a
filter must decouple, and the first state, get a deviation of billions of times the noise. In that
limit z is the whitened parity relations of the time-varying plant, and zero in other directions,
and no rank is ever decided. The residuals are z, averaged.
"""

import math
from typing import ClassVar

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.programs.kernels import Kernel, constant, indices, program, scratch, size, state

TAYLOR_TERMS = 12
MOST_HALVINGS = 60
VAST_POWER = -0.625  # of the machine's epsilon: leakage and rounding are then both about 1e-10


class ScheduledKernel(Kernel):
    """The signals are the outputs, the inputs and the parameters.

    `plant` is [A, Bu, B; C, Du, D], into which the program writes its `entries`. `deviations` are
    those of the unknown signals in each filter, and are made vast where `decoupled` is 1.
    """

    states: int = size()
    outputs: int = size()
    inputs: int = size()
    parameters: int = size()
    unknowns: int = size()
    filters: int = size()
    varying: int = size()
    slots: int = size()
    signal_count: int = size("outputs", "inputs", "parameters")
    height: int = size("states", "outputs")
    width: int = size("states", "inputs", "unknowns")
    span: int = size("states", "states", "unknowns", "outputs")
    nominal: Floats = constant("height", "width")
    rows: Indices = indices("varying", below="height")
    columns: Indices = indices("varying", below="width")
    coefficients = program("slots", "parameters", "varying")
    hold: float = constant()  # the step of a continuous plant, or 0
    offset: Floats = constant("signal_count")
    deviations: Floats = constant("filters", "unknowns")
    decoupled: Indices = indices("filters", "unknowns", below=2)
    first: Floats = constant("states")
    drift: Floats = constant("states")
    fading: float = constant()

    running: int = state(kind=int)
    moving: int = state(kind=int)
    vast: float = state()
    memory: Floats = state("slots")
    point: Floats = state("parameters")
    plant: Floats = state("height", "width")
    x: Floats = state("filters", "states")
    S: Floats = state("filters", "states", "states")
    average: Floats = state("filters", "outputs")

    entries: Floats = scratch("varying")
    array: Floats = scratch("height", "span")
    held: Floats = scratch("states", "width")
    term: Floats = scratch("states", "width")
    z: Floats = scratch("height")

    def step(self) -> None:
        complete = True
        for i in range(self.signal_count):
            complete = complete and math.isfinite(self.signals[i])
        if complete:
            self.follow()
            if self.running == 0:
                self.begin()
            for f in range(self.filters):
                complete = self.filtered(f) and complete
        for i in range(self.result_count):
            self.results[i] = self.residual(i) if complete else math.nan
        self.running = 1 if complete else 0

    def residual(self, i: int) -> float:
        known = i < self.filters * self.outputs
        return self.average[i // self.outputs, i % self.outputs] if known else math.nan

    def begin(self) -> None:
        epsilon = 1.0
        for _ in range(MOST_HALVINGS):
            if 1 + epsilon / 2 > 1:
                epsilon /= 2
        self.vast = math.exp(VAST_POWER * math.log(epsilon))
        for f in range(self.filters):
            for i in range(self.outputs):
                self.average[f, i] = 0
            for i in range(self.states):
                self.x[f, i] = 0
                for j in range(self.states):
                    self.S[f, i, j] = self.vast * self.first[i] if i == j else 0

    def follow(self) -> None:
        """Work the plant out anew if a parameter has moved, or has just stopped moving."""
        moved = self.running == 0
        for i in range(self.parameters):
            value = self.signals[self.outputs + self.inputs + i]
            moved = moved or value != self.point[i]
            self.point[i] = value
        if not moved and self.moving == 0:
            return
        self.moving = 1 if moved else 0
        self.coefficients(self.memory, self.point, self.entries)
        for i in range(self.height):
            for j in range(self.width):
                self.plant[i, j] = self.nominal[i, j]
        for i in range(self.varying):
            self.plant[self.rows[i], self.columns[i]] = self.entries[i]
        if self.hold > 0:
            self.sample()

    def sample(self) -> None:
        """The top rows of exp([A, B; 0, 0] dt) - I by Taylor's series, scaled and squared."""
        norm = 0.0
        for i in range(self.states):
            for j in range(self.states):
                norm += abs(self.plant[i, j])
        h = self.hold
        halvings = 0
        for _ in range(MOST_HALVINGS):
            if norm * h > 0.25:
                h /= 2
                halvings += 1
        for i in range(self.states):
            for j in range(self.width):
                self.held[i, j] = self.plant[i, j] * h
        for k in range(TAYLOR_TERMS, 1, -1):
            for i in range(self.states):
                for j in range(self.width):
                    total = 0.0
                    for m in range(self.states):
                        total += self.plant[i, m] * self.held[m, j]
                    self.term[i, j] = (self.plant[i, j] + total / k) * h
            self.keep_term()
        for _ in range(halvings):
            for i in range(self.states):
                for j in range(self.width):
                    total = 2 * self.held[i, j]
                    for m in range(self.states):
                        total += self.held[i, m] * self.held[m, j]
                    self.term[i, j] = total
            self.keep_term()
        for i in range(self.states):
            for j in range(self.width):
                self.plant[i, j] = self.held[i, j] + 1 if i == j else self.held[i, j]

    def keep_term(self) -> None:
        for i in range(self.states):
            for j in range(self.width):
                self.held[i, j] = self.term[i, j]

    def filtered(self, f: int) -> bool:
        """One step of one filter. False where its numbers are no longer finite."""
        used = self.fill(f)
        for i in range(self.height):
            self.reflect(i, used)
        for i in range(self.height):
            total = self.z[i]
            if i < self.outputs:
                total = self.signals[i] - self.offset[i] - total
                for j in range(i):
                    total -= self.array[i, j] * self.z[j]
                self.z[i] = total / self.array[i, i] if self.array[i, i] != 0 else math.nan
                fresh = math.sqrt(1 - self.fading * self.fading) * self.z[i]
                self.average[f, i] = self.fading * self.average[f, i] + fresh
                total = self.z[i]
            else:
                for j in range(self.outputs):
                    total += self.array[i, j] * self.z[j]
                self.x[f, i - self.outputs] = total
                for j in range(self.states):
                    self.S[f, i - self.outputs, j] = self.array[i, self.outputs + j]
            if not math.isfinite(total):
                return False
        return True

    def fill(self, f: int) -> int:
        """The array, with the outputs' rows first, and the predictions in z. Gives its width."""
        n = self.states
        used = 0
        for i in range(self.height):
            row = (i + n) % self.height
            total = 0.0
            for j in range(self.span):
                self.array[i, j] = 0
            for j in range(n):
                total += self.plant[row, j] * self.x[f, j]
                for m in range(j, n):
                    self.array[i, j] += self.plant[row, m] * self.S[f, m, j]
            for j in range(self.outputs, self.outputs + self.inputs):
                total += self.plant[row, n + j - self.outputs] * (self.signals[j] - self.offset[j])
            self.z[i] = total
            if row < n:
                self.array[i, n + row] = self.drift[row]
            used = 2 * n
            for j in range(self.unknowns):
                if self.deviations[f, j] != 0:
                    scale = self.vast if self.decoupled[f, j] == 1 else 1.0
                    column = n + self.inputs + j
                    self.array[i, used] = self.plant[row, column] * self.deviations[f, j] * scale
                    used += 1
        return max(used, self.height)

    def reflect(self, i: int, used: int) -> None:
        """Clear row i beyond its diagonal. The largest column leads, or small ones would drown."""
        lead = i
        squares = 0.0
        for j in range(i, used):
            squares += self.array[i, j] * self.array[i, j]
            if abs(self.array[i, j]) > abs(self.array[i, lead]):
                lead = j
        if not squares > 0:
            return
        sign = -1.0 if self.array[i, lead] < 0 else 1.0
        for r in range(i, self.height):
            value = self.array[r, lead]
            self.array[r, lead] = self.array[r, i]
            self.array[r, i] = sign * value
        norm = math.sqrt(squares)
        self.array[i, i] += norm
        for r in range(i + 1, self.height):
            total = 0.0
            for j in range(i, used):
                total += self.array[r, j] * self.array[i, j]
            total /= norm * self.array[i, i]
            for j in range(i, used):
                self.array[r, j] -= total * self.array[i, j]
            self.array[r, i] = -self.array[r, i]
        for j in range(i, used):
            self.array[i, j] = norm if j == i else 0


class ScheduledFilters(KernelGenerator):
    kind: ClassVar[str] = "scheduled_filters"
    kernel = ScheduledKernel
