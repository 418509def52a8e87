"""Determinant and rank of lists of rows of polynomials.

Over the rationals the determinant is interpolated from FLINT's determinants at whole points, so
no intermediate is larger than the answer. With parameters it is Bareiss's elimination.
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import flint

from polydiag._support.progress import progress
from polydiag.algebra.polynomials._fields import RATIONALS, Field, Row
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import degree_of, transposed

_ARBITRARY_POINT = 7919


def value_at(
    rows: Sequence[Sequence[Any]], columns: int, point: int = _ARBITRARY_POINT
) -> flint.fmpq_mat:
    matrix, x = flint.fmpq_mat(len(rows), columns), flint.fmpz(point)
    for i, row in enumerate(rows):
        for j in compress(range(columns), row):
            matrix[i, j] = row[j](x)
    return matrix


def rank_of(rows: list[Row], columns: int, field: Field) -> int:
    full = min(len(rows), columns)
    if field is RATIONALS and value_at(rows, columns).rank() == full:
        return full  # one point can prove full rank, but never a deficiency
    return len(reduce_rows(rows, columns, field)[0])


def determinant_of(rows: list[Row], field: Field) -> Any:
    return _interpolated(rows) if field is RATIONALS else _bareiss(rows, field)


def _interpolated(rows: list[Row]) -> flint.fmpq_poly:
    size = len(rows)
    bound = min(sum(map(degree_of, side)) for side in (rows, transposed(rows, size)))
    result, vanishing = flint.fmpq_poly(), flint.fmpq_poly([1])
    with progress("Determinant", bound + 1) as advance:
        for point in range(-(bound // 2), bound - bound // 2 + 1):
            miss = value_at(rows, size, point).det() - result(point)
            result += vanishing * (miss / vanishing(point))
            vanishing *= flint.fmpq_poly([-point, 1])
            advance()
    return result


def _bareiss(rows: list[Row], field: Field) -> Any:
    previous, sign = field.poly([field.one]), 1
    while rows:
        first = next((i for i, row in enumerate(rows) if row[0]), None)
        if first is None:
            return field.poly([])
        (head, *top), sign = rows[first], sign * (-1) ** first
        rows = [
            [(head * a - row[0] * b) // previous for a, b in zip(row[1:], top, strict=True)]
            for row in rows[:first] + rows[first + 1 :]
        ]
        previous = head
    return previous * sign
