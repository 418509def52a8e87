"""Normal ranks of a rounded system's columns, from its response at many frequencies.

A staircase takes up to n dependent steps, each amplifying the errors of the last. One linear
solve takes a single step, and a rank that shows at any frequency is real, so these decisions
hold on stiff systems where those of a staircase do not.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.algebra.staircase._perturbed_copies import EPSILON, NONZERO, margins
from polydiag.algebra.staircase._scaling import Copies

_DIRECTION = np.exp(1.4j)  # near the frequency axis, but clear of undamped modes
_MOST_DISAGREEMENT = 1e-2
_SMALL_SYSTEM = 100  # states; larger systems get fewer frequencies


@dataclass(frozen=True, eq=False)
class Columns:
    """What remains of a rational matrix's columns once some have been eliminated.

    `values` is indexed by copy, frequency, row and column. `floor` bounds the rounding errors
    of the eliminations.
    """

    values: np.ndarray
    floor: Floats

    @property
    def rows(self) -> int:
        return int(self.values.shape[2])

    @cached_property
    def _entry_margins(self) -> Floats:
        return margins(self.values, self.floor)

    @cached_property
    def margins(self) -> Floats:
        """For each column, the best evidence that it is not zero."""
        return self._entry_margins.max(axis=(0, 1), initial=0.0)

    def without(self, column: int) -> "Columns":
        """Eliminate a non-zero column, at those frequencies where it stands out of the noise."""
        margin = self._entry_margins[:, :, column]
        best = margin.max(axis=1)
        usable = best > max(NONZERO, min(1e4, best.max() / 100))
        values, floor, margin = self.values[:, usable], self.floor[usable], margin[usable]
        trusted = margin >= np.maximum(NONZERO, 1e-2 * margin.max(axis=1, keepdims=True))
        pivots = np.argmax(np.abs(values[0, :, :, column]) * trusted, axis=1)
        points, others = np.arange(len(pivots)), np.arange(self.rows - 1)
        rest = points[:, None], others + (others >= pivots[:, None])
        pivot_rows, values = values[:, points, pivots, None], values[:, *rest]
        with np.errstate(all="ignore"):
            shares = pivot_rows / pivot_rows[..., [column]]
            multipliers = np.abs(values[0][..., [column]] / pivot_rows[0][..., [column]])
            pivot_floor, floor = floor[points, pivots, None], floor[rest]
            floor = floor + floor[..., [column]] * np.abs(shares[0]) + multipliers * pivot_floor
            values = values - values[..., [column]] * shares
        values[..., column] = 0.0
        return Columns(values, floor)


@dataclass(frozen=True, eq=False)
class Response:
    """A system's constraints at `points`, with as many states solved for as possible.

    The columns are the system's signals, then the states in `free` that no equation fixes.
    """

    system: Copies
    points: np.ndarray
    free: np.ndarray
    columns: Columns


def response(system: Copies) -> Response:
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
    floor = 2 * EPSILON * np.abs(values[0]) + 1e-290  # below this, numbers have few digits
    return Response(system, points[sound], free, Columns(values, floor))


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
    spacing = 0.5 if system.A.shape[1] <= _SMALL_SYSTEM else 1.25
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
