"""Descriptor plants of a chosen index, with the split hidden by a change of coordinates."""

import numpy as np
from scipy.linalg import block_diag

import polydiag


def descriptor_plant(index, dt, *, seed=0, rounded=False, **keywords):
    """Two slow states and a fast chain of length `index`; two inputs and three outputs."""
    draw, size = np.random.default_rng(seed), 2 + index
    slow = [[-1, 2], [-1, -2]] if dt is None else [[0.5, 0.25], [-0.25, 0.75]]
    E, A = block_diag(np.eye(2), np.eye(index, k=1)), block_diag(slow, np.eye(index))
    B, C = (draw.choice([-2, -1, 1, 2, 3], shape) for shape in [(size, 2), (3, size)])
    if rounded:
        U, V = (np.linalg.qr(M)[0] for M in draw.normal(size=(2, size, size)))
    else:
        U, V = draw.integers(-1, 2, (2, size, size))
        U, V = np.tril(U, -1) + np.eye(size), np.triu(V, 1) + np.eye(size)
    given = {"faults": "all", "noise": {"R": [1e-4] * 3}} | keywords
    return polydiag.LinearModel(E=U @ E @ V, A=U @ A @ V, Bu=U @ B, C=C @ V, dt=dt, **given)
