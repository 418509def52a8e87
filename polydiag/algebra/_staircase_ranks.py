"""Normal ranks of a rounded system's columns, from its response at many frequencies.

A staircase takes up to n dependent steps, each amplifying the errors of the last. One linear
solve takes a single step, and a rank that shows at any frequency is real, so these decisions
hold on stiff systems where those of a staircase do not.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.algebra._staircase_copies import EPSILON, NONZERO, Judge, margins
from polydiag.algebra._staircase_scaling import Copies

_DIRECTION = np.exp(1.4j)  # near the frequency axis, but clear of undamped modes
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
        usable = margin.max(axis=1) > NONZERO
        values, floor, margin = self.values[:, usable], self.floor[usable], margin[usable]
        trusted = margin >= np.maximum(NONZERO, 1e-2 * margin.max(axis=1, keepdims=True))
        pivots = np.argmax(np.abs(values[0, :, :, column]) * trusted, axis=1)
        points, others = np.arange(len(pivots)), np.arange(self.rows - 1)
        rest = points[:, None], others + (others >= pivots[:, None])
        pivot_rows, values = values[:, points, pivots, None], values[:, *rest]
        with np.errstate(all="ignore"):
            taken = values[..., [column]] / pivot_rows[..., [column]] * pivot_rows
            return Columns(values - taken, floor[rest] + 2 * EPSILON * np.abs(taken[0]))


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
    free, spare = np.setdiff1d(range(states), solved), np.setdiff1d(range(equations), rows)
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


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:  # a point so low that it was rounded away
        return np.full(right.shape, np.nan)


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


def margins_at_rest(sampled: Response, unknown: Sequence[int]) -> tuple[Floats, bool]:
    """For each signal, the evidence that a constant value of it violates some relation.

    `unknown` lists independent columns of `sampled`. A zero of their pencil at the origin
    would add left null vectors that belong to no relation, so it is divided out first. Also
    returns whether the data were precise enough for a small margin to mean zero.
    """
    system = sampled.system
    copies, equations, states = system.A.shape
    signals = system.B.shape[2]
    E = np.broadcast_to(np.eye(states), system.A.shape) if system.E is None else system.E
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    chosen = [*np.setdiff1d(range(states), sampled.free)] + [
        states + j if j < signals else sampled.free[j - signals] for j in unknown
    ]
    slope = np.zeros_like(whole)
    slope[:, :equations, :states] = -E
    constant, slope, judge = whole[:, :, chosen], slope[:, :, chosen], Judge(system.rounding)
    for _ in range(states + 1):
        U, _, Vt, rank = judge.svd(constant, "a zero at rest")
        if rank == len(chosen):
            break
        constant, slope = constant @ Vt.mT, slope @ Vt.mT
        constant[:, :, rank:], slope[:, :, rank:] = slope[:, :, rank:], 0.0
    blind = U[:, :, len(chosen) :]
    unexplained = blind @ (blind.mT @ whole[:, :, states:])
    spread = np.linalg.norm(unexplained - unexplained[0], axis=1).max(axis=0)
    margin = np.linalg.norm(unexplained[0], axis=0) / (spread + EPSILON)
    return margin, not judge.close_calls and spread.max(initial=0.0) < judge.largest_zero * 100
