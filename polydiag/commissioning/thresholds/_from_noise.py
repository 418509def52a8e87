"""Thresholds from the model's noise: exact where they can be, and else by simulation.

Whitened residuals share the root of a chi-square quantile. Correlated ones z, each with its own
test, share the t for which P(max |z| > t) is the rate.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag.commissioning.thresholds._events import NOISE_BASIS, for_events
from polydiag.commissioning.thresholds._levels import from_statistics
from polydiag.commissioning.thresholds._rate import Rate
from polydiag.commissioning.thresholds._stand_ins import affordable, filtered_noise
from polydiag.diagnosis.decision import Decision

_DRAWS = 20_000


def from_noise(
    decision: Decision,
    paths: Floats,
    false_alarm: float,
    uniform: int = 0,
    effects: Floats | None = None,
) -> Decision:
    """For a test on each residual, or one on all, which must then be whitened.

    `paths` and `uniform` are as for `filtered_noise`, and `effects` as for `for_events`.
    """
    if isinstance(false_alarm, Rate) and false_alarm.per_time:
        samples = affordable(len(decision.tests), len(decision.scale))
        stand_in = filtered_noise(decision, paths, samples, uniform)
        return for_events(decision, stand_in, false_alarm, NOISE_BASIS, effects)
    if decision.rule is not None or uniform:
        # Alarms under a rule come in bursts, so it takes many of them to measure a rate.
        samples = int(np.clip(4000 / false_alarm, 200_000, 3_000_000))
        statistics = np.abs(filtered_noise(decision, paths, samples, uniform))
        run = statistics, np.ones(statistics.shape, dtype=bool)
        return from_statistics(decision, [run], false_alarm, NOISE_BASIS)
    covariance = np.einsum("tic,tjc->ij", paths, paths) / np.outer(decision.scale, decision.scale)
    if decision.has_test_per_residual:
        correlation = covariance + np.diag(1 - np.diag(covariance))
        thresholds = np.full(len(covariance), largest_of_gaussians(correlation, false_alarm))
    else:
        thresholds = np.sqrt([chdtri(max(round(np.trace(covariance)), 1), false_alarm)])
    return replace(decision, thresholds=thresholds, false_alarm=false_alarm, basis=NOISE_BASIS)


def largest_of_gaussians(correlation: Floats, rate: float) -> float:
    """The t with P(max |z| > t) = rate, by the importance sampling of Owen, Maximov and Chertkov.

    Each draw is conditioned on one residual exceeding t, so small rates are as accurate as large.
    """
    count = len(correlation)
    rng = np.random.default_rng(0)
    free = rng.standard_normal((_DRAWS, count)) @ square_root(correlation).T
    draws, chosen, tail = np.arange(_DRAWS), np.arange(_DRAWS) % count, 1 - rng.random(_DRAWS)
    level = -ndtri(rate / (2 * count))
    for _ in range(20):
        excess = -ndtri(tail * ndtr(-level)) - free[draws, chosen]
        exceeding = np.abs(free + excess[:, None] * correlation[chosen]) >= level * (1 - 1e-9)
        overlap = np.mean(1 / np.maximum(exceeding.sum(axis=1), 1))
        level, previous = -ndtri(min(rate / (2 * count * overlap), 0.5)), level
        if abs(level - previous) < 1e-5:
            break
    return float(level)
