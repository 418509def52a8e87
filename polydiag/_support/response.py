"""Frequency responses of state-space systems: C (p E - A)^-1 B + D, at many points p."""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced

_DIRECT_WORK = 2e8
_VALUES_AT_ONCE = 2**21


def frequency_response(
    A: Floats, B: Floats, C: Floats, D: Floats, points: np.ndarray
) -> np.ndarray:
    """C (p I - A)^-1 B + D at each complex point p, as an array of matrices.

    Solving at each point is the more accurate way; a Schur form takes over where that is too slow.
    """
    if not (B.size and C.size):
        return np.broadcast_to(D.astype(complex), (len(points), *D.shape))
    if len(C) < B.shape[1]:
        return frequency_response(A.T, C.T, B.T, D.T, points).transpose(0, 2, 1)
    A, scale = balanced(A)
    B, C, states = B / scale[:, None], C * scale, len(A)
    if states**3 * len(points) <= _DIRECT_WORK and states**2 * len(points) <= _VALUES_AT_ONCE:
        return C @ np.linalg.solve(points[:, None, None] * np.eye(states) - A, B[None]) + D
    T, Z = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    parts = np.array_split(points, 1 + B.size * len(points) // _VALUES_AT_ONCE)
    return np.concatenate([_triangular(T, Z.conj().T @ B, C @ Z, part) for part in parts]) + D


def descriptor_response(
    E: Floats, A: Floats, B: Floats, C: Floats, points: np.ndarray
) -> np.ndarray:
    """C (p E - A)^-1 B at each point, for a regular pencil. Large ones are mostly sparse."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    sparse_E, sparse_A, columns = csc_array(E), csc_array(A), B.astype(complex)
    return np.stack([C @ splu(point * sparse_E - sparse_A).solve(columns) for point in points])


def _triangular(T: np.ndarray, B: np.ndarray, C: np.ndarray, points: np.ndarray) -> np.ndarray:
    repeated = np.repeat(points, B.shape[1])
    X = np.tile(B, len(points))
    for stop in range(len(T), 0, -32):
        start = max(stop - 32, 0)
        for row in range(stop - 1, start - 1, -1):
            X[row] = (X[row] + T[row, row + 1 : stop] @ X[row + 1 : stop]) / (
                repeated - T[row, row]
            )
        X[:start] += T[:start, start:stop] @ X[start:stop]
    return (C @ X).reshape(len(C), len(points), B.shape[1]).transpose(1, 0, 2)
