"""The zero-order hold: exp([[A, I], [0, 0]] dt) holds exp(A dt) and its integral over dt."""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError


def held(A: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The discrete A and B for an input that is constant over each `dt`."""
    states = len(A)
    if not states:
        return A, B
    A, scale = balanced(A)
    augmented = np.block([[A * dt, np.eye(states)], [np.zeros((states, 2 * states))]])
    with np.errstate(over="ignore", invalid="ignore"):
        top = scale[:, None] * scipy.linalg.expm(augmented)[:states] / np.tile(scale, 2)
    if not np.isfinite(top).all():
        raise PolydiagError(f"The plant overflows within one step of dt = {dt:g}. Sample faster.")
    return top[:, :states], top[:, states:] @ B * dt
