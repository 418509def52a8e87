"""The two ways in which a filter knows its plant. Each fills `sensed` and `change` at `point`."""

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.kalman._filters import Filters
from polydiag.programs.kernels import constant, indices, program, scratch, size, state

MOST_DOUBLINGS = 60
TAYLOR_ORDER = 6
INPUT_RANGE = 3.5  # in an input's unit, which is its standard deviation in the log


class BilinearPlant(Filters):
    """A sampled linear plant whose matrices are linear in its parameters.

    Each row is a sum of terms, weight * point[left] * point[right]; `right` is often the 1.
    """

    sensor_terms: int = size()
    state_terms: int = size()
    terms: int = size("sensor_terms", "state_terms")
    sensor_of: Indices = indices("sensor_terms", below="outputs")
    state_of: Indices = indices("state_terms", below="states")
    factors: Indices = indices("terms", 2, below="width")
    weight: Floats = constant("terms")

    def sense(self) -> None:
        for y in range(self.outputs):
            for j in range(self.width):
                self.sensed[y, j] = 0
        for term in range(self.sensor_terms):
            y = self.sensor_of[term]
            left = self.factors[term, 0]
            right = self.factors[term, 1]
            slope = self.weight[term] * self.point[right]
            self.sensed[y, self.one] += slope * self.point[left]
            if left != self.one:
                self.sensed[y, left] += slope
            if right != self.one:
                self.sensed[y, right] += self.weight[term] * self.point[left]

    def advance(self) -> None:
        for x in range(self.states):
            for j in range(self.width):
                self.change[x, j] = 0
        for term in range(self.sensor_terms, self.terms):
            x = self.state_of[term - self.sensor_terms]
            left = self.factors[term, 0]
            right = self.factors[term, 1]
            slope = self.weight[term] * self.point[right]
            self.change[x, self.one] += slope * self.point[left]
            if left != self.one:
                self.change[x, left] += slope
            if right != self.one:
                self.change[x, right] += self.weight[term] * self.point[left]


class ProgramPlant(Filters):
    """A plant whose two programs give its outputs and its rates, then their slopes, then a 0.

    The programs work in the model's units: argument = origin + scale * point[column]. Time
    advances by the exponential Rosenbrock-Euler step,

        x <- x + h phi(h J) rate,    phi(A) = (exp(A) - I) / A,

    which is exact for linear equations, and stable however stiff they are. With no substeps the
    model is discrete, and phi is I.
    """

    argument_count: int = size()
    sensor_slopes: int = size()
    rate_slopes: int = size()
    sensor_cells: int = size()
    rate_cells: int = size()
    substeps: int = size()
    reading_count: int = size("outputs", "sensor_slopes", 1)
    rate_count: int = size("states", "rate_slopes", 1)
    interval: float = constant()
    origin: Floats = constant("argument_count")
    scale: Floats = constant("argument_count")
    column: Indices = indices("argument_count", below="width")
    state_unit: Floats = constant("states")
    sensor_row: Indices = indices("sensor_slopes", below="outputs")
    sensor_argument: Indices = indices("sensor_slopes", below="argument_count")
    rate_row: Indices = indices("rate_slopes", below="states")
    rate_argument: Indices = indices("rate_slopes", below="argument_count")
    sensors = program("sensor_cells", "argument_count", "reading_count")
    dynamics = program("rate_cells", "argument_count", "rate_count")

    sensor_memory: Floats = state("sensor_cells")
    rate_memory: Floats = state("rate_cells")
    arguments: Floats = scratch("argument_count")
    readings: Floats = scratch("reading_count")
    rates: Floats = scratch("rate_count")
    slopes: Floats = scratch("states", "width")
    square: Floats = scratch(4, "states", "states")  # A, phi(A), and two products

    def stride(self, usual: float, absence: int) -> float:
        """At most its range: wilder estimates would carry the states far from the truth."""
        return min(absence * usual, max(usual, INPUT_RANGE))

    def unscale(self) -> None:
        for a in range(self.argument_count):
            self.arguments[a] = self.origin[a] + self.scale[a] * self.point[self.column[a]]

    def sense(self) -> None:
        self.unscale()
        self.sensors(self.sensor_memory, self.arguments, self.readings)
        for y in range(self.outputs):
            for j in range(self.one):
                self.sensed[y, j] = 0
            self.sensed[y, self.one] = (self.readings[y] - self.centre[y]) / self.unit[y]
        for k in range(self.sensor_slopes):
            y = self.sensor_row[k]
            a = self.sensor_argument[k]
            if self.scale[a] != 0:
                slope = self.readings[self.outputs + k] * self.scale[a]
                self.sensed[y, self.column[a]] = slope / self.unit[y]

    def advance(self) -> None:
        for x in range(self.states):
            for j in range(self.width):
                self.change[x, j] = 0
        for substep in range(max(self.substeps, 1)):
            self.linearize()
            if substep > 0:  # the chain rule, through the substeps so far
                for x in range(self.states):
                    for k in range(self.states):
                        slope = self.square[0, x, k]
                        if slope != 0:
                            for j in range(self.one):
                                self.slopes[x, j] += slope * self.change[k, j]
            self.integrate()
            for x in range(self.states):
                for k in range(self.states):
                    weight = self.square[1, x, k]
                    if weight != 0:
                        for j in range(self.width):
                            self.change[x, j] += weight * self.slopes[k, j]
                at = self.first_state + x
                reached = self.row[at] + self.change[x, self.one]
                self.point[at] = min(max(reached, self.lowest[x]), self.highest[x])

    def linearize(self) -> None:
        """slopes <- h [dRate/dPoint, rate] and A <- h J. `row` keeps where the sample began."""
        self.unscale()
        self.dynamics(self.rate_memory, self.arguments, self.rates)
        h = self.interval / max(self.substeps, 1)
        for x in range(self.states):
            for j in range(self.one):
                self.slopes[x, j] = 0
            self.slopes[x, self.one] = h * self.rates[x] / self.state_unit[x]
            if self.change[x, self.one] == 0:
                self.row[self.first_state + x] = self.point[self.first_state + x]
        for k in range(self.rate_slopes):
            x = self.rate_row[k]
            a = self.rate_argument[k]
            if self.scale[a] != 0:
                slope = h * self.rates[self.states + k] * self.scale[a]
                self.slopes[x, self.column[a]] = slope / self.state_unit[x]
        for x in range(self.states):
            for k in range(self.states):
                self.square[0, x, k] = self.slopes[x, self.first_state + k]

    def integrate(self) -> None:
        """phi(A), by a Taylor series for a small part of A, and phi(2A) = phi + A phi phi / 2."""
        norm = 0.0
        for x in range(self.states):
            total = 0.0
            for k in range(self.states):
                total += abs(self.square[0, x, k])
                self.square[1, x, k] = float(x == k)
            norm = max(norm, total)
        if self.substeps == 0:
            return
        part = 1.0
        doublings = 0
        for _ in range(MOST_DOUBLINGS):
            if norm * part > 0.5:
                part *= 0.5
                doublings += 1
        for power in range(TAYLOR_ORDER, 1, -1):
            self.multiply(0, 2, part / power)
            for x in range(self.states):
                for k in range(self.states):
                    self.square[1, x, k] = self.square[2, x, k]
                self.square[1, x, x] += 1
        for _ in range(doublings):
            self.multiply(0, 2, part)
            self.multiply(2, 3, 0.5)
            part *= 2
            for x in range(self.states):
                for k in range(self.states):
                    self.square[1, x, k] += self.square[3, x, k]

    def multiply(self, left: int, into: int, factor: float) -> None:
        """square[into] <- factor square[left] phi."""
        for x in range(self.states):
            for j in range(self.states):
                self.square[into, x, j] = 0
            for k in range(self.states):
                weight = factor * self.square[left, x, k]
                if weight != 0:
                    for j in range(self.states):
                        self.square[into, x, j] += weight * self.square[1, k, j]
