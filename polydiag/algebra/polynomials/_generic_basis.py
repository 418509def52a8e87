"""Null bases in symbolic parameters, with the values at which they stop being right.

The ordinary algorithm runs over the field of rational functions, and every minor and divisor that
it relies on is recorded. At values where none of these vanishes, the same steps apply to the
numbers, so the substituted result is the result for the substituted matrix.
"""

from dataclasses import dataclass
from typing import Any

import sympy

from polydiag._support.text import Printable, printable
from polydiag.algebra.polynomials._fields import RATIONALS
from polydiag.algebra.polynomials._null_basis import left_null_basis
from polydiag.algebra.polynomials._parametric import Ratio, recording_divisors
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, alike
from polydiag.algebra.polynomials._reduction import Pivot, popov_rows


@dataclass(frozen=True, repr=False)
class GenericBasis(Printable):
    """A minimal basis that is polynomial in the parameters, and where it may degenerate.

    `conditions` are irreducible polynomials in the parameters. While none of them is zero,
    substituting values in `matrix` gives a minimal basis with the same degrees. Where one is zero,
    the basis may lose rows, miss some, or be of needlessly high degree: compute it anew there.
    """

    matrix: PolyMatrix
    conditions: tuple[sympy.Expr, ...]

    def __str__(self) -> str:
        provisos = (f"\nprovided {printable(condition)} != 0" for condition in self.conditions)
        return f"{self.matrix}{''.join(provisos)}"


def generic_null_basis(matrix: Any, *, times: Any = None, pivot: Pivot = "last") -> GenericBasis:
    """The minimal left null basis of a matrix with parameters, and its conditions.

    Parameters
    ----------
    matrix, pivot
        As for `left_null_basis`. The rows are those of its Popov form, cleared of denominators.
    times
        A matrix P. With it, the result is a row-reduced basis of the polynomial combinations of
        the rows of N P. This eliminates x from `matrix` x = P w, leaving the relations among w.
    """
    M, *after = alike(matrix, *([] if times is None else [times]))
    with recording_divisors() as divisors:
        basis = left_null_basis(M, pivot=pivot)
        for P in after:
            image = basis @ P
            basis = image._with(popov_rows(image._rows(), P.shape[1], M._field, pivot)[0])
    if M._field is RATIONALS:
        return GenericBasis(basis.primitive(), ())
    given = [x for part in (M, *after) for constant in part._constants() for x in constant.flat]
    return GenericBasis(basis.primitive(), _conditions(divisors, given, M._field))


def _conditions(divisors: list[Ratio], given: list[Ratio], field: Any) -> tuple[sympy.Expr, ...]:
    factors: list[Any] = []
    polynomials = [x.denominator for x in given] + [x.numerator for x in divisors]
    for polynomial in sorted(polynomials, key=len):
        for known in factors:  # dividing is much cheaper than factoring again
            while not polynomial.is_constant() and not (parts := divmod(polynomial, known))[1]:
                polynomial = parts[0]
        factors += [factor for factor, _ in polynomial.factor()[1]]
    for factor in factors:
        field.require_nonzero(factor)
    expressions = (field.polynomial_expression(factor) for factor in factors)
    varying = (expression for expression in expressions if expression.free_symbols)
    return tuple(sorted(varying, key=sympy.default_sort_key))
