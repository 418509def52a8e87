"""The slow and fast parts of a regular pencil, in floating point.

The infinite eigenvalues are deflated by orthogonal steps with rank decisions (Van Dooren, 1979).
QZ would not do: rounding moves an infinite eigenvalue of index k to about eps^(-1/k), where it
cannot be told from a fast finite one. The coupling that is left is removed by a Sylvester
equation, whose series ends after as many terms as the index.
"""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn

_EPSILON = 2.0**-52
_CLEAR_GAP = 100.0
_MOST_GROWTH = 1e5
_BALANCING_SWEEPS = 30
NOT_REGULAR = (
    "The pencil is not regular: det(sE - A) is zero for every s, so the equations do not "
    "determine the state. Look for a repeated or missing equation. Parity relations can still "
    "be found from the pencil's null space."
)


def split_pencil(E: Any, A: Any, *, rounding: float = 0.0) -> tuple[Floats, Floats, Floats, Floats]:
    """Float arrays (Q, P, A1, N) with Q E P = diag(I, N) and Q A P = diag(A1, I).

    This is `weierstrass` for rounded or large pencils. N is strictly block upper triangular, so
    its power at the index is exactly zero. A close rank decision gives a warning.

    Parameters
    ----------
    E, A
        Square matrices of one size, dense or sparse.
    rounding
        The relative precision of the entries, if it is worse than that of doubles.
    """
    E, A = _floats(E, "E"), _floats(A, "A")
    require_square(E.shape, A.shape)
    if not E.size:
        return E, E, E, E
    left, right = _balance(E, A)
    E, A = left[:, None] * E * right, left[:, None] * A * right
    precision = max(rounding, _EPSILON)
    Q, P, A1, N = _decouple(*_deflate(E, A, precision))
    _verify(E, A, (Q, P, A1, N), precision)
    return Q * left, right[:, None] * P, A1, N


def require_square(of_E: tuple[int, ...], of_A: tuple[int, ...]) -> None:
    if of_E != of_A or of_E[0] != of_E[1]:
        raise PolydiagError(
            f"E has shape {of_E} and A has {of_A}, but a regular pencil is square and both are "
            "of one size. For a non-square pencil use its null space."
        )


def _floats(given: Any, name: str) -> Floats:
    if hasattr(given, "toarray"):
        given = given.toarray()
    elif hasattr(given, "nrows"):
        given = given.tolist()
    try:
        array = None if np.iscomplexobj(given) else np.array(given, dtype=float)
    except (TypeError, ValueError):
        array = None
    if array is not None and array.shape == (0,):
        return np.zeros((0, 0))
    if array is None or array.ndim != 2 or not np.isfinite(array).all():
        raise PolydiagError(f"{name} must be a matrix of finite real numbers. Check its entries.")
    return array


def _balance(E: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Powers of two that even out row and column norms (Lemonnier and Van Dooren, 2006)."""
    weight = sum((M / (np.abs(M).max() or 1.0)) ** 2 for M in (E, A)) + np.zeros(E.shape)
    if not (weight.any(axis=0).all() and weight.any(axis=1).all()):
        raise PolydiagError(NOT_REGULAR)
    right = np.ones(len(E))
    for _ in range(_BALANCING_SWEEPS):
        left = 1 / (weight @ right)
        right = 1 / (left @ weight)
    return np.exp2(np.round(np.log2(left) / 2)), np.exp2(np.round(np.log2(right) / 2))


def _singular_directions(E: Floats) -> tuple[Floats, Floats]:
    """Singular values and right vectors, block by block.

    One decomposition of the whole would spill the rounding of large blocks (inductances) into the
    null vectors of small ones (capacitances).
    """
    size, pattern = len(E), scipy.sparse.csr_array(E != 0)
    count, labels = connected_components(scipy.sparse.bmat([[None, pattern], [pattern.T, None]]))
    values, vectors = np.zeros(size), np.eye(size)
    for label in range(count):
        rows, columns = (np.flatnonzero(side == label) for side in (labels[:size], labels[size:]))
        if rows.size and columns.size:
            _, found, turn = scipy.linalg.svd(E[np.ix_(rows, columns)], lapack_driver="gesvd")
            values[columns[: len(found)]], vectors[np.ix_(columns, columns)] = found, turn
    order = np.argsort(-values, kind="stable")
    return values[order], vectors[order]


def _rank(values: Floats, noise: float, growth: float) -> int:
    """Values under `noise` are zero; up to `growth` times it they may be, and the gap decides."""
    surely, possibly = int(np.sum(values > noise * growth)), int(np.sum(values > noise))
    edges = np.concatenate([[noise / _EPSILON], np.maximum(values, noise / 10), [noise / 10]])
    gaps = edges[surely : possibly + 1] / edges[surely + 1 : possibly + 2]
    rank = surely + int(np.argmax(gaps))
    if rank and gaps.max() < _CLEAR_GAP:
        warn(
            "The split of the pencil rests on a close rank decision: a very fast mode cannot be "
            "told from an algebraic constraint. Rescale the states, or give exact data."
        )
    return rank


def _deflate(
    E: Floats, A: Floats, precision: float
) -> tuple[Floats, Floats, Floats, Floats, int, int]:
    """Orthogonal U, V and U E V, U A V with the infinite part first; its size and its index."""
    size = len(E)
    E, A, U, V = E.copy(), A.copy(), np.eye(size), np.eye(size)
    of_E, of_A = np.linalg.norm(E, 2), np.linalg.norm(A, 2)
    noise, growth, done, index = max(size, 10) * precision, 1.0, 0, 0
    while done < size:
        values, turn = _singular_directions(E[done:, done:])
        rank = _rank(values, noise * of_E, growth) if of_E else 0
        end = size - rank
        if end == done:
            break
        for M in (E, A, V):
            M[:, done:] = M[:, done:] @ turn[::-1].T
        turn, triangle = scipy.linalg.qr(A[done:, done:end])
        least = scipy.linalg.svdvals(triangle)[-1]
        spread = of_E / values[rank - 1] if rank else 1.0
        if least <= noise * of_A * min(growth * spread, _CLEAR_GAP):
            raise PolydiagError(NOT_REGULAR)
        for M in (E, A, U):
            M[done:] = turn.T @ M[done:]
        E[done:, done:end] = 0.0
        A[done:, done:end] = triangle
        growth = min(growth * (1 + spread * of_A / least), _MOST_GROWTH)
        done, index = end, index + 1
    return U, V, E, A, done, index


def _decouple(
    U: Floats, V: Floats, E: Floats, A: Floats, size: int, index: int
) -> tuple[Floats, Floats, Floats, Floats]:
    fast, slow = slice(size), slice(size, None)
    upper = scipy.linalg.solve_triangular(
        A[fast, fast], np.hstack([E[fast], A[fast, slow], U[fast]])
    )
    N, F, G, Q_fast = np.hsplit(upper, [size, len(E), 2 * len(E) - size])
    lower = np.linalg.solve(E[slow, slow], np.hstack([A[slow, slow], U[slow]]))
    A1, Q_slow = np.hsplit(lower, [len(E) - size])
    R = np.zeros_like(F)
    for _ in range(index):
        R = (N @ R + F) @ A1 - G
    Q = np.vstack([Q_slow, Q_fast - (N @ R + F) @ Q_slow])
    return Q, np.hstack([V[:, slow] + V[:, fast] @ R, V[:, fast]]), A1, N


def _verify(E: Floats, A: Floats, parts: tuple[Floats, ...], precision: float) -> None:
    """Solve (sE - A) x = b through the split, at a slow and a fast s, and see what is left."""
    Q, P, A1, N = parts
    of_E, of_A = np.linalg.norm(E), np.linalg.norm(A)
    b = np.random.default_rng(0).standard_normal(len(E))
    errors = []
    for s in np.array([1e-3, 1.0]) * (0.6 + 0.8j) * (of_A / of_E if of_E and of_A else 1.0):
        split = scipy.linalg.block_diag(s * np.eye(len(A1)) - A1, s * N - np.eye(len(N)))
        x = P @ np.linalg.solve(split, Q @ b)
        miss = np.linalg.norm((s * E - A) @ x - b)
        errors.append(miss / ((abs(s) * of_E + of_A) * np.linalg.norm(x)))
    if not np.max(errors) <= np.sqrt(precision) * _CLEAR_GAP:
        raise PolydiagError(
            f"The split of the pencil is off by {np.max(errors):.1e}: the pencil is close to one "
            "that is not regular or is of higher index. Rescale the states, or give exact data."
        )
