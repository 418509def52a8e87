"""The two exact back ends: the rationals, and rational functions of parameters.

A field makes scalars and polynomials, and does linear algebra on constant matrices. These are
numpy arrays of objects, which keep their shape when empty and can be sliced and stacked.
"""

import operator
import random
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import flint
import numpy as np
import sympy

from polydiag._support.errors import PolydiagError
from polydiag.algebra._limits import MOST_ENTRIES, require_shape
from polydiag.algebra.polynomials._parametric import ParametricPoly, Ratio, assume_nonzero

Constant = np.ndarray
Row = list[Any]
_PROBE_DIGITS = 60


class Field:
    """What both back ends share. `generators` are the sympy expressions treated as parameters."""

    generators: tuple[sympy.Expr, ...] = ()
    zero: Any
    one: Any
    add, multiply = staticmethod(operator.add), staticmethod(operator.mul)  # of two polynomials
    divide = staticmethod(divmod)

    def number(self, value: Any) -> Any:
        raise NotImplementedError

    def poly(self, coefficients: Sequence[Any]) -> Any:
        raise NotImplementedError

    def expression(self, scalar: Any) -> sympy.Expr:
        raise NotImplementedError

    def size(self, polynomial: Any) -> tuple[int, float]:
        """The number of coefficients, and the length of one in words of 64 bits or their like."""
        raise NotImplementedError

    def product(self, left: Constant, right: Constant) -> Constant:
        raise NotImplementedError

    def echelon(self, matrix: Constant) -> tuple[Constant, list[int]]:
        """The nonzero rows of the reduced echelon form, and their pivot columns."""
        raise NotImplementedError

    def times(self, right: Constant) -> Callable[[Constant], Constant]:
        """`product`, for many left factors."""
        return lambda left: self.product(left, right)

    def zeros(self, rows: int, columns: int) -> Constant:
        require_shape((rows, columns), "A matrix in this computation", 4 * MOST_ENTRIES)
        return np.full((rows, columns), self.zero, dtype=object)

    def identity(self, size: int) -> Constant:
        matrix = self.zeros(size, size)
        np.fill_diagonal(matrix, self.one)
        return matrix

    def constant(self, entries: Iterable[Any], rows: int, columns: int) -> Constant:
        return np.fromiter(entries, dtype=object, count=rows * columns).reshape(rows, columns)

    def kernel(self, matrix: Constant) -> Constant:
        """Columns that span the right null space."""
        reduced, pivots = self.echelon(matrix)
        free = others(pivots, matrix.shape[1])
        basis = self.identity(matrix.shape[1])[:, free]
        basis[pivots] = -reduced[:, free]
        return basis

    def solve(self, square: Constant, right: Constant) -> Constant | None:
        """`square`^-1 `right`, or None if `square` is singular."""
        size = len(square)
        reduced, pivots = self.echelon(np.hstack([square, right]))
        return reduced[:, size:] if pivots == list(range(size)) else None

    def to_sympy(self, matrix: Constant) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(*matrix.shape, [self.expression(x) for x in matrix.flat])


class Rationals(Field):
    zero, one = flint.fmpq(0), flint.fmpq(1)
    # The operators first try to convert their operands, which takes a third of their time.
    add = staticmethod(getattr(flint.fmpq_poly, "_add_", operator.add))
    multiply = staticmethod(getattr(flint.fmpq_poly, "_mul_", operator.mul))
    divide = staticmethod(getattr(flint.fmpq_poly, "_divmod_", divmod))

    def number(self, value: Any) -> flint.fmpq:
        return flint.fmpq(value)

    def poly(self, coefficients: Sequence[Any]) -> flint.fmpq_poly:
        return flint.fmpq_poly(list(coefficients))

    def expression(self, scalar: flint.fmpq) -> sympy.Expr:
        return sympy.Rational.from_coprime_ints(int(scalar.p), int(scalar.q))

    def size(self, polynomial: flint.fmpq_poly) -> tuple[int, float]:
        bits = max(polynomial.numer().height_bits(), polynomial.denom().bit_length())
        return len(polynomial), 1 + bits / 64

    def product(self, left: Constant, right: Constant) -> Constant:
        return self.times(right)(left)

    def times(self, right: Constant) -> Callable[[Constant], Constant]:
        factor = to_flint(right)
        return lambda left: from_flint(to_flint(left) * factor)

    def echelon(self, matrix: Constant) -> tuple[Constant, list[int]]:
        reduced, rank = to_flint(matrix).rref()
        rows = from_flint(reduced)[:rank]
        return rows, [next(j for j, x in enumerate(row) if x) for row in rows]


class Parameters(Field):
    def __init__(self, generators: tuple[sympy.Expr, ...]) -> None:
        self.generators = generators
        self.context = flint.fmpz_mpoly_ctx.get(("p", len(generators)), "lex")
        self.zero, self.one = self.number(0), self.number(1)
        self.gens = [Ratio(gen, self.one.numerator, self) for gen in self.context.gens()]
        self._probe = None if all(g.is_Symbol for g in generators) else _probe(generators)

    def number(self, value: Any) -> Ratio:
        value = flint.fmpq(value)
        return Ratio(self.context.constant(value.p), self.context.constant(value.q), self)

    def poly(self, coefficients: Sequence[Any]) -> ParametricPoly:
        return ParametricPoly(coefficients, self)

    def adopt(self, scalar: Any) -> Ratio:
        """A scalar of a field whose generators are among these."""
        if not isinstance(scalar, Ratio):
            return self.number(scalar)
        images = [self.gens[self.generators.index(g)].numerator for g in scalar.field.generators]
        parts = (scalar.numerator, scalar.denominator)
        top, bottom = (part.compose(*images, ctx=self.context) for part in parts)
        return Ratio(top, bottom, self)  # generators keep their order, so signs are kept too

    def polynomial_expression(self, polynomial: Any) -> sympy.Expr:
        return sympy.Add(
            *(
                sympy.Mul(
                    int(c), *(g ** int(k) for g, k in zip(self.generators, powers, strict=True))
                )
                for powers, c in polynomial.terms()
            )
        )

    def expression(self, scalar: Ratio) -> sympy.Expr:
        top, bottom = map(self.polynomial_expression, (scalar.numerator, scalar.denominator))
        return top / bottom

    def size(self, polynomial: ParametricPoly) -> tuple[int, float]:
        terms = max((scalar.size() for scalar in polynomial.terms), default=0)
        return len(polynomial.terms), 30 + 3 * terms  # the words that would take as long

    def require_nonzero(self, polynomial: Any) -> None:
        """Refuse a polynomial that an identity among the generators makes zero."""
        if self._probe is None or len(polynomial) < 2:
            return
        terms = [
            sympy.Mul(int(c), *(x ** int(k) for x, k in zip(self._probe, powers, strict=True)))
            for powers, c in polynomial.terms()
        ]
        if abs(sympy.Add(*terms).expand()) < max(abs(t.expand()) for t in terms) * 1e-45:
            opaque = ", ".join(str(g) for g in self.generators if not g.is_Symbol)
            raise PolydiagError(
                f"The answer depends on an identity among {opaque}, which are treated as "
                "independent parameters. Write the entries as rational functions of symbols."
            )

    def product(self, left: Constant, right: Constant) -> Constant:
        result = self.zeros(len(left), right.shape[1])
        for (i, k), factor in np.ndenumerate(left):
            if factor:
                result[i] += right[k] * factor
        return result

    def echelon(self, matrix: Constant) -> tuple[Constant, list[int]]:
        work, minor = matrix.copy(), self.one
        pivots: list[int] = []
        for column in range(work.shape[1]):
            top = len(pivots)
            candidates = [i for i in range(top, len(work)) if work[i, column]]
            if not candidates:
                continue
            best = min(candidates, key=lambda i: work[i, column].size())
            work[[top, best]] = work[[best, top]]
            minor *= work[top, column]
            work[top] *= work[top, column].inverse()
            for i in range(len(work)):
                if i != top and work[i, column]:
                    work[i] -= work[top] * work[i, column]
            pivots.append(column)
        assume_nonzero(minor)  # the result rests on this minor only, not on each pivot
        return work[: len(pivots)], pivots


RATIONALS = Rationals()


def field_of(generators: Iterable[sympy.Expr]) -> Field:
    ordered = tuple(sorted(set(generators), key=sympy.default_sort_key))
    return parameter_field(ordered) if ordered else RATIONALS


@lru_cache(maxsize=256)
def parameter_field(generators: tuple[sympy.Expr, ...]) -> Parameters:
    return Parameters(generators)


def _probe(generators: tuple[sympy.Expr, ...]) -> list[sympy.Expr] | None:
    """The generators' values at an arbitrary point, or None if they have no values."""
    draw = random.Random(0)
    symbols = sorted(sympy.Tuple(*generators).free_symbols, key=sympy.default_sort_key)
    point = {x: sympy.Rational(draw.randrange(10**8, 10**9), 10**9 + 7) for x in symbols}
    values = [g.xreplace(point).evalf(_PROBE_DIGITS) for g in generators]
    return values if all(value.is_finite and value.is_number for value in values) else None


def others(chosen: Iterable[int], count: int) -> list[int]:
    return sorted(set(range(count)) - set(chosen))


def to_flint(matrix: Constant) -> flint.fmpq_mat:
    return flint.fmpq_mat(*matrix.shape, matrix.ravel().tolist())


def from_flint(matrix: flint.fmpq_mat) -> Constant:
    return RATIONALS.constant(matrix.entries(), matrix.nrows(), matrix.ncols())
