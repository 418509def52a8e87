"""Normal forms of polynomial matrices, with their unimodular transforms.

    U M = form:  the row operations that bring M to its form take the I of [M, I] to U.

The forms are those of Kailath, Linear Systems (1980), chapter 6.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any, Literal

import flint

from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable
from polydiag.algebra.polynomials._determinant import value_at
from polydiag.algebra.polynomials._fields import RATIONALS, Field, Row
from polydiag.algebra.polynomials._hermite import hermite_rows
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, as_polymatrix
from polydiag.algebra.polynomials._reduction import Pivot, check_pivot, popov_rows, reduce_rows
from polydiag.algebra.polynomials._rows import identity_rows

Side = Literal["rows", "columns"]
_Algorithm = Callable[[list[Row], int, Field], tuple[list[Row], list[Row]]]


@dataclass(frozen=True, repr=False)
class NormalForm(Printable):
    """`left @ M @ right == form`, where `left` and `right` are unimodular.

    `form` has the shape of M, and its zero rows or columns come last. A form by rows has the
    identity for `right`, and one by columns has it for `left`.
    """

    form: PolyMatrix
    left: PolyMatrix
    right: PolyMatrix

    @property
    def rank(self) -> int:
        """The normal rank of the matrix."""
        sides = self.form.row_degrees, self.form.column_degrees
        return min(sum(degree >= 0 for degree in side) for side in sides)

    def __str__(self) -> str:
        return f"left @ M @ right, of rank {self.rank}:\n{self.form}"


def reduced_form(matrix: Any, *, by: Side = "rows") -> NormalForm:
    """A row-reduced form: the leading coefficients of its nonzero rows are independent.

    Its row degrees, which ascend, are the least that unimodular row operations can reach.
    `by="columns"` gives the column-reduced form. See Kailath, Linear Systems (1980), 6.3.2.
    """
    return _one_sided(matrix, by, reduce_rows)


def popov_form(matrix: Any, *, by: Side = "rows", pivot: Pivot = "last") -> NormalForm:
    """The Popov or polynomial echelon form, which is row-reduced and unique.

    A row's pivot is its "last" (or "first") entry of highest degree. Pivots are monic and of
    higher degree than the rest of their columns. Rows ascend by degree, then by pivot.
    `by="columns"` gives the transposed notion. See Kailath, Linear Systems (1980), 6.7.2.
    """
    check_pivot(pivot)
    return _one_sided(matrix, by, partial(popov_rows, pivot=pivot))


def hermite_form(matrix: Any, *, by: Side = "rows") -> NormalForm:
    """The Hermite form, which is an upper staircase and unique.

    A row's first nonzero entry is monic and of higher degree than the entries above it.
    `by="columns"` gives the transposed notion. See Kailath, Linear Systems (1980), 6.3.1.
    """
    return _one_sided(matrix, by, hermite_rows)


def smith_form(matrix: Any) -> NormalForm:
    """The Smith form: diagonal, with monic invariant factors of which each divides the next.

    It is found by Hermite forms by rows and by columns in turn (Kannan, 1985).
    """
    M = as_polymatrix(matrix)
    S, U, V = M, _identity(M, 0), _identity(M, 1)
    while True:
        S, U = _carry(S, U, hermite_rows)
        S, V = (part.T for part in _carry(S.T, V.T, hermite_rows))
        rows = S._rows()
        if any(x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j):
            continue
        diagonal = [rows[i][i] for i in range(min(S.shape))]
        misfits = [i for i, (a, b) in enumerate(pairwise(diagonal)) if a and b % a]
        if not misfits:
            return _checked(NormalForm(S, U, V), U, M, V)
        # With the next column added, the form by rows puts the gcd of the two in this place.
        S, V = (_with_next_column_added(part, misfits[0]) for part in (S, V))


def _with_next_column_added(M: PolyMatrix, j: int) -> PolyMatrix:
    return M._with([*row[:j], row[j] + row[j + 1], *row[j + 1 :]] for row in M._rows())


def _identity(M: PolyMatrix, axis: int) -> PolyMatrix:
    return M._with(identity_rows(M.shape[axis], M._field), M.shape[axis])


def _carry(M: PolyMatrix, U: PolyMatrix, algorithm: _Algorithm) -> tuple[PolyMatrix, PolyMatrix]:
    """M in a form by rows, and U after the same row operations."""
    both, width = [[*a, *b] for a, b in zip(M._entries, U._entries, strict=True)], M.shape[1]
    nonzero, zero = algorithm(both, width, M._field)
    both = nonzero + zero
    return M._with(row[:width] for row in both), U._with(row[width:] for row in both)


def _one_sided(matrix: Any, by: str, algorithm: _Algorithm) -> NormalForm:
    M = as_polymatrix(matrix)
    if by == "rows":
        same = _identity(M, 0)
        form, left = _carry(M, same, algorithm)
        right = same if same.shape[1] == M.shape[1] else _identity(M, 1)
        return _checked(NormalForm(form, left, right), left, M)
    if by != "columns":
        raise PolydiagError(f"by must be 'rows' or 'columns', not {by!r}.")
    found = _one_sided(M.T, "rows", algorithm)
    return NormalForm(found.form.T, found.right, found.left.T)


def _checked(result: NormalForm, *factors: PolyMatrix) -> NormalForm:
    """Numbers are compared at one point, and in one weighted sum of the rows (Freivalds' test).

    The whole product can cost as much as the form did.
    """
    if result.form._field is RATIONALS:
        count = result.form.shape[0]
        weights = flint.fmpq_mat(1, count, [*range(count, 2 * count)])
        wanted, *values = (value_at(M._entries, M._columns) for M in (result.form, *factors))
        holds = reduce(operator.mul, values, weights) == weights * wanted
    else:
        holds = reduce(operator.matmul, factors) == result.form
    if not holds:
        raise PolydiagError("The normal form failed its own check. Please report this matrix.")
    return result
