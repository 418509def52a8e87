"""The part of (A, B, C) that the outputs see: its states are the rows of [C; C A; C A^2; ...]."""

from itertools import accumulate
from typing import Any

import flint
import numpy as np
import scipy.linalg
import scipy.sparse.csgraph
import sympy
from sympy.polys.matrices import DomainMatrix

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError
from polydiag.models._matrix import from_sympy

_MOST_SYMBOLIC = 60
_PRIME = 2**61 - 1


def observed_exactly(
    A: sympy.Matrix, B: sympy.Matrix, C: sympy.Matrix, field: Any
) -> tuple[sympy.Matrix, ...]:
    if not A.rows:
        return A, B, C
    symbols = sorted(A.free_symbols | C.free_symbols, key=str)
    arbitrary = {x: sympy.Integer(pow(7, 99 + n, _PRIME)) for n, x in enumerate(symbols)}
    numbers = _exact(A.xreplace(arbitrary)), _exact(C.xreplace(arbitrary))
    steps, rank = _observability(*numbers)
    if rank == A.rows:
        return A, B, C
    if not symbols:
        echelon, rank = _stacked_powers(*numbers, steps).rref()
        basis = sympy.Matrix(echelon.tolist()[:rank])
        kept = [next(j for j, x in enumerate(row) if x) for row in basis.tolist()]
        product = _exact(basis) * _exact(A[:, kept])
        return sympy.Matrix(product.tolist()), basis * B, C[:, kept]
    if A.rows > _MOST_SYMBOLIC:
        raise PolydiagError(
            f"With symbolic parameters, transfer matrices whose columns share poles may have "
            f"{_MOST_SYMBOLIC} states, and these have {A.rows}. Give values, or use state space."
        )
    dynamics, seen = (DomainMatrix.from_Matrix(m).convert_to(field).to_dense() for m in (A, C))
    rank = 0
    while True:
        echelon, pivots = seen.rref()
        basis = echelon[: len(pivots), :]
        if len(pivots) in (rank, A.rows):
            break
        rank, seen = len(pivots), basis.vstack(basis * dynamics)
    kept = list(pivots)
    return (basis * dynamics).to_Matrix()[:, kept], basis.to_Matrix() * B, C[:, kept]


def _exact(matrix: sympy.Matrix) -> flint.fmpq_mat:
    return from_sympy(matrix).exact()


def _observability(A: flint.fmpq_mat, C: flint.fmpq_mat) -> tuple[int, int]:
    """How many of C, C A, ... show all there is to see, and its rank, modulo a prime."""
    dynamics, seen = (flint.nmod_mat(matrix.numer_denom()[0], _PRIME) for matrix in (A, C))
    steps, rank = 1, seen.rank()
    while rank < A.nrows() and (more := _stacked_powers(dynamics, seen, 2 * steps).rank()) > rank:
        steps, rank = 2 * steps, more
    return steps, rank


def _stacked_powers(A: Any, C: Any, steps: int) -> Any:
    blocks = accumulate(range(steps - 1), lambda block, _: block * A, initial=C)
    rows = [row for block in blocks for row in block.tolist()]
    return flint.nmod_mat(rows, _PRIME) if isinstance(A, flint.nmod_mat) else flint.fmpq_mat(rows)


def observed_rounded(
    dynamics: sympy.Matrix, driven: sympy.Matrix, seen: sympy.Matrix, rounding: float
) -> tuple[Floats, ...]:
    A, B, C = (np.array(m.tolist(), dtype=float).reshape(m.shape) for m in (dynamics, driven, seen))
    if not len(A):
        return A, B, C
    A, scale = balanced(A)
    B, C = B / scale[:, None], C * scale
    # Size each column's states by what the outputs see of them, so that units do not decide ranks.
    _, column = scipy.sparse.csgraph.connected_components(A != 0, directed=False)
    scale = np.array([np.linalg.norm(C[:, column == own]) for own in column])
    B, C = B * scale[:, None], C / scale
    tolerance = 1e4 * len(A) * rounding
    basis = np.zeros((0, len(A)))
    fresh = C / np.maximum(np.linalg.norm(C, axis=1, keepdims=True), np.finfo(float).tiny)
    while len(fresh) and len(basis) < len(A):
        for _ in range(2):
            fresh = fresh - fresh @ basis.T @ basis
        _, values, directions = np.linalg.svd(fresh, full_matrices=False)
        fresh = directions[values > tolerance]
        basis, fresh = np.vstack([basis, fresh]), fresh @ A / (np.linalg.norm(A) or 1.0)
    if len(basis) >= len(A):
        return A, B, C
    return basis @ A @ basis.T, basis @ B, C @ basis.T
