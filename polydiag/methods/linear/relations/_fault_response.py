"""How any relations respond to the faults, given the basis for any initial state."""

from functools import reduce
from typing import Any

from polydiag.algebra.polynomials import PolyMatrix, alike, determinant_of, pivot_of


def fault_fraction(matrix: PolyMatrix, general: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
    """R and a column d with ``d_i * matrix_i [y; u] = R_i f``, from `general`, ``[W, -R]``.

    Each row of `matrix` is a rational combination of those of W, which Cramer's rule finds
    from W's pivot columns. It is just a multiple where the two have the same degrees.
    """
    matrix, general = alike(matrix, general)
    field, known, basis = matrix._field, matrix.shape[1], general._rows()
    pivots = [pivot_of(row[:known], "first") for row in basis]
    one, faults = field.poly([field.one]), general.shape[1] - known
    if matrix.row_degrees == general[:, :known].row_degrees:
        pairs = zip(matrix._rows(), basis, pivots, strict=True)
        tops = [[-x * row[j].leading_coefficient() for x in own[known:]] for row, own, j in pairs]
        return matrix._with(tops, faults), matrix._with([[one] for _ in tops], 1)
    square = [[row[j] for j in pivots] for row in basis]
    whole, fractions = determinant_of(square, field), []
    for row in matrix._rows():
        cut = [row[j] for j in pivots]
        weights = [
            determinant_of([*square[:i], cut, *square[i + 1 :]], field) for i in range(len(basis))
        ]
        *weights, bottom = _coprime([*weights, whole])
        top = matrix._with([weights], len(basis)) @ general[:, known:]
        fractions.append(_coprime([*(-top)._rows()[0], bottom]))
    both = matrix._with(fractions, faults + 1)
    return both[:, :faults], both[:, faults:]


def _coprime(entries: list[Any]) -> list[Any]:
    """Without their common factor, and with the last one monic."""
    common = reduce(lambda a, b: a.gcd(b), reversed(entries))
    entries = [entry // common for entry in entries]
    return [entry / entries[-1].leading_coefficient() for entry in entries]
