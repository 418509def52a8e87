"""Fault directions learnt from logs: equations (21) and (22) of the paper.

The mean residual gives a fault's direction. A fault that varies, or that adds noise, also widens
the residuals along some axes; these give it a second, Gaussian hypothesis.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from polydiag._support.arrays import Floats
from polydiag.commissioning.ranking._by_angle import LEARNT_ANGLE, REJECTION_RATE, distance_to
from polydiag.diagnosis.decision import Hypothesis, Ranking

_MARGIN = 1.5  # over the largest variance that sampling alone gives


@dataclass(frozen=True, eq=False)
class FaultTrace:
    """The residuals' mean and covariance over `count` windows, under a fault of `size`."""

    mean: Floats
    covariance: Floats
    count: int
    size: float = 1.0


def learnt_ranking(
    traces: Sequence[FaultTrace], trained: int, window: int, spread: float
) -> Ranking:
    """`trained` counts the fault-free windows. A fault that left no trace gets no hypothesis."""
    dimension = len(traces[0].mean)
    chance = float(chdtri(dimension, REJECTION_RATE))
    hypotheses, gains = [], np.zeros((len(traces), dimension))
    for fault, trace in enumerate(traces):
        squares = trace.covariance + np.outer(trace.mean, trace.mean)
        length, line = float(np.linalg.norm(trace.mean)), np.zeros((dimension, 0))
        if length**2 > chance * spread * min(1.0, window / trace.count + window / trained):
            line = trace.mean[:, None] / length
            hypotheses.append(distance_to(fault, line, spread))
            # Mean square over mean is the size while present, even if the log starts healthy.
            typical = max(length, ((line.T @ squares @ line).item() - spread) / length)
            gains[fault] = trace.size * line[:, 0] / typical
        across = np.eye(dimension) - line @ line.T
        variances, axes = np.linalg.eigh(across @ squares @ across)
        wide = variances > _MARGIN * _largest_by_chance(dimension, trace.count, trained)
        if wide.any():
            weights = np.concatenate([-np.ones(line.shape[1]), 1 / variances[wide] - 1])
            price = float(np.log(variances[wide]).sum())
            matrix = np.hstack([line, axes[:, wide]]).T
            hypotheses.append(
                Hypothesis(fault, matrix, price, weights=weights, limit=spread * chance)
            )
    return Ranking(tuple(hypotheses), 1.0, float(np.sin(LEARNT_ANGLE) ** 2), gains)


def _largest_by_chance(dimension: int, count: int, trained: int) -> float:
    """The Marchenko-Pastur edges, of the faulty log's covariance over that of the training log."""
    return float(((1 + np.sqrt(dimension / count)) / (1 - np.sqrt(dimension / trained))) ** 2)
