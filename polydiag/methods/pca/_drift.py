"""Levels that wander so slowly that the training log says nothing of their range.

The paper warns that a residual which is only almost a parity relation grows at a new operating
point. Such levels are therefore decoupled, as a parity space decouples an unknown disturbance:
their changes are still watched, and so is any firm relation between them.
"""

import numpy as np

from polydiag._support.arrays import Floats

# Shares of variance that last from one stretch of the trend to the next. A random walk has about
# 0.85 and noise has 0. Unrelated random walks can combine by chance to much less than either has,
# so a combination must come well below the first limit to count as a relation.
_DRIFTING, _STEADY = 0.5, 0.15
_TIGHT = 0.05  # a combination that strays less than this, in its signals' spread, is a relation
# An integrator's drift can hide under its own swings, so a signal is also suspect where its spread
# is this many times the error with which its own past predicts it.
_SMOOTH = 30.0
_FEWEST_STRETCHES = 20


def drifting_levels(covariance: Floats, precision: Floats, trend: Floats, signals: int) -> Floats:
    """Columns that span the constant offsets of the signals to which residuals must be blind.

    The arguments are of scaled windows; `trend` has their means over stretches of the log.
    """
    if len(trend) < _FEWEST_STRETCHES:
        return np.zeros((signals, 0))
    lasting = np.diag(_lasting_covariance(trend[:, -signals:]))
    variances = np.diag(covariance)[-signals:]
    own = np.stack([covariance[signal::signals, signal::signals] for signal in range(signals)])
    surprises = np.linalg.cholesky(own + 1e-10 * np.eye(own.shape[1]))[:, -1, -1]
    smooth = variances > (_SMOOTH * surprises) ** 2
    suspects = np.eye(signals)[:, ((lasting > _DRIFTING * variances) | smooth) & (variances > 1e-6)]
    # A signal that drifts by itself is decoupled exactly, since an estimated direction would leak
    # once the signal has gone far enough.
    alone = np.array([_loose_levels(one[:, None], precision, trend).size > 0 for one in suspects.T])
    if not alone.any():
        return _loose_levels(suspects, precision, trend)
    offsets = _over_window(suspects[:, alone], precision)
    seen = precision @ offsets
    blind = precision - seen @ np.linalg.pinv(offsets.T @ seen, hermitian=True) @ seen.T
    return np.hstack([suspects[:, alone], _loose_levels(suspects[:, ~alone], blind, trend)])


def _over_window(levels: Floats, precision: Floats) -> Floats:
    return np.tile(levels, (len(precision) // len(levels), 1))


def _loose_levels(suspects: Floats, precision: Floats, trend: Floats) -> Floats:
    """The combinations of `suspects` that still wander, given the rest of the window."""
    offsets = _over_window(suspects, precision)
    information, axes = np.linalg.eigh(offsets.T @ precision @ offsets)
    loose = information < _TIGHT**-2
    if not loose.any():
        return suspects[:, :0]
    axes = axes[:, loose] / np.sqrt(information[loose].clip(1e-6))
    shares, mixes = np.linalg.eigh(_lasting_covariance(trend @ (precision @ (offsets @ axes))))
    return suspects @ axes @ mixes[:, shares > _STEADY]


def _lasting_covariance(means: Floats) -> Floats:
    """The covariance of consecutive rows with each other, in von Neumann's symmetric form."""
    centered, steps = means - means.mean(axis=0), np.diff(means, axis=0)
    return centered.T @ centered / len(means) - steps.T @ steps / (2 * len(steps))
