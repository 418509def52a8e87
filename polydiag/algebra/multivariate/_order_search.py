"""Polynomial left null vectors of a given order: Proposition 7 of Ploix and Adrot.

The product vanishes when the coefficient of each power product does, which is a linear system for
the coefficients sought. Only the unknowns linked to the constant term are ever listed, and the
system is solved exactly, by sparse elimination that takes the shortest equation first.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterator

import flint

from polydiag.algebra.multivariate._limits import Polynomial, TooLargeError
from polydiag.algebra.multivariate._matrix import MultivariateMatrix, ring

_BITS = 16  # a power product is one integer, with a field for each variable and one for the order
_MAX_STEPS = 200_000

Unknown = tuple[int, int]  # a packed power product, and a row of the matrix
Equation = dict[Unknown, flint.fmpq]


class OrderSearch:
    """The null vectors of one matrix, order after order, within one allowance of work."""

    def __init__(self, matrix: MultivariateMatrix, steps: float = _MAX_STEPS) -> None:
        self.matrix, self.steps = matrix, steps
        self.count = len(matrix.variables)
        self._spend(10 * matrix.size)
        # Subtracting power products clears a guard bit exactly where one does not divide the other.
        self.guards = sum(1 << (_BITS * field + _BITS - 1) for field in range(self.count))
        self.by_row: list[list[tuple[int, int]]] = [[] for _ in matrix.entries]
        self.by_column: list[list[tuple[int, int, flint.fmpq]]] = [
            [] for _ in range(matrix.shape[1])
        ]
        for row, entries in enumerate(matrix.entries):
            for column, entry in enumerate(entries):
                for powers, value in entry.terms():
                    fields = enumerate([*powers, sum(powers)])
                    packed = sum(int(power) << (_BITS * field) for field, power in fields)
                    self.by_row[row].append((packed, column))
                    self.by_column[column].append((packed, row, value))

    def solutions(self, order: int) -> list[list[Polynomial]]:
        """Null vectors of at most this order, with every constant term that is possible."""
        solved = list(self._eliminate(self._equations(order)))
        bound = {unknown for unknown, _ in solved}
        return [
            self._substitute(solved, (0, row))
            for row in range(self.matrix.shape[0])
            if (0, row) not in bound
        ]

    def _spend(self, steps: float) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise TooLargeError("the system for the projection's coefficients is past the limit")

    def _equations(self, order: int) -> list[Equation]:
        guards, ceiling = self.guards, (order + 1) << (_BITS * self.count)
        pending = [(0, row) for row in range(self.matrix.shape[0])]
        seen = set(pending)
        equations: dict[tuple[int, int], Equation] = {}
        while pending:
            product, row = pending.pop()
            self._spend(len(self.by_row[row]) / 4)
            for factor, column in self.by_row[row]:
                total = product + factor
                if (total, column) in equations:
                    continue
                self._spend(1 + len(self.by_column[column]) / 6)
                equation = equations[total, column] = {
                    (total - other, place): value
                    for other, place, value in self.by_column[column]
                    if ((total | guards) - other) & guards == guards and total - other < ceiling
                }
                if len(equation) == 1:
                    break  # the unknown is zero, so it links nothing else in
                pending += equation.keys() - seen
                seen.update(equation)
        return list(equations.values())

    def _eliminate(self, equations: list[Equation]) -> Iterator[tuple[Unknown, Equation]]:
        """Each unknown in terms of later ones. Constant terms are solved for last, so stay free."""
        uses: dict[Unknown, set[int]] = defaultdict(set)
        for number, equation in enumerate(equations):
            for unknown in equation:
                uses[unknown].add(number)
        queue = sorted((len(equation), number) for number, equation in enumerate(equations))
        while queue:
            length, number = heapq.heappop(queue)
            equation = equations[number]
            if not length or length != len(equation):
                continue
            equations[number] = {}
            for unknown in equation:
                uses[unknown].discard(number)
            pivot = min(
                equation, key=lambda x: (not x[0], x[0] >> (_BITS * self.count), len(uses[x]))
            )
            divisor = -equation.pop(pivot)
            solution = {unknown: value / divisor for unknown, value in equation.items()}
            yield pivot, solution
            for other in uses.pop(pivot):
                target = equations[other]
                factor = target.pop(pivot)
                self._spend(1 + len(solution) * (1 + factor.height_bits() / 300))
                for unknown, value in solution.items():
                    target[unknown] = target.get(unknown, 0) + factor * value
                    uses[unknown].add(other)
                    if not target[unknown]:
                        del target[unknown]
                        uses[unknown].discard(other)
                heapq.heappush(queue, (len(target), other))

    def _substitute(
        self, solved: list[tuple[Unknown, Equation]], free: Unknown
    ) -> list[Polynomial]:
        values = {free: flint.fmpq(1)}
        for unknown, solution in reversed(solved):
            if total := sum(value * values[x] for x, value in solution.items() if x in values):
                values[unknown] = total
        entries: list[dict[tuple[int, ...], flint.fmpq]] = [{} for _ in self.matrix.entries]
        for (product, row), value in values.items():
            powers = (product >> (_BITS * field) & (1 << _BITS) - 1 for field in range(self.count))
            entries[row][tuple(powers)] = value
        return [ring(self.count).from_dict(entry) for entry in entries]
