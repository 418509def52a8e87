"""The polynomial rows [X, Y] with X C + Y (A - qI) = 0, for (A, C) in staircase form.

A block of the staircase that is narrower than the one before starts a row, and back substitution
adds one power of q per block. The relations are then X D + Y B.
"""

from collections.abc import Sequence

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra.staircase._perturbed_copies import NONZERO, margins
from polydiag.algebra.staircase._scaling import Copies

_SURE_PIVOT = 1e-6  # in a row of norm 1


def degrees_of(rows: int, blocks: Sequence[int]) -> list[int]:
    """The left minimal indices of a staircase with so many constraints and these blocks."""
    sizes = [rows, *blocks, 0]
    return [k for k in range(len(blocks) + 1) for _ in range(sizes[k] - sizes[k + 1])]


def echelon_rows(system: Copies, blocks: Sequence[int], known: int, others: int) -> Floats:
    """The Popov basis, pivots first, indexed by copy, row, power and signal.

    The first `known` signals steer it. Signals past the next `others` are derivatives of those.
    """
    degrees = degrees_of(system.C.shape[1], blocks)
    spare = (system.B.shape[2] - known) // others if others else 1
    shape = max(degrees) + spare, known + others
    groups: list[tuple[int, list[int], Floats]] = []
    for degree in sorted(set(degrees)):
        raw = _back_substitute(system, blocks, degree)
        rows: np.ndarray = np.zeros((*raw.shape[:2], *shape))
        rows[:, :, : degree + 1, :known] = raw[..., :known]
        for k, part in enumerate(np.split(raw[..., known:], spare, axis=3)):
            rows[:, :, k : k + degree + 1, known:] += part
        for power in range(degree, -1, -1):
            for lower, pivots, done in groups:
                if lower <= power:
                    shifted = np.roll(done, power - lower, axis=2)
                    rows -= np.einsum("cij,cjkl->cikl", rows[:, :, power, pivots], shifted)
                    rows[:, :, power, pivots] = 0.0
        pivots = _pivots(rows[:, :, degree, :known], system.rounding)
        flat = rows.reshape(*rows.shape[:2], -1)
        rows = np.linalg.solve(rows[:, :, degree, pivots], flat).reshape(rows.shape)
        rows[:, :, degree, pivots] = np.eye(len(pivots))
        for row, pivot in enumerate(pivots):
            rows[:, row, degree, :pivot] = 0.0
        groups.append((degree, pivots, rows))
    return np.concatenate([rows for _, _, rows in groups], axis=1)


def _back_substitute(system: Copies, blocks: Sequence[int], degree: int) -> Floats:
    """The null rows of [C; A - q I] that have this degree, multiplied into [D; B]."""
    pencil = np.concatenate([system.C, system.A], axis=1)
    constraints = system.C.shape[1]
    ends = np.cumsum([0, constraints, *blocks, 0])
    rows = [slice(ends[k], ends[k + 1]) for k in range(len(ends) - 1)]
    columns = [slice(block.start - constraints, block.stop - constraints) for block in rows[1:]]
    last = pencil[:, rows[degree], columns[degree]]
    start = np.linalg.svd(last)[0][:, :, last.shape[2] :].mT
    null = np.zeros((*start.shape[:2], degree + 1, pencil.shape[1]))
    null[:, :, 0, rows[degree]] = start
    for k in range(degree - 1, -1, -1):
        demand = -null @ pencil[:, None, :, columns[k]]
        demand[:, :, 1:] += null[:, :, :-1, rows[k + 1]]
        null[..., rows[k]] = demand @ np.linalg.pinv(pencil[:, None, rows[k], columns[k]], rtol=0)
        null /= np.abs(null).max(axis=(2, 3), keepdims=True)
    return null @ np.concatenate([system.D, system.B], axis=1)[:, None]


def _pivots(leading: Floats, rounding: float) -> list[int]:
    """The first independent columns."""
    rest = np.linalg.qr(leading.mT)[0].mT  # orthonormal rows make the copies comparable
    pivots: list[int] = []
    for column in range(rest.shape[2]):
        size = np.linalg.norm(rest[:, :, column], axis=1)
        if len(pivots) < rest.shape[1] and (
            size[0] > _SURE_PIVOT or margins(size, rounding) > NONZERO
        ):
            direction = rest[:, :, [column]] / size[:, None, None]
            rest = rest - direction @ (direction.mT @ rest)
            pivots.append(column)
    return pivots


def evaluate_rows(rows: Floats, point: complex) -> np.ndarray:
    """Rows indexed by row, power and signal, at a point; each is scaled against overflow."""
    powers = np.arange(rows.shape[1])
    tops = np.array([np.flatnonzero(row.any(axis=1))[-1] for row in rows])[:, None]
    exponents = np.minimum(powers - tops, 0) if abs(point) > 1 else powers + 0 * tops
    return np.einsum("ik,ikl->il", point**exponents, rows)
