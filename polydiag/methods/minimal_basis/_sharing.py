"""A bank as one filter with fewer states.

Filters with the same poles, side by side, have states that no signal reaches. Those that signals do
reach span the columns of (qI - A)^-1 B over q. To keep just them leaves (A, C) output-normal.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from polydiag._support.response import frequency_response
from polydiag.commissioning import LEAKAGE_TARGET
from polydiag.commissioning.checks import Loop
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters import LinearDesign, Poles, Target

_UNREACHED = (1e-10, 1e-13)  # the second is for where the first drops a state that matters


def common_poles(filters: Sequence[LinearFilter]) -> Poles | None:
    """Those of the filter of highest order, the slowest first."""
    longest = max(filters, key=lambda each: each.order)
    upper = longest.poles[longest.poles.imag >= 0] + 0j
    upper = upper[np.argsort(-(upper.real if longest.dt is None else np.abs(upper)))]
    values = [pole for p in upper for pole in (p, p.conjugate())[: 1 + (p.imag > 0)]]
    return Poles(np.array(values), repeated=True) if values else None


def merged(
    design: LinearDesign, filters: Sequence[LinearFilter], targets: Sequence[Target]
) -> LinearFilter | None:
    """None where that saves no state, or would cost accuracy."""
    width = len(design.model.outputs + design.model.inputs)
    A, C = (scipy.linalg.block_diag(*(getattr(f, letter) for f in filters)) for letter in "AC")
    B, D = (
        np.vstack(
            [np.pad(getattr(f, letter), [(0, 0), (0, width - len(f.signals))]) for f in filters]
        )
        for letter in "BD"
    )
    if not len(A):
        return None
    points = Loop(design.given, design.dt, filters).grid(4 * max(f.order for f in filters) + 8)
    reached = np.hstack([*frequency_response(A, B, np.eye(len(A)), np.zeros(B.shape), points)])
    reached /= np.linalg.norm(reached, axis=0).clip(1e-300)
    U, values, _ = np.linalg.svd(np.hstack([reached.real, reached.imag]), full_matrices=False)
    names = [each.residuals[0] for each in filters]
    worst = max(LEAKAGE_TARGET, *map(design.leakage, filters, targets))
    for floor in _UNREACHED:
        V = U[:, values > floor * values[0]]
        if V.shape[1] < len(A):
            whole = design.filter(names, (V.T @ A @ V, V.T @ B, C @ V, D))
            if design.leakage(whole, *targets) <= worst:
                return whole
    return None
