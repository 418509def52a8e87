"""State feedback that keeps an unstable plant's log finite, as its controller would.

The growing modes are split off by a Schur form, and given the gain (I + B' X B)^-1 B' X A, where X
solves the discrete Riccati equation that weighs the effort alone.
"""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced

_GROWTH_ALLOWED = 1e-7  # per sample; rounding moves a double integrator's poles about this far


def grows(A: Floats) -> bool:
    return bool(np.abs(np.linalg.eigvals(A)).max(initial=0) > 1 + _GROWTH_ALLOWED)


def stabilizing_gain(A: Floats, B: Floats) -> Floats | None:
    """A regulator for the growing modes alone, or None where there are none or it cannot exist."""
    if not B.size:
        return None
    A, scale = balanced(A)
    T, Z, growing = scipy.linalg.schur(
        A.T, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 + _GROWTH_ALLOWED
    )
    if not growing:
        return None
    A, B = T[:growing, :growing].T, Z[:, :growing].T @ (B / scale[:, None])
    # The least-effort regulator mirrors the poles into the unit circle; this adds some margin.
    A, B, effort = 1.005 * A, 1.005 * B, np.linalg.norm(B) or 1.0
    try:
        X = scipy.linalg.solve_discrete_are(A, B / effort, np.zeros_like(A), np.eye(B.shape[1]))
    except (np.linalg.LinAlgError, ValueError):
        return None
    gain = np.linalg.solve(effort**2 * np.eye(B.shape[1]) + B.T @ X @ B, B.T @ X @ A)
    return gain @ Z[:, :growing].T / scale
