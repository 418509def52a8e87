"""Operations on lists of rows of polynomials, which is what the algorithms work on."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import flint

from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field, Row
from polydiag.algebra.polynomials._parametric import Ratio


def degree_of(row: Sequence[Any]) -> int:
    """The highest degree in a row, and -1 for a zero row."""
    return max((entry.degree() for entry in row), default=-1)


def identity_rows(size: int, field: Field) -> list[Row]:
    one, zero = field.poly([field.one]), field.poly([])
    return [[one if i == j else zero for j in range(size)] for i in range(size)]


def transposed(rows: Sequence[Sequence[Any]], columns: int) -> list[Row]:
    return [[row[j] for row in rows] for j in range(columns)]


def minus_multiple(row: Row, factor: Any, other: Row) -> Row:
    if not factor:
        return row
    return [a - b * factor if b else a for a, b in zip(row, other, strict=True)]


def divided(row: Row, scalar: Any, field: Field) -> Row:
    inverse = field.one / scalar
    return [entry * inverse for entry in row]


def leading_matrix(rows: Sequence[Sequence[Any]], columns: int, field: Field) -> Constant:
    """The coefficients of each row's highest power, in the first `columns` columns."""
    tops = [max(degree_of(row[:columns]), 0) for row in rows]
    entries = (x[top] for row, top in zip(rows, tops, strict=True) for x in row[:columns])
    return field.constant(entries, len(rows), columns)


def content(row: Sequence[Any], field: Any) -> Any:
    """The scalar that leaves a row whole and without a common factor when divided out."""
    if field is RATIONALS:
        top = reduce(flint.fmpz.gcd, (entry.numer().content() for entry in row), flint.fmpz(0))
        return flint.fmpq(top or 1, _common_denominator(row))
    top, bottom = field.zero.numerator, field.one.numerator
    for scalar in (scalar for entry in row for scalar in entry.coeffs()):
        top = top.gcd(scalar.numerator)
        bottom *= scalar.denominator / bottom.gcd(scalar.denominator)
    return field.one if top.is_zero() else Ratio(top, bottom, field)


def primitive(row: Row, field: Field) -> Row:
    scale = content(row, field)
    return row if scale == 1 else [entry * scale**-1 for entry in row]


def _common_denominator(row: Sequence[flint.fmpq_poly]) -> flint.fmpz:
    return reduce(flint.fmpz.lcm, (entry.denom() for entry in row), flint.fmpz(1))


def _whole(row: Sequence[flint.fmpq_poly]) -> tuple[Row, flint.fmpz]:
    scale = _common_denominator(row)
    return [entry.numer() * (scale // entry.denom()) for entry in row], scale


def _dot(row: Sequence[Any], column: Sequence[Any], zero: Any) -> Any:
    return sum((a * b for a, b in zip(row, column, strict=True) if b and a), zero)


def multiply(rows: Sequence[Sequence[Any]], columns: list[Row], field: Field) -> list[Row]:
    """The product of a matrix given by rows and one given by columns."""
    if field is not RATIONALS:
        return [[_dot(row, column, field.poly([])) for column in columns] for row in rows]
    zero, right = flint.fmpz_poly(), [_whole(column) for column in columns]
    return [  # in integers, so that each entry costs one gcd and not one a term
        [flint.fmpq_poly(_dot(row, column, zero), a * b) for column, b in right]
        for row, a in map(_whole, rows)
    ]
