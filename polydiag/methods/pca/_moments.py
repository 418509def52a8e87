"""Sums over stacked windows, equation (16) of the paper, without ever stacking them.

The products of a window with itself form a block Toeplitz matrix but for terms at the two ends.
So one block row, a product per lag, gives the whole, at a cost linear in the window's length.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polydiag._support.arrays import Floats

_SHORTEST_STRETCH = 200  # below this, stacking the windows is faster than a pass per stretch


@dataclass(frozen=True, eq=False)
class Moments:
    """The number of complete windows, their sum, and the sum of their outer products."""

    count: int
    total: Floats
    products: Floats

    def __add__(self, other: Self) -> "Moments":
        return Moments(
            self.count + other.count, self.total + other.total, self.products + other.products
        )

    def __sub__(self, other: Self) -> "Moments":
        return Moments(
            self.count - other.count, self.total - other.total, self.products - other.products
        )

    @property
    def mean(self) -> Floats:
        return self.total / self.count

    @property
    def covariance(self) -> Floats:
        return (self.products - np.outer(self.total, self.mean)) / max(self.count - 1, 1)


def windows_of(rows: Floats, window: int) -> Floats:
    """A row per window, oldest sample first."""
    signals = rows.shape[1]
    if len(rows) < window:
        return np.zeros((0, window * signals))
    return np.ascontiguousarray(sliding_window_view(rows.ravel(), window * signals)[::signals])


def moments_of(rows: Floats, window: int) -> Moments:
    """The moments of those windows that hold no missing row."""
    missing = np.flatnonzero(np.isnan(rows[:, 0]))
    if len(rows) < (_SHORTEST_STRETCH + window) * (len(missing) + 1):
        stacked = windows_of(rows, window)
        stacked = stacked[~np.isnan(stacked).any(axis=1)]
        return Moments(len(stacked), stacked.sum(axis=0), stacked.T @ stacked)
    stretches = zip([0, *(missing + 1)], [*missing, len(rows)], strict=True)
    parts = (_unbroken(rows[a:b], window) for a, b in stretches if b - a >= window)
    first = next(parts)
    return sum(parts, first)


def _unbroken(rows: Floats, window: int) -> Moments:
    count, signals = len(rows) - window + 1, rows.shape[1]
    products = np.empty((window, signals, window * signals))
    products[0] = np.hstack([rows[:count].T @ rows[lag : lag + count] for lag in range(window)])
    totals = [np.ones(count) @ rows[:count]]
    for lag in range(1, window):
        gained, lost = rows[count + lag - 1 :], rows[lag - 1 : window - 1]
        edge = lag * signals
        products[lag, :, edge:] = (
            products[lag - 1, :, edge - signals : -signals]
            + np.outer(gained[0], gained)
            - np.outer(lost[0], lost)
        )
        products[lag, :, :edge] = products[:lag, :, edge : edge + signals].reshape(edge, -1).T
        totals.append(totals[-1] + gained[0] - lost[0])
    return Moments(count, np.concatenate(totals), products.reshape(window * signals, -1))
