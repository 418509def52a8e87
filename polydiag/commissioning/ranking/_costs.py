"""The one cost by which every method ranks faults on a single sample.

Let y be the residuals, whitened. A fault has one or more looks, each a Gaussian with mean m that is
widened to variance v_i along orthonormal axes u_i. A look costs

    price + |y - m|^2 - sum_i (1 - 1 / v_i) (u_i' (y - m))^2 + sum_(v_i finite) log v_i,

minus twice its log-likelihood, and a fault costs the least of its looks. An infinite variance frees
the fault's size and sign, and the cost is then the squared distance to a line or subspace. At a
given length of y, that is the isolation by angle of Hagenblad, Gustafsson and Klein, equation (22).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import chdtri

from polydiag._support.arrays import Floats
from polydiag.diagnosis.decision import Hypothesis, Ranking

REJECTION_RATE = 1e-4  # how often noise alone may carry a residual too far from its own fault
# Errors in a fault's direction grow with its size, so they are allowed for as angles.
MODEL_ANGLE, LEARNT_ANGLE = np.radians([1, 10]).tolist()


@dataclass(frozen=True, eq=False)
class Background:
    """The normalized residuals without a fault: white, unless they have a `covariance`.

    Where they are white, a fault is rejected that is further from them than `angle` and noise of
    variance `spread` explain, so that the diagnosis can be unknown.
    """

    dimension: int
    covariance: Floats | None = None
    spread: float = 1.0
    angle: float = 0.0

    @cached_property
    def whitening(self) -> Floats:
        if self.covariance is None:
            return np.eye(self.dimension)
        return np.linalg.inv(np.linalg.cholesky(self.covariance))


class Look(NamedTuple):
    """All in whitened residuals y. `gauge @ y` is the fault's size, where that can be told."""

    axes: Floats
    price: float = 0.0
    variances: Any = np.inf
    mean: Floats | None = None
    gauge: Floats | None = None


class Effect(Protocol):
    """Something known of what a fault does to the normalized residuals."""

    def looks(self, background: Background) -> Iterator[Look]: ...


def rank_faults(
    effects: Iterable[tuple[int, Effect]], faults: int, background: Background
) -> Ranking:
    """`effects` pairs a fault's number with what is known of it. One with none is never named."""
    hypotheses, gains = [], np.zeros((faults, background.dimension))
    for fault, effect in effects:
        for look in effect.looks(background):
            hypotheses.append(_hypothesis(fault, look, background))
            if look.gauge is not None:
                gains[fault] = look.gauge @ background.whitening
    white, growth = background.covariance is None, float(np.sin(background.angle) ** 2)
    return Ranking(tuple(hypotheses), float(white), growth, gains if gains.any() else None)


def _hypothesis(fault: int, look: Look, background: Background) -> Hypothesis:
    variances = np.broadcast_to(look.variances, look.axes.shape[1])
    finite = np.isfinite(variances)
    price = look.price + np.log(variances[finite]).sum()
    if background.covariance is None:
        # The ranking adds |y|^2 once for all faults, so that only the few axes are needed.
        limit = background.spread * chi_square(background.dimension - sum(~finite), REJECTION_RATE)
        return Hypothesis(fault, look.axes.T, price, weights=1 / variances - 1, limit=limit)
    others = np.linalg.qr(look.axes, mode="complete")[0][:, len(finite) :]
    rows = np.hstack([look.axes[:, finite] / np.sqrt(variances[finite]), others]).T
    center = None if look.mean is None else rows @ look.mean
    return Hypothesis(fault, rows @ background.whitening, price, center)


def spread_of(energies: Floats, dimension: int) -> float:
    """The variance, at least 1, at which chi-square has the upper tail of fault-free `energies`."""
    return max(1.0, float(np.quantile(energies, 0.95)) / chi_square(dimension, 0.05))


def chi_square(freedom: int, rate: float) -> float:
    return float(chdtri(max(freedom, 1), rate))


def span(matrix: Floats) -> Floats:
    """An orthonormal basis of the columns, the strongest direction first."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, values > 1e-9 * values.max(initial=0)]
