"""Filters' covariances as square roots: P = U'U, with U upper triangular.

Only reflections and rotations change U (Bierman, Factorization Methods for Discrete Sequential
Estimation), so P cannot lose its sign:

    noise:     [U; G]             ->  [U; 0]                 P <- P + G'G
    a sensor:  [noise 0; U H' U]  ->  [sqrt(S) gain'; 0 U]   P <- P - gain gain'

where S = H P H' + noise^2 and gain = P H' / sqrt(S).
"""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.kalman._reading import Reading
from polydiag.programs.kernels import scratch, size, state

LANES = 4  # numbers that a processor takes at once
NEGLIGIBLE = 1e-30  # a variance whose inverse single precision can still hold


class Roots(Reading):
    """P is that of z = [uncertain parameters, two fault sizes, inputs, drifting signals, states].

    The states come last, so that a step in time disturbs only their corner of U.
    """

    uncertain: int = size()
    drifting: int = size()
    states: int = size()
    sources: int = size()
    filters: int = size(1)
    first_input: int = size("uncertain", 2)
    first_state: int = size("first_input", "inputs", "drifting")
    order: int = size("first_state", "states")
    most_pending: int = size(2, "inputs", "drifting", "states", "states", "sources")

    root: Floats = state("filters", "order", "order")
    pending_count: int = state(kind=int)

    pending: Floats = scratch("most_pending", "order")  # G
    reaching: Indices = scratch("most_pending", kind=int)  # the rows of G that a reflection moves
    normal: Floats = scratch("most_pending")
    row: Floats = scratch("order")
    gain: Floats = scratch("order")
    deviation: float = scratch()
    bare_deviation: float = scratch()  # what it would be if the parameters and sizes were known

    def new_row(self) -> int:
        """A row of zeros in G. P gains G'G at the next `absorb`."""
        for j in range(self.order):
            self.pending[self.pending_count, j] = 0
        self.pending_count += 1
        return self.pending_count - 1

    def add_noise(self, j: int, deviation: float) -> None:
        if deviation > 0:
            k = self.new_row()
            self.pending[k, j] = deviation

    def run_start(self, i: int) -> int:
        """Where a loop along row i may start, among its zeros, so that it fills whole vectors."""
        return max(i - (i + (LANES - 1) * self.order) % LANES, 0)

    def absorb(self, f: int, first: int, most: int) -> None:
        """P <- P + G'G, by a reflection for each column of G from `first` on.

        G has at `most` so many rows, by which an export bounds its operations.
        """
        for i in range(first, self.order):
            count = 0
            for k in range(min(self.pending_count, most)):
                self.reaching[count] = k
                count += int(self.pending[k, i] != 0)
            count = min(count, most)
            squares = 0.0
            for n in range(count):
                self.normal[n] = self.pending[self.reaching[n], i]
                squares += self.normal[n] * self.normal[n]
            if squares > NEGLIGIBLE:
                self.reflect(f, i, count, squares)
            for n in range(count):
                self.pending[self.reaching[n], i] = 0
        self.pending_count = 0

    def reflect(self, f: int, i: int, count: int, squares: float) -> None:
        """Move column i of G into row i of U. The mirror's normal is [top, normal]."""
        top = self.root[f, i, i]
        length = math.sqrt(top * top + squares)
        top += length if top > 0 else -length
        inverse = 1 / (length * abs(top))
        start = self.run_start(i)
        for j in range(start, self.order):
            self.row[j] = top * self.root[f, i, j]
        for n in range(count):
            for j in range(start, self.order):
                self.row[j] += self.normal[n] * self.pending[self.reaching[n], j]
        for j in range(start, self.order):
            self.row[j] *= inverse
            self.root[f, i, j] -= top * self.row[j]
        for n in range(count):
            for j in range(start, self.order):
                self.pending[self.reaching[n], j] -= self.normal[n] * self.row[j]

    def observe(self, f: int) -> None:
        """From `row` = U H' and `deviation` = noise, to `gain` and `deviation` = sqrt(S)."""
        variance = self.deviation * self.deviation
        for i in range(self.order):
            self.gain[i] = 0
        for i in range(self.order - 1, -1, -1):
            if i == self.first_input - 1:
                self.bare_deviation = self.deviation
            if self.row[i] != 0:
                variance += self.row[i] * self.row[i]
                length = math.sqrt(variance)
                cosine = self.deviation / length
                sine = self.row[i] / length
                self.deviation = length
                start = self.run_start(i)
                for j in range(start, self.order):
                    above = self.root[f, i, j]
                    self.root[f, i, j] = cosine * above - sine * self.gain[j]
                    self.gain[j] = cosine * self.gain[j] + sine * above
