"""Isolation by angle, as a ranking of faults.

At a given length of the residual, the smallest angle to a fault's line or subspace is the smallest
distance to it. That distance is chi-square if the fault is the true one, which gives the limit
beyond which a residual is reported as unknown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from polydiag._support.arrays import Floats
from polydiag.diagnosis.decision import Hypothesis, Ranking

REJECTION_RATE = 1e-4  # how often noise alone may carry a residual too far from its own fault
_FALLBACK_RATE = 1e-3
FEWEST_SPARE = 3  # residuals that a varying fault must leave unexplained, to be worth a hypothesis
# Errors in a fault's direction grow with its size, so they are allowed for as angles.
MODEL_ANGLE, LEARNT_ANGLE = np.radians([1, 10]).tolist()


class FaultShape(NamedTuple):
    """The residuals that a fault is `expected` to give, as columns, and all that are `possible`."""

    expected: Floats
    possible: Floats | None = None


def ranking_by_angle(
    shapes: Sequence[FaultShape], dimension: int, spread: float, angle: float
) -> Ranking:
    """Rank faults by their expected shapes, and fall back on the possible ones at a price.

    The price is what noise alone would gain from the extra freedom, so the fall-back is used only
    where the fault really varies. `spread` is the residuals' variance, where it is not 1.
    """
    hypotheses, gains = [], np.zeros((len(shapes), dimension))
    for fault, shape in enumerate(shapes):
        line = span(shape.expected)
        if line.size:
            # Each further column takes up a unit of noise even where the fault is absent.
            hypotheses.append(distance_to(fault, line, spread, price=line.shape[1] - 1))
            gains[fault] = np.linalg.pinv(shape.expected, rcond=1e-9)[0]
        wider = line if shape.possible is None else span(shape.possible)
        if wider.shape[1] > line.shape[1]:
            price = _chi_square(wider.shape[1], _FALLBACK_RATE)
            hypotheses.append(distance_to(fault, wider, spread, price))
    return Ranking(tuple(hypotheses), 1.0, float(np.sin(angle) ** 2), gains if len(gains) else None)


def distance_to(fault: int, basis: Floats, spread: float, price: float = 0.0) -> Hypothesis:
    """With the ranking's energy term, this costs the squared distance to an orthonormal basis."""
    dimension, columns = basis.shape
    limit = spread * _chi_square(dimension - columns, REJECTION_RATE)
    return Hypothesis(fault, basis.T, spread * price, weights=-np.ones(columns), limit=limit)


def spread_of(energies: Floats, dimension: int) -> float:
    """The variance, at least 1, at which chi-square has the upper tail of fault-free `energies`."""
    return max(1.0, float(np.quantile(energies, 0.95)) / _chi_square(dimension, 0.05))


def _chi_square(freedom: int, rate: float) -> float:
    return float(chdtri(max(freedom, 1), rate))


def span(matrix: Floats) -> Floats:
    """An orthonormal basis of the columns, the strongest direction first."""
    left, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return left[:, values > 1e-9 * values.max(initial=0)]
