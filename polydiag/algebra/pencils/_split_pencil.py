"""The slow and fast parts of a regular pencil, in floating point.

    Q E P = diag(I, N),  Q A P = diag(A1, I),  with the coupling R from R = (N R + F) A1 - G.

The infinite eigenvalues are deflated by orthogonal steps with rank decisions (Van Dooren, 1979).
QZ would not do: rounding moves an infinite eigenvalue of index k to about eps^(-1/k), where it
cannot be told from a fast finite one. The coupling that is left is removed by a Sylvester
equation, whose series ends after as many terms as the index.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.algebra._limits import MOST_ROUNDED_STATES, require_shape
from polydiag.algebra._scale_factors import fitted, power_of_two

_EPSILON = 2.0**-52
_CLEAR_GAP = 100.0
_MOST_GROWTH = 1e5
_PLAIN_SPREAD = 1e3
_NEAR_ROUNDING = 1e-3
_BALANCING_SWEEPS = 30
NOT_REGULAR = (
    "The pencil is not regular: det(sE - A) is zero for every s, so the equations do not "
    "determine the state. Look for a repeated or missing equation. Parity relations can still "
    "be found from the pencil's null space."
)


class _Split(NamedTuple):
    Q: Floats
    P: Floats
    A1: Floats
    N: Floats
    steps: int
    gap: float  # the narrowest between a singular value kept and one taken for zero
    spread: float  # the norm of E over the least singular value kept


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
    precision = max(rounding, _EPSILON)
    left, right = _balance(E, A)
    _require_regular(left[:, None] * E * right, left[:, None] * A * right, precision)
    splits = []
    for scaling in _scalings(E, A, (left, right)):
        split = _split_scaled(E, A, *scaling, precision)
        if split is None:
            continue
        if split.spread < _PLAIN_SPREAD and _error(E, A, split, *scaling) <= np.sqrt(precision):
            splits = [split]  # in these units no rank is in doubt
            break
        if _error(E, A, split, left, right) <= np.sqrt(precision):
            splits.append(split)
    if not splits:
        raise PolydiagError(
            "The pencil cannot be split accurately: it is close to one that is not regular or is "
            "of higher index. Rescale the states and equations, or give exact data."
        )
    # Rounding can only add slow modes or lengthen a chain, so the simplest split is preferred.
    best = min(splits, key=lambda split: (len(split.A1), split.steps))
    if best.gap < _CLEAR_GAP or best.spread * precision > _NEAR_ROUNDING:
        warn(
            "The split of the pencil rests on a close rank decision: a very fast mode cannot be "
            "told from an algebraic constraint. Rescale the states, or give exact data."
        )
    return best.Q, best.P, best.A1, best.N


def require_square(of_E: tuple[int, ...], of_A: tuple[int, ...]) -> None:
    if of_E != of_A or of_E[0] != of_E[1]:
        raise PolydiagError(
            f"E has shape {of_E} and A has {of_A}, but a regular pencil is square and both are "
            "of one size. Give as many equations as states. Parity relations can still be found "
            "from the pencil's null space."
        )


def _floats(given: Any, name: str) -> Floats:
    if len(getattr(given, "shape", ())) == 2:
        require_shape(given.shape, name, MOST_ROUNDED_STATES**2)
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


def _scalings(
    E: Floats, A: Floats, balanced: tuple[Floats, Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """In the order to try them; the later ones are seldom needed."""
    yield balanced
    yield _equilibrate(E, A)
    # Only a fit to the logarithms undoes any choice of units in a sparse pencil.
    left, right, _ = fitted(E, A, E[:, :0], E[:0])
    yield power_of_two(left), power_of_two(right)


def _balance(E: Floats, A: Floats) -> tuple[Floats, Floats]:
    """Powers of two that even out row and column norms (Lemonnier and Van Dooren, 2006)."""
    weight = sum((M / (np.abs(M).max() or 1.0)) ** 2 for M in (E, A)) + np.zeros(E.shape)
    if not (weight.any(axis=0).all() and weight.any(axis=1).all()):
        raise PolydiagError(NOT_REGULAR)
    right = np.ones(len(E))
    for _ in range(_BALANCING_SWEEPS):
        left = 1 / (weight @ right)
        right = 1 / (left @ weight)
    return power_of_two(np.sqrt(left)), power_of_two(np.sqrt(right))


def _equilibrate(E: Floats, A: Floats) -> tuple[Floats, Floats]:
    """A milder scaling, which does not inflate rounding errors that stand in place of zeros."""
    weight = np.maximum(*(np.abs(M) / (np.abs(M).max() or 1.0) for M in (E, A)))
    left = np.exp2(-np.round(np.log2(weight.max(axis=1))))
    return left, np.exp2(-np.round(np.log2((left[:, None] * weight).max(axis=0))))


def _require_regular(E: Floats, A: Floats, precision: float) -> None:
    E, A = (M / (np.linalg.norm(M) or 1.0) for M in (E, A))
    for s in (0.7318, -1.309e-3, 1.173e3, 0.917e-6):
        values = scipy.linalg.svdvals(s * E - A)
        if values[-1] > 10 * precision * values[0]:
            return
    raise PolydiagError(NOT_REGULAR)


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


def _rank(values: Floats, noise: float, growth: float) -> tuple[int, float]:
    """Values under `noise` are zero; up to `growth` times it they may be, and the gap decides."""
    surely, possibly = int(np.sum(values > noise * growth)), int(np.sum(values > noise))
    edges = np.concatenate([[noise / _EPSILON], np.maximum(values, noise / 10), [noise / 10]])
    gaps = edges[surely : possibly + 1] / edges[surely + 1 : possibly + 2]
    return surely + int(np.argmax(gaps)), gaps.max()


def _split_scaled(
    E: Floats, A: Floats, left: Floats, right: Floats, precision: float
) -> _Split | None:
    """Move null vectors of E to the front until the rest of E is invertible."""
    size = len(E)
    E, A, U, V = left[:, None] * E * right, left[:, None] * A * right, np.diag(left), np.diag(right)
    of_E, of_A = np.linalg.norm(E, 2) or 1.0, np.linalg.norm(A, 2)
    noise, growth = max(size, 10) * precision, 1.0
    done, steps, narrowest, spread = 0, 0, np.inf, 1.0
    while done < size:
        values, turn = _singular_directions(E[done:, done:])
        rank, gap = _rank(values, noise * of_E, growth)
        narrowest, end = min(narrowest, gap), size - rank
        spread = max(spread, of_E / values[rank - 1]) if rank else spread
        if end == done:
            break
        for M in (E, A, V):
            M[:, done:] = M[:, done:] @ turn[::-1].T
        turn, triangle = scipy.linalg.qr(A[done:, done:end])
        least = scipy.linalg.svdvals(triangle)[-1]
        if least <= noise * of_A:
            return None
        for M in (E, A, U):
            M[done:] = turn.T @ M[done:]
        E[done:, done:end] = 0.0
        A[done:, done:end] = triangle
        growth = min(growth * (1 + spread * of_A / least), _MOST_GROWTH)
        done, steps = end, steps + 1
    return _Split(*_decouple(U, V, E, A, done, steps), steps, narrowest, spread)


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


def _error(E: Floats, A: Floats, split: _Split, left: Floats, right: Floats) -> float:
    """The backward error, balanced, of solving (sE - A) x = b through the split."""
    E, A = left[:, None] * E * right, left[:, None] * A * right
    of_E, of_A = np.linalg.norm(E), np.linalg.norm(A)
    b = np.random.default_rng(0).standard_normal(len(E))
    slow, fast = np.split(split.Q @ (b / left), [len(split.A1)])
    errors = []
    for s in np.array([1e-3, 1.0]) * (0.6 + 0.8j) * (of_A / of_E if of_E and of_A else 1.0):
        x1 = np.linalg.solve(s * np.eye(len(slow)) - split.A1, slow)
        x2 = np.linalg.solve(s * split.N - np.eye(len(fast)), fast)
        x = split.P @ np.concatenate([x1, x2]) / right
        miss = np.linalg.norm((s * E - A) @ x - b)
        errors.append(miss / ((abs(s) * of_E + of_A) * np.linalg.norm(x)))
    return float(np.max(errors))
