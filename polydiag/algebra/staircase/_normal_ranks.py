"""Normal ranks of a rounded system's columns, from its response at many frequencies.

    G(q) = D - C (A - q E)^-1 B,  and Gaussian elimination on the columns of each G(q).

A staircase takes up to n dependent steps, each amplifying the errors of the last. One linear
solve takes a single step, and a rank that shows at any frequency is real, so these decisions
hold on stiff systems where those of a staircase do not.
"""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.algebra.staircase._perturbed_copies import (
    EPSILON,
    NONZERO,
    Verdict,
    margins,
    verdict_on,
)
from polydiag.algebra.staircase._scaling import SMALL_SYSTEM, Copies

_DIRECTION = np.exp(1.4j)  # near the frequency axis, but clear of undamped modes
_MOST_DISAGREEMENT = 1e-2
_FEW_ENTRIES = 200  # with no more, one frequency costs as much as all
_PLAIN = 1e9  # a margin that leaves no doubt, whatever errors are suspected


@dataclass(frozen=True, eq=False)
class _Samples:
    """`values` by copy, frequency, row and column, and the largest `terms` that went into each."""

    values: np.ndarray
    terms: Floats

    @cached_property
    def margins(self) -> Floats:
        return margins(self.values, 2 * EPSILON * self.terms + 1e-290)  # less has few digits

    @cached_property
    def evidence(self) -> Floats:
        """For each column, its best margin."""
        return self.margins.max(axis=(0, 1), initial=0.0)

    def without(self, column: int) -> "_Samples":
        """Eliminate a non-zero column, at those frequencies where it stands out of the noise."""
        margin = self.margins[:, :, column]
        best = margin.max(axis=1)
        usable = best > max(NONZERO, min(1e4, best.max() / 100))
        values, terms, margin = self.values[:, usable], self.terms[usable], margin[usable]
        trusted = margin >= np.maximum(NONZERO, 1e-2 * margin.max(axis=1, keepdims=True))
        pivots = np.argmax(np.abs(values[0, :, :, column]) * trusted, axis=1)
        points, others = np.arange(len(pivots)), np.arange(values.shape[2] - 1)
        rest = points[:, None], others + (others >= pivots[:, None])
        pivot_rows, values = values[:, points, pivots, None], values[:, *rest]
        with np.errstate(all="ignore"):
            shares = pivot_rows / pivot_rows[..., [column]]
            multipliers = np.abs(values[0][..., [column]] / pivot_rows[0][..., [column]])
            pivot_terms, terms = terms[points, pivots, None], terms[rest]
            taken = np.maximum(terms[..., [column]] * np.abs(shares[0]), multipliers * pivot_terms)
            values = values - values[..., [column]] * shares
        values[..., column] = 0.0
        return _Samples(values, np.maximum(terms, taken))


@dataclass(frozen=True, eq=False)
class Columns:
    """What remains of a rational matrix's columns once some have been eliminated.

    One frequency, the `glance`, can prove a column non-zero. The `pending` eliminations are made
    at all the others only when it does not.
    """

    samples: _Samples
    suspected: float
    glance: _Samples | None
    pending: tuple[int, ...] = ()

    @property
    def rows(self) -> int:
        return int(self.samples.values.shape[2]) - len(self.pending)

    @cached_property
    def _whole(self) -> _Samples:
        return reduce(_Samples.without, self.pending, self.samples)

    def _is_plain(self, column: int) -> bool:
        return self.glance is not None and self.glance.evidence[column] > _PLAIN

    def verdict(self, column: int) -> Verdict:
        if not self.rows or self._is_plain(column):
            return Verdict(self.rows > 0)
        return verdict_on(self._whole.evidence[column], self.suspected)

    def without(self, column: int) -> "Columns":
        if self.glance is None or not self._is_plain(column):
            return _columns(self._whole.without(column), self.suspected)
        start = (self._whole, ()) if "_whole" in vars(self) else (self.samples, self.pending)
        return Columns(start[0], self.suspected, self.glance.without(column), (*start[1], column))


def _columns(samples: _Samples, suspected: float) -> Columns:
    if not samples.terms.size or samples.terms[0].size <= _FEW_ENTRIES:
        return Columns(samples, suspected, None)
    best = [np.log1p(samples.margins).sum(axis=(1, 2)).argmax()]
    return Columns(samples, suspected, _Samples(samples.values[:, best], samples.terms[best]))


@dataclass(frozen=True, eq=False)
class Response:
    """A system's constraints at `points`, with as many states solved for as possible.

    The columns are the system's signals, then the states in `free` that no equation fixes.
    """

    system: Copies
    points: np.ndarray
    free: np.ndarray
    values: np.ndarray
    columns: Columns


def response(system: Copies, suspected: float) -> Response:
    """Sample the system over all the frequencies at which it may have dynamics."""
    copies, equations, states = system.A.shape
    E = np.eye(states)[None] if system.E is None else system.E
    points = _points(system)
    rows, solved = np.arange(equations), np.arange(states)
    if system.E is not None:
        rows, solved = _regular_part(system.E, system.A, system.rounding)
    free, spare = np.setdiff1d(np.arange(states), solved), np.setdiff1d(np.arange(equations), rows)
    shape = copies, len(points), system.C.shape[1] + len(spare), system.B.shape[2] + len(free)
    values = np.zeros(shape, dtype=complex)
    with progress("Sampling the frequency response", len(points)) as advance:
        for index, point in enumerate(points):
            pencil = system.A - point * E
            left = np.concatenate([pencil[:, :, solved], system.C[:, :, solved]], axis=1)
            right = np.block([[system.B, pencil[:, :, free]], [system.D, system.C[:, :, free]]])
            others = np.concatenate([equations + np.arange(system.C.shape[1]), spare])
            with np.errstate(all="ignore"):
                motion = _solve(left[:, rows], right[:, rows])
                values[:, index] = right[:, others] - left[:, others] @ motion
            advance()
    sound = np.isfinite(values).all(axis=(0, 2, 3))
    values = values[:, sound]
    columns = _columns(_Samples(values, np.abs(values[0])), suspected)
    return Response(system, points[sound], free, values, columns)


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve in each copy, or give NaN where the copies disagree on the determinant.

    So near a pole that rounding has moved, all copies can agree on a value that is only noise.
    """
    if not right.size:
        return right
    solved = [scipy.linalg.lapack.zgesv(*pair) for pair in zip(matrices, right, strict=True)]
    sizes = np.array([np.log(np.abs(np.diag(factors))).sum() for factors, *_ in solved])
    if not np.ptp(sizes) < _MOST_DISAGREEMENT:
        return np.full(right.shape, np.nan)
    return np.array([solution for _, _, solution, _ in solved])


def _points(system: Copies) -> np.ndarray:
    highest = 1.0 if system.E is None else 5.0
    if system.shift:
        highest = max(highest, -np.log10(system.rate))
    spacing = 0.5 if max(system.A.shape[1], system.C.shape[1]) <= SMALL_SYSTEM else 1.25
    return _DIRECTION * 1.1 * 10.0 ** np.arange(highest, -11.0, -spacing)


def _regular_part(E: Floats, A: Floats, rounding: float) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of a square part of ``A - q E`` that is invertible.

    Any such part will do, since what it leaves out stays among the constraints and unknowns.
    """
    pencil = A - _DIRECTION * E
    values = np.linalg.svd(pencil, compute_uv=False)
    rank = int(np.count_nonzero(margins(values, rounding) > NONZERO**2))
    if rank in (0, max(A.shape[1:])) and rank <= min(A.shape[1:]):
        return np.arange(rank), np.arange(rank)
    columns = scipy.linalg.qr(pencil[0], mode="r", pivoting=True)[1][:rank]
    rows = scipy.linalg.qr(pencil[0][:, columns].T, mode="r", pivoting=True)[1][:rank]
    return np.sort(rows), np.sort(columns)
