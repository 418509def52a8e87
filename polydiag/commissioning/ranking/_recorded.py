"""How a fault may look, from the mean and covariance of the normalized residuals in its log."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning.ranking._costs import REJECTION_RATE, Background, Look, chi_square
from polydiag.commissioning.ranking._modelled import MISMATCH

_MARGIN = 1.5  # over the largest variance that sampling alone gives


@dataclass(frozen=True, eq=False)
class FaultCloud:
    """A fault that comes back just as it was recorded."""

    mean: Floats
    covariance: Floats

    def looks(self, background: Background) -> Iterator[Look]:
        W, covariance = background.whitening, self.covariance + np.diag((MISMATCH * self.mean) ** 2)
        variances, axes = np.linalg.eigh(W @ covariance @ W.T)
        yield Look(axes, variances=variances, mean=W @ self.mean)


@dataclass(frozen=True, eq=False)
class FaultTrace:
    """A fault of `size` in `count` windows, which may come back at any size.

    The mean gives its direction: equation (21) of Hagenblad, Gustafsson and Klein. One that varies
    or adds noise also widens the residuals. `trained` counts the fault-free windows, of `window`
    samples each. What sampling alone could have left gives no look.
    """

    mean: Floats
    covariance: Floats
    count: int
    size: float = 1.0
    trained: float = np.inf
    window: int = 1

    def looks(self, background: Background) -> Iterator[Look]:
        W, dimension, spread = background.whitening, background.dimension, background.spread
        mean, squares = W @ self.mean, W @ (self.covariance + np.outer(self.mean, self.mean)) @ W.T
        length, line = float(np.linalg.norm(mean)), np.zeros((dimension, 0))
        doubt = min(1.0, self.window / self.count + self.window / self.trained)
        if length**2 > chi_square(dimension, REJECTION_RATE) * spread * doubt:
            line = mean[:, None] / length
            # Mean square over mean is the size while present, even if the log starts healthy.
            typical = max(length, ((line.T @ squares @ line).item() - spread) / length)
            yield Look(line, gauge=self.size * line[:, 0] / typical)
        across = np.eye(dimension) - line @ line.T
        variances, axes = np.linalg.eigh(across @ squares @ across)
        # The Marchenko-Pastur edges, of the faulty log's covariance over that of the training log.
        edge = (1 + np.sqrt(dimension / self.count)) / (1 - np.sqrt(dimension / self.trained))
        if (wide := variances > _MARGIN * edge**2).any():
            free = [np.inf] * line.shape[1]
            yield Look(np.hstack([line, axes[:, wide]]), variances=[*free, *variances[wide]])
