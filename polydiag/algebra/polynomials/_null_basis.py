"""Minimal polynomial bases of null spaces."""

from typing import Any, Literal

from polydiag._support.errors import PolydiagError
from polydiag.algebra.polynomials._echelon_basis import echelon_null_rows
from polydiag.algebra.polynomials._fields import Row
from polydiag.algebra.polynomials._hermite import hermite_rows
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, as_polymatrix
from polydiag.algebra.polynomials._reduction import (
    Pivot,
    check_pivot,
    in_popov_form,
    pivot_of,
    popov_rows,
)
from polydiag.algebra.polynomials._rows import degree_of

Method = Literal["echelon", "hermite"]


def left_null_basis(
    matrix: Any, *, method: Method = "echelon", pivot: Pivot = "last"
) -> PolyMatrix:
    """The minimal polynomial basis N of the rows that annihilate a matrix: N M = 0.

    The basis is in Popov (polynomial echelon) form, which makes it unique, and its rows ascend
    in degree. Every polynomial row that annihilates M is a polynomial combination of them.

    Parameters
    ----------
    matrix
        A `PolyMatrix`, or anything that makes one.
    method
        "echelon" searches for the first dependent rows. "hermite" takes the rows of the Hermite
        transform that give zero and reduces them. The result is the same.
    pivot
        Whether a row's monic pivot is the "last" or the "first" entry of highest degree.

    References
    ----------
    Nyberg and Frisk (1999), A minimal polynomial basis solution to residual generation for fault
    diagnosis in linear systems, section 4.4.
    """
    M = as_polymatrix(matrix)
    check_pivot(pivot)
    if method not in ("echelon", "hermite"):
        raise PolydiagError(f"method must be 'echelon' or 'hermite', not {method!r}.")
    rows = _by_echelon(M, pivot) if method == "echelon" else _by_hermite(M, pivot)
    basis = M._with(rows, M.shape[0])
    if not (in_popov_form(rows, pivot) and (basis @ M).is_zero):
        raise PolydiagError("The null basis failed its own check. Please report this matrix.")
    return basis


def right_null_basis(
    matrix: Any, *, method: Method = "echelon", pivot: Pivot = "last"
) -> PolyMatrix:
    """The minimal basis N, by columns, with M N = 0. See `left_null_basis`."""
    return left_null_basis(as_polymatrix(matrix).T, method=method, pivot=pivot).T


def _by_echelon(M: PolyMatrix, pivot: Pivot) -> list[Row]:
    if pivot == "last":
        return echelon_null_rows(M._rows(), M.shape[1], M._field)
    mirrored = echelon_null_rows(M._rows()[::-1], M.shape[1], M._field)
    rows = [row[::-1] for row in mirrored]
    return sorted(rows, key=lambda row: (degree_of(row), pivot_of(row, pivot)))


def _by_hermite(M: PolyMatrix, pivot: Pivot) -> list[Row]:
    height, width = M.shape
    tracked = PolyMatrix.hstack(M, PolyMatrix.identity(height))._rows()
    _, spent = hermite_rows(tracked, width, M._field)
    return popov_rows([row[width:] for row in spent], height, M._field, pivot)[0]
