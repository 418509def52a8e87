"""Whether a polynomial matrix keeps its rank while every variable ranges over [-1, 1].

    spectral radius of  sum over k > 0 of |M_k X (M_0 X)^-1|  < 1,  for M(v) = sum of M_k v^k.

The question is NP-hard, so the answer is a proof, a point where the rank drops, or neither. The
proof is that of interval analysis: times a right inverse of its centre, the matrix stays within a
contraction of the identity. Where that fails on the whole box it is tried on the irreducible
factors of a minor, and on halves of the box.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats, Indices
from polydiag.algebra._bareiss import bareiss
from polydiag.algebra.krylov import independent_columns
from polydiag.algebra.multivariate._limits import TooLargeError, Work
from polydiag.algebra.multivariate._matrix import MultivariateMatrix, ring
from polydiag.algebra.multivariate._terms import Terms

_PROOF = 1 - 1e-6
_VANISHED = 1e-11
_STARTS, _NEWTON_STEPS = 12, 45
_SPLITTING_WORK = 4_000_000


class RankVerdict(NamedTuple):
    """`kept` is None where undecided; `point` gives the nonzero variables where the rank drops."""

    kept: bool | None
    point: dict[str, float]


def rank_in_box(matrix: MultivariateMatrix, rank: int) -> RankVerdict:
    """Whether the rank is at least `rank` throughout the box."""
    basis = independent_columns(matrix.exact_at().transpose())
    if len(basis) < rank:
        return RankVerdict(False, {})
    if not rank or not matrix.order:
        return RankVerdict(True, {})
    wide = matrix.take(basis[:rank]) if rank < matrix.shape[0] else matrix
    if spread(wide.terms) < _PROOF:
        return RankVerdict(True, {})
    point = _vanishing_point(matrix.terms, rank)
    if point is not None:
        pairs = zip(matrix.variables, point.tolist(), strict=True)
        return RankVerdict(False, {name: value for name, value in pairs if abs(value) > 1e-9})
    return RankVerdict(_minor_is_nonzero(wide) or _proved_in_halves(wide.terms) or None, {})


def spread(terms: Terms) -> float:
    """How far a wide matrix strays from its centre, in units where under 1 proves full rank."""
    values, squares = terms.values.copy(), ~(terms.powers % 2).any(axis=1) & (terms.orders > 0)
    values[squares] /= 2  # these lie in [0, 1]
    values[0] += values[squares].sum(axis=0)
    weighted, columns = _steady_columns(values)
    centre = weighted[0]
    least = np.inf
    for inverse in (np.linalg.pinv(centre), np.eye(centre.shape[1])[:, columns]):
        square = centre @ inverse
        if square.shape[1] == len(square) and np.linalg.cond(square) < 1e9:
            moved = weighted[1:] @ inverse
            undo = np.linalg.inv(square)
            for bound in (np.abs(moved @ undo).sum(axis=0), np.abs(undo @ moved).sum(axis=0)):
                least = min(least, np.abs(np.linalg.eigvals(bound)).max())
    return float(least)


def _steady_columns(values: Floats) -> tuple[Floats, Indices]:
    """The matrix scaled so that its steadiest columns weigh most, and a basis among those."""
    values = _equilibrated(values)
    unsteadiness = np.abs(values[1:]).sum(axis=(0, 1)) + 1e-3 * np.abs(values[0]).sum(axis=0)
    weighted = values / np.where(unsteadiness > 0, unsteadiness, 1)
    pivots = scipy.linalg.qr(weighted[0], mode="r", pivoting=True)[1]
    return weighted, pivots[: values.shape[1]]


def _equilibrated(values: Floats) -> Floats:
    for axis in (2, 1, 2):
        size = np.abs(values).sum(axis=0, keepdims=True).max(axis=axis, keepdims=True)
        values = values / np.where(size > 0, size, 1)
    return values


def _vanishing_point(terms: Terms, rank: int) -> Floats | None:
    """Gauss-Newton from many starts, on the corner of the SVD that vanishes with the rank."""
    values = _equilibrated(terms.values)
    used = terms.powers.any(axis=0)
    powers = terms.powers[:, used].astype(float)
    nominal = np.linalg.svd(values[0], compute_uv=False)[rank - 1]
    rng = np.random.default_rng(0)
    for start in range(max(2, min(_STARTS, 3_000_000 // values.size))):
        point: Floats = rng.uniform(-1, 1, (len(powers.T),)) * (1 if start else 1e-3)
        for _ in range(_NEWTON_STEPS):
            point[np.abs(point) < 1e-30] = 1e-30
            products = np.exp(powers @ np.log(np.abs(point))) * (1 - 2 * (powers @ (point < 0) % 2))
            left, singular, right = np.linalg.svd(np.tensordot(products, values, 1))
            if singular[rank - 1] < _VANISHED * nominal:
                found = np.zeros(np.shape(used))
                found[used] = point
                return found
            corner = (left[:, rank - 1 :].T @ values @ right[rank - 1 :].T).reshape(len(values), -1)
            moved = _newton_step(point, products @ corner, (products * corner.T) @ powers / point)
            if np.abs(moved - point).max() < 1e-14:
                break
            point = moved
    return None


def _newton_step(point: Floats, error: Floats, jacobian: Floats) -> Floats:
    """The next point. Variables that would leave the box stay on its wall."""
    free = np.ones(len(point), dtype=bool)
    while True:
        step = np.linalg.lstsq(jacobian * free, -error)[0] * free
        blocked = (np.abs(point) == 1) & (step * point > 0)
        if not blocked.any():
            return np.clip(point + step, -1, 1)
        free &= ~blocked


def _minor_is_nonzero(wide: MultivariateMatrix) -> bool:
    """Minors of chains and cascades are products, whose factors are each easy to bound."""
    square = wide.take(columns=_steady_columns(wide.terms.values)[1].tolist())
    rows, one = [list(row) for row in square.entries], ring(len(wide.variables)).constant(1)
    try:
        minor = bareiss(rows, one, Work(2e6).product, len)
    except TooLargeError:
        return False
    if minor.is_zero() or len(minor) > 60_000:
        return False
    monic = (factor / factor.leading_coefficient() for factor, _ in minor.factor()[1])
    return all(_proved_in_halves(MultivariateMatrix([[x]], wide.variables).terms) for x in monic)


def _proved_in_halves(terms: Terms) -> bool:
    pending, spent = [terms], 0
    while pending:
        piece = pending.pop()
        spent += 10_000 + piece.values.size + piece.powers.size
        if spent > _SPLITTING_WORK:
            return False
        if spread(piece) >= _PROOF:
            if not piece.powers.any():
                return False
            variable = int(piece.influence().argmax())
            pending += [piece.half(variable, -1), piece.half(variable, 1)]
    return True
