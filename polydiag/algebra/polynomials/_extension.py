"""Matrices [W, R] in which W steers the work, and the columns of R ride along."""

from functools import reduce
from typing import Any

from polydiag.algebra.polynomials._determinant import determinant_of
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, alike
from polydiag.algebra.polynomials._reduction import in_popov_form, pivot_of, popov_rows


def steered_popov(matrix: PolyMatrix, columns: int) -> PolyMatrix:
    """U [W, R], with U W the nonzero rows of the Popov form, pivots first, of W's `columns`."""
    rows = matrix._rows()
    if in_popov_form([row[:columns] for row in rows], "first"):
        return matrix
    return matrix._with(popov_rows(rows, columns, matrix._field, "first")[0])


def extension(matrix: PolyMatrix, general: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
    """T R as numerators and a column of denominators, where ``matrix = T W`` for a rational T.

    `general` is ``[W, R]`` from `steered_popov`. Cramer's rule finds T from W's pivot columns.
    It is diagonal where `matrix` is a Popov form of the same degrees, but for its rows' scales.
    """
    matrix, general = alike(matrix, general)
    field, known, basis = matrix._field, matrix.shape[1], general._rows()
    pivots = [pivot_of(row[:known], "first") for row in basis]
    one, riding = field.poly([field.one]), general.shape[1] - known
    if matrix.row_degrees == general[:, :known].row_degrees:
        pairs = zip(matrix._rows(), basis, pivots, strict=True)
        tops = [[x * row[j].leading_coefficient() for x in own[known:]] for row, own, j in pairs]
        return matrix._with(tops, riding), matrix._with([[one] for _ in tops], 1)
    square = [[row[j] for j in pivots] for row in basis]
    whole, fractions = determinant_of(square, field), []
    for row in matrix._rows():
        cut = [row[j] for j in pivots]
        weights = [
            determinant_of([*square[:i], cut, *square[i + 1 :]], field) for i in range(len(basis))
        ]
        *weights, bottom = _coprime([*weights, whole])
        top = matrix._with([weights], len(basis)) @ general[:, known:]
        fractions.append(_coprime([*top._rows()[0], bottom]))
    both = matrix._with(fractions, riding + 1)
    return both[:, :riding], both[:, riding:]


def _coprime(entries: list[Any]) -> list[Any]:
    """Without their common factor, and with the last one monic."""
    common = reduce(lambda a, b: a.gcd(b), reversed(entries))
    entries = [entry // common for entry in entries]
    return [entry / entries[-1].leading_coefficient() for entry in entries]
