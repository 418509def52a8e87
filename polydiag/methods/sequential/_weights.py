"""The weights of greatest divergence: (11) of Eriksson and Sundström.

With the fault-free covariance whitened and |w| = 1, twice the divergence is
w'(P + d d')w - 1 - log(w'P w), for the faulty covariance P and the shift d. Since -log x is the
largest of 1 + log t - t x, the best w for a given t is the leading eigenvector of
(1 - t) P + d d', and the best t for a given w is 1 / w'P w. Taking turns can only climb. The
objective has several peaks, so the climb starts from many places.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.moments import Gaussian
from polydiag._support.text import Printable, printable, table
from polydiag.methods.sequential._divergence import (
    combined_divergences,
    paired_gaussians,
    scalar_divergences,
    single_divergences,
    whitening,
)

_MOST_STEPS = 200
_STARTS_CLIMBED = 6


@dataclass(frozen=True, eq=False, repr=False)
class Weighting(Printable):
    """`weights`, the largest being 1 in size, and their gain over the best single residual."""

    weights: pd.Series
    divergence: float
    best_single: str
    single_divergence: float

    def __str__(self) -> str:
        return (
            f"Divergence {self.divergence:.4g} weighted, and {self.single_divergence:.4g} for "
            f"{printable(self.best_single)} alone\n"
            + table(["residual", "weight"], self.weights.items())
        )


def optimal_weights(faulty: Any, normal: Any) -> Weighting:
    """The weighted sum of residuals that best separates faulty samples from fault-free ones.

    The result is the optimum on these very samples, and never below the best single residual.
    With many residuals and few samples it overfits: `select_residuals` guards against that.

    Parameters
    ----------
    faulty, normal : DataFrame, mapping or array
        A row per sample and a column per residual. The residuals may be linearly dependent.
    """
    p, q, names = paired_gaussians(faulty, normal)
    weights, singles = best_weights(p, q), single_divergences(p, q)
    return Weighting(
        pd.Series(weights, list(names), name="weight"),
        max(float(combined_divergences(p, q, weights)), float(singles.max())),
        names[singles.argmax()],
        float(singles.max()),
    )


def best_weights(p: Gaussian, q: Gaussian) -> Floats:
    """Scaled so that the largest is 1 in size, and so that the fault raises the sum."""
    T = whitening(q.covariance)
    P, d = T.T @ p.covariance @ T, T.T @ (p.mean - q.mean)
    single = np.eye(len(T))[single_divergences(p, q).argmax()]
    ratios, vectors = np.linalg.eigh(P)
    scan = 1 / np.geomspace(max(ratios[0], 1e-12), max(ratios[-1], 1e-12), 12)
    # In turn: the optimum for equal covariances, the generalized eigenvectors, the best single
    # residual, and a sweep over t.
    starts = np.vstack([d, vectors.T, single @ q.covariance @ T, _leading(P, d, scan)])
    starts = starts[np.argsort(-_heights(P, d, starts), kind="stable")[:_STARTS_CLIMBED]]
    peaks = _climbed(P, d, starts[starts.any(axis=1)])
    rivals = np.vstack([single, peaks @ T.T])
    weights = rivals[combined_divergences(p, q, rivals).argmax()]
    return weights / np.abs(weights).max() * (-1 if weights @ (p.mean - q.mean) < 0 else 1)


def _heights(P: Floats, d: Floats, w: Floats) -> Floats:
    return scalar_divergences(w @ d, ((w @ P) * w).sum(axis=1), (w * w).sum(axis=1))


def _leading(P: Floats, d: Floats, t: Floats) -> Floats:
    return np.linalg.eigh((1 - t)[:, None, None] * P + np.outer(d, d))[1][..., -1]


def _climbed(P: Floats, d: Floats, w: Floats) -> Floats:
    heights = _heights(P, d, w)
    for _ in range(_MOST_STEPS):
        t = (w * w).sum(axis=1) / np.maximum(((w @ P) * w).sum(axis=1), 1e-12 * (w * w).sum(axis=1))
        w, previous = _leading(P, d, t), heights
        heights = _heights(P, d, w)
        if (heights - previous <= 1e-13 * heights).all():
            break
    return w


def best_addition(
    p: Gaussian, q: Gaussian, members: list[int], others: list[int]
) -> tuple[int, Floats]:
    """Which of `others` adds most to `members`, and the weights on them all, to a first guess.

    All are judged at once, each by the best of the starting points alone. `q` must have full rank.
    """
    sets = np.array([[*members, other] for other in others])
    rows, columns = sets[:, :, None], sets[:, None, :]
    inverse = np.linalg.inv(np.linalg.cholesky(q.covariance[rows, columns]))
    P = inverse @ p.covariance[rows, columns] @ inverse.mT
    d = inverse @ (p.mean - q.mean)[sets][:, :, None]
    w = np.concatenate([d, np.linalg.eigh(P)[1], np.linalg.eigh(P + d * d.mT)[1][..., -1:]], axis=2)
    heights = scalar_divergences(
        (w * d).sum(axis=1), (w * (P @ w)).sum(axis=1), (w * w).sum(axis=1)
    )
    which, start = np.unravel_index(heights.argmax(), heights.shape)
    return others[which], inverse[which].T @ w[which, :, start]
