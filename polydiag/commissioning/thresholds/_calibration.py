"""Thresholds that give a diagnoser as a whole the false-alarm rate asked for.

The tests' thresholds keep fixed proportions, and one common factor sets the rate. Residuals are
correlated, so adding up the tests' own rates would not do.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from polydiag._support.arrays import Flags, Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning.thresholds._rate import checked_rate
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import (
    Cusum,
    Decision,
    ceilings,
    indicators,
    initial_memory,
    read_rule,
)
from polydiag.diagnosis.generators import residual_runs

Run = tuple[Floats, Flags]  # residuals and their readiness, from one unbroken log

FOLDS = 5
FEWEST_SAMPLES = 20
_FEWEST_EXCEEDANCES = 3
_DRAWS = 20_000


def calibrated(
    decision: Decision, held_out: Sequence[Run], false_alarm: float, basis: str = "a fault-free log"
) -> Decision:
    """Thresholds from fault-free residuals of samples that nothing was fitted to."""
    runs = [(decision.statistics(*run), decision.tests_ready(run[1])) for run in held_out]
    return from_statistics(decision, runs, false_alarm, basis)


def recalibrated(diagnoser: Diagnoser, normal: Any, false_alarm: float, rule: Any) -> Diagnoser:
    """What `Diagnoser.calibrate` returns."""
    if any(test.one_sided for test in diagnoser.decision.tests):
        raise PolydiagError(
            "This diagnoser's alarms rest on the model's bounds, not on thresholds from data. "
            "To change them, change the bounds and design again."
        )
    runs = residual_runs(diagnoser.generators, diagnoser.signals, normal, diagnoser.dt)
    decision = replace(diagnoser.decision, rule=read_rule(rule))
    return replace(diagnoser, decision=calibrated(decision, runs, checked_rate(false_alarm)))


def cross_validated(
    decision: Decision,
    runs: Sequence[Run],
    false_alarm: float,
    least_scale: Floats | float = 0.0,
    basis: str = "a fault-free log",
) -> Decision:
    """Center, scale and thresholds from fault-free residuals.

    Each of five blocks of consecutive samples is normalized by the others, so the thresholds allow
    for a mean and a spread that wander. `least_scale` is the size of mere rounding errors.
    """
    usable = np.vstack([residuals[ready.all(axis=1)] for residuals, ready in runs])
    _require_enough(len(usable))

    def normalizing(rows: Floats) -> Decision:
        scale = np.maximum(rows.std(axis=0), least_scale)
        return replace(decision, center=rows.mean(axis=0), scale=np.where(scale > 0, scale, 1e-100))

    fold_of = np.arange(len(usable)) * FOLDS // len(usable)
    by_others = [normalizing(usable[fold_of != fold]) for fold in range(FOLDS)]
    judged, passed = [], 0
    for residuals, ready in runs:
        position = passed + np.cumsum(ready.all(axis=1))
        folds = fold_of[np.maximum(position - 1, 0)]
        statistics = np.empty((len(residuals), len(decision.tests)))
        for fold, others in enumerate(by_others):
            own = folds == fold
            statistics[own] = others.statistics(residuals[own], ready[own])
        judged.append((statistics, decision.tests_ready(ready)))
        passed += int(ready.all(axis=1).sum())
    result = from_statistics(normalizing(usable), judged, false_alarm, basis)
    noiseless = usable.std(axis=0) <= least_scale
    quiet = [noiseless[test.span].all() for test in decision.tests]
    if not any(quiet):
        return result
    warn(
        "The fault-free log leaves some residuals at rounding level, so it has no noise to set "
        "their thresholds by. They will alarm on any real noise: calibrate on a recorded log."
    )
    thresholds = result.required_thresholds()
    return replace(result, thresholds=np.where(quiet, np.maximum(thresholds, 10.0), thresholds))


def _require_enough(samples: int) -> None:
    if samples < FEWEST_SAMPLES:
        raise PolydiagError(
            f"The fault-free log leaves only {samples} usable samples after start-up and gaps, "
            f"and thresholds need at least {FEWEST_SAMPLES}. Give a longer log."
        )


def from_statistics(
    decision: Decision, runs: Sequence[Run], false_alarm: float, basis: str
) -> Decision:
    """Thresholds from held-out statistics and their readiness, a column per test."""
    rule, tests = decision.rule, len(decision.tests)
    usable = np.concatenate([ready.all(axis=1) for _, ready in runs])
    count = int(usable.sum())
    _require_enough(count)
    if count * false_alarm < _FEWEST_EXCEEDANCES:
        warn(
            f"The fault-free log is too short for a false-alarm rate of {false_alarm:g}: it has "
            f"{count:,} usable samples, and that rate needs at least "
            f"{math.ceil(_FEWEST_EXCEEDANCES / false_alarm):,}. The thresholds are extrapolated."
        )
    drift, thresholds = np.zeros(tests), np.ones(tests)
    if isinstance(rule, Cusum):
        statistics = np.vstack([run[0] for run in runs])[usable]
        drift = statistics.mean(axis=0) + rule.allowance * statistics.std(axis=0)
        thresholds = 1e4 * np.maximum(drift, 1e-100)
    # A sum's ceiling follows its threshold, so the two are settled by turns.
    for _ in range(5 if isinstance(rule, Cusum) else 1):
        followed = np.vstack([
            indicators(rule, initial_memory(rule, tests), *run, drift, ceilings(thresholds))
            for run in runs
        ])[usable]  # fmt: skip
        typical = np.sqrt(np.mean(followed**2, axis=0))
        typical = np.where(typical > 0, typical, typical.max() or 1.0)
        thresholds = typical * (
            upper_quantile((followed / typical).max(axis=1), false_alarm) or 1.0
        )
    return replace(
        decision, thresholds=thresholds, drift=drift, false_alarm=false_alarm, basis=basis
    )


def upper_quantile(values: Floats, rate: float) -> float:
    """The level that a new value exceeds with probability `rate`.

    Beyond the largest values the tail is continued as an exponential one, which errs on the safe
    side for Gaussian residuals.
    """
    descending = np.sort(values)[::-1]
    rank = rate * (len(values) + 1)
    if rank >= _FEWEST_EXCEEDANCES or len(values) <= _FEWEST_EXCEEDANCES:
        return float(np.interp(rank, np.arange(1, len(values) + 1), descending))
    tail = min(len(values) - 1, max(10, math.isqrt(len(values))))
    mean_excess = descending[:tail].mean() - descending[tail]
    return float(descending[tail] + mean_excess * math.log((tail + 1) / rank))


def gaussian_thresholds(decision: Decision, correlation: Floats, false_alarm: float) -> Floats:
    """Exact thresholds for the instant rule, where the normalized residuals are Gaussian.

    It serves a test per residual, and a single test of residuals that are whitened.
    """
    if decision.has_test_per_residual:
        return np.full(len(correlation), _largest_of_gaussians(correlation, false_alarm))
    if len(decision.tests) > 1 or not np.allclose(correlation, np.eye(len(correlation)), atol=1e-6):
        raise PolydiagError("Exact thresholds need a test per residual, or whitened residuals.")
    return np.sqrt([chdtri(len(correlation), false_alarm)])


def _largest_of_gaussians(correlation: Floats, rate: float) -> float:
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
