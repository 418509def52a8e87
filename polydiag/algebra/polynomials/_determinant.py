"""Determinant and rank of lists of rows of polynomials.

Over the rationals the determinant is interpolated from FLINT's determinants at whole points, so
no intermediate is larger than the answer. With parameters, or degrees above the size, it is
Bareiss's elimination.
"""

import operator
from collections.abc import Sequence
from itertools import compress, count
from typing import Any

import flint

from polydiag._support.progress import progress
from polydiag.algebra._bareiss import bareiss
from polydiag.algebra._limits import Work
from polydiag.algebra.polynomials._fields import RATIONALS, Field, Row
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import cost_of, degree_of, mean_size, transposed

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
    if field is RATIONALS:
        whole = value_at(rows, columns).numer_denom()[0]
        if flint.nmod_mat(whole, 2**61 - 1).rank() == full:
            return full  # one point and one prime can prove full rank, but never a deficiency
    return len(reduce_rows(rows, columns, field)[0])


def determinant_of(rows: list[Row], field: Field) -> Any:
    size = len(rows)
    bound = min(sum(map(degree_of, side)) for side in (rows, transposed(rows, size)))
    return (
        _interpolated(rows, bound)
        if field is RATIONALS and bound <= size**2
        else _bareiss(rows, field)
    )


def _interpolated(rows: list[Row], bound: int) -> flint.fmpq_poly:
    size = len(rows)
    words = 1 + size * (mean_size(rows, RATIONALS)[1] - 1) + bound * bound.bit_length() / 64
    at_a_point = size**2 * (700 + 12 * words + 15 * size) + bound * words * 30
    Work("The determinant").spend((bound + 1) * at_a_point)
    result, vanishing = flint.fmpq_poly(), flint.fmpq_poly([1])
    with progress("Determinant", bound + 1) as advance:
        for point in range(-(bound // 2), bound - bound // 2 + 1):
            miss = value_at(rows, size, point).det() - result(point)
            result += vanishing * (miss / vanishing(point))
            vanishing *= flint.fmpq_poly([-point, 1])
            advance()
    return result


def _bareiss(rows: list[Row], field: Field) -> Any:
    total = 2 * len(rows) ** 3 // 3 + 1
    work, products = Work("The determinant"), count(total, -1)

    def times(a: Any, b: Any) -> Any:
        length, words = map(operator.add, field.size(a), field.size(b))
        left = next(products)  # the minors grow, which makes the later products dearer
        work.spend(length.bit_length() * cost_of(length, words), left * (1 + 2 * left / total))
        return a * b

    return bareiss(rows, field.poly([field.one]), times, field.size)
