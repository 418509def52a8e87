"""The window for PCA: as long as the past still helps to predict the present.

That is the order of a vector autoregression, chosen by the corrected Akaike criterion of Hurvich
and Tsai. One Cholesky factor of the longest window's covariance gives every order's errors.
"""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.pca._moments import moments_of
from polydiag.methods.pca._summary import origin_of

_LONGEST, _WIDEST = 10, 260  # samples in a window, and values
_ROWS_USED = 5000
_RIDGE = 1e-11
# In a long log the slightest gain is significant, yet each further sample costs as much to run.
_MOST_SAMPLES_PER_SIGNAL = 100


def chosen_window(rows: Floats, most_values: int, residuals: int) -> int:
    """The window for a log that starts with `rows`, with room for `residuals` if it can."""
    signals = rows.shape[1]
    return min(max(_best_order(rows), -(-residuals // signals)), most_values // signals)


def _best_order(rows: Floats) -> int:
    rows = rows[: max(_ROWS_USED, _MOST_SAMPLES_PER_SIGNAL * rows.shape[1])] - origin_of(rows)
    rows = rows[:, np.fmax.reduce(np.abs(rows), axis=0) > 0]
    signals = rows.shape[1]
    longest = _longest(rows) if signals else 1
    if longest == 1:
        return 1
    moments = moments_of(rows, longest)
    covariance = moments.covariance
    scale = np.sqrt(np.diag(covariance).clip(0).reshape(longest, -1).max(axis=0))
    scale = np.tile(np.where(scale > 0, scale, 1.0), longest)
    correlation = covariance / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    errors = np.diag(np.linalg.cholesky(correlation)).reshape(longest, signals) ** 2
    rank = max(1, int(np.count_nonzero(errors[0] > 100 * _RIDGE)))
    count, regressors = (
        min(moments.count, _MOST_SAMPLES_PER_SIGNAL * rank),
        rank * np.arange(longest),
    )
    penalty = rank * (count + regressors) / (count - regressors - rank - 1)
    return 1 + int(np.argmin(np.log(errors).sum(axis=1) + penalty))


def _longest(rows: Floats) -> int:
    """The longest window that gaps leave half the samples for, and two for each of its values."""
    stretches = np.diff(np.flatnonzero(np.isnan(rows[:, 0])), prepend=-1, append=len(rows)) - 1
    for window in range(min(_LONGEST, max(2, _WIDEST // rows.shape[1])), 1, -1):
        count = (stretches - window + 1).clip(0).sum()
        if count >= max(stretches.sum() / 2, 2 * window * rows.shape[1] + 20):
            return window
    return 1
