"""A `SetTest` for one window at a time. `algebra.zonotopes` has the same search for many."""

import math

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators._filter_kernels import Sliding
from polydiag.programs.kernels import constant, indices, scratch, size

STRIPS, SIMPLEX = 1, 2


class Gauge(Sliding):
    """The signed distance of zero from the values that uncertain parity relations can take.

    Each piece of the parameters' box gives a zonotope, whose centre, generators and sides are rows
    of the matrix times the window. Its margins cover the rounding of this code's own type, and so
    hold for no narrower one.
    """

    relations: int = size()
    pieces: int = size()
    forms: int = size()
    columns: int = size()
    lines: int = size()
    pivots: int = size()
    least_width: float = constant()
    nudge: float = constant()
    nudges: Floats = constant("columns")
    first_form: Indices = indices("pieces", below="forms")
    form_count: Indices = indices("pieces", below="forms")
    column_count: Indices = indices("pieces", below="columns")
    search: Indices = indices("pieces", below=3)
    axis: Indices = indices("forms", below="relations")  # along which a side widens the box
    margin: Floats = constant("pieces", "relations", "width")

    centre: Floats = scratch("relations")
    radius: Floats = scratch("relations")
    edges: Floats = scratch("columns", "relations")  # the axes, and then the generators
    direction: Floats = scratch("relations")
    basic: Floats = scratch("relations")
    tableau: Floats = scratch("lines", "columns")

    def step(self) -> None:
        if self.slide():
            self.vector[self.width - 1] = 1
            least = math.inf
            for piece in range(self.pieces):
                self.enclose(piece)
                least = self.gauge(piece, least)
            self.results[0] = least - 1

    def enclose(self, piece: int) -> None:
        form = self.first_form[piece]
        for i in range(self.relations):
            self.centre[i] = self.row_product(form + i)
            self.radius[i] = 0
            for j in range(self.width):
                self.radius[i] += self.margin[piece, i, j] * abs(self.vector[j])
            for j in range(self.relations):
                self.edges[j, i] = float(i == j)
            for j in range(self.relations, self.column_count[piece]):
                row = form + (j - self.relations + 1) * self.relations + i
                self.edges[j, i] = self.row_product(row)
        sides = (self.column_count[piece] - self.relations + 1) * self.relations
        for at in range(form + sides, form + self.form_count[piece]):
            self.radius[self.axis[at]] += abs(self.row_product(at))

    def gauge(self, piece: int, least: float) -> float:
        """The factor by which a piece must grow to reach zero, or `least` if that is less."""
        count = self.column_count[piece]
        first = 0
        for i in range(self.relations):  # the box's own test, which also sets the units
            extent = self.radius[i]
            for j in range(self.relations, count):
                extent += abs(self.edges[j, i])
            if not (math.isfinite(extent) and math.isfinite(self.centre[i])):
                return math.nan
            self.centre[i] /= extent
            self.radius[i] /= extent
            for j in range(self.relations, count):
                self.edges[j, i] /= extent
            if abs(self.centre[i]) > abs(self.centre[first]):
                first = i
        ratio = abs(self.centre[first])
        if ratio > 0 and ratio < least:
            found = 0.0
            if self.relations <= 3 and self.search[piece] == STRIPS:
                found = self.strips(count)
            if self.search[piece] == SIMPLEX:
                found = self.simplex(count, first)
            ratio = max(ratio, found)
        return min(least, ratio)

    def along(self, count: int) -> float:
        """How far the zonotope must grow to reach zero along the direction. Any one is safe."""
        reach = 0.0
        extent = self.least_width
        for i in range(self.relations):
            extent += abs(self.direction[i]) * self.radius[i]
            reach += self.direction[i] * self.centre[i]
        for j in range(self.relations, count):
            total = 0.0
            for i in range(self.relations):
                total += self.direction[i] * self.edges[j, i]
            extent += abs(total)
        return abs(reach) / extent

    def strips(self, count: int) -> float:
        best = 0.0
        for j in range(self.relations, count):
            if self.relations == 2:
                self.direction[0] = self.edges[j, 1]
                self.direction[1] = -self.edges[j, 0]
                best = max(best, self.along(count))
            else:
                for other in range(j):
                    for i in range(3):
                        a = (i + 1) % 3
                        b = (i + 2) % 3
                        self.direction[i] = self.edges[other, a] * self.edges[j, b]
                        self.direction[i] -= self.edges[other, b] * self.edges[j, a]
                    best = max(best, self.along(count))
        return best

    def simplex(self, count: int, first: int) -> float:
        """Walk from facet to facet, starting from the axis `first`.

        The tableau ends with each column's product with the direction, and that nudged off ties.
        """
        for j in range(count):
            norm = 0.0
            product = self.edges[j, first]
            for i in range(self.relations):
                norm += abs(self.edges[j, i])
                share = self.centre[i] / self.centre[first]
                self.tableau[i, j] = self.edges[j, i] - share * product
            self.tableau[self.relations, j] = product
            self.tableau[self.lines - 1, j] = product + norm * (self.nudge * self.nudges[j])
        for i in range(self.relations):
            self.basic[i] = self.radius[i]
        for _ in range(1, self.pivots):
            if not self.pivot(count):
                break
        for i in range(self.relations):
            self.direction[i] = self.tableau[self.relations, i]
        return self.along(count)

    def weight(self, column: int) -> float:
        return self.radius[column] if column < self.relations else 1.0

    def pivot(self, count: int) -> bool:
        """Returns whether there was a better facet to move to."""
        merit = self.nudge
        descent = 0.0
        leaving = -1
        for i in range(self.relations):
            slope = 0.0
            norm = self.least_width
            for j in range(count):
                term = self.weight(j) * self.tableau[i, j]
                cost = self.tableau[self.lines - 1, j]
                slope += term if cost > 0 else -term if cost < 0 else 0.0
                norm += abs(term)
            if (abs(slope) - self.basic[i]) / norm > merit:
                merit = (abs(slope) - self.basic[i]) / norm
                descent = slope
                leaving = i
        entering = -1 if leaving < 0 else self.median(count, leaving, descent)
        if entering >= 0:
            divisor = self.tableau[leaving, entering]
            for j in range(count):
                self.tableau[leaving, j] /= divisor
            for i in range(self.lines):
                factor = self.tableau[i, entering]
                if i != leaving:
                    for j in range(count):
                        self.tableau[i, j] -= factor * self.tableau[leaving, j]
            self.basic[leaving] = self.weight(entering)
        return entering >= 0

    def median(self, count: int, row: int, slope: float) -> int:
        """The column whose change of sign ends the descent along a row, or -1."""
        excess = abs(slope) - self.basic[row]
        passed = 0.0
        for _ in range(count):
            nearest = math.inf
            climb = 0.0
            entering = -1
            for j in range(count):
                entry = self.tableau[row, j] if slope > 0 else -self.tableau[row, j]
                step = self.tableau[self.lines - 1, j] / entry if abs(entry) > 0 else 0.0
                if step > passed and step <= nearest:
                    if step < nearest:
                        nearest = step
                        entering = j
                        climb = 0
                    climb += 2 * self.weight(j) * abs(entry)
            excess -= climb
            if entering < 0 or excess <= 0:
                return entering
            passed = nearest
        return -1
