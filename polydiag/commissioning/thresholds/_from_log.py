"""Thresholds from fault-free logs, on samples that nothing was fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning.thresholds._levels import Run, from_statistics, require_enough
from polydiag.commissioning.thresholds._rate import checked_rate, is_per_time, sample_time
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Cusum, Decision, read_rule
from polydiag.diagnosis.generators import each_log, residual_runs

CROSS_VALIDATION = "blocked cross-validation on a fault-free log"
_FOLDS = 5
_LEAST_THRESHOLD = 1.0  # noise-free residuals are scaled to stay far below this


def calibrated(
    decision: Decision, held_out: Sequence[Run], false_alarm: float, basis: str = "a fault-free log"
) -> Decision:
    """Thresholds from fault-free residuals of samples that nothing was fitted to."""
    runs = [(decision.statistics(*run), decision.tests_ready(run[1])) for run in held_out]
    usable = [run[0][able.all(axis=1)] for run, (_, able) in zip(held_out, runs, strict=True)]
    return from_statistics(decision, runs, false_alarm, basis, np.vstack(usable))


def recalibrated(diagnoser: Diagnoser, normal: Any, false_alarm: Any, rule: Any) -> Diagnoser:
    """What `Diagnoser.calibrate` returns."""
    if any(test.one_sided for test in diagnoser.decision.tests):
        raise PolydiagError(
            "This diagnoser's alarms rest on the model's bounds, not on thresholds from data. "
            "To change them, change the bounds and design again."
        )
    dt = diagnoser.dt
    if dt is None and is_per_time(false_alarm):
        dt = sample_time(each_log(normal)[0], diagnoser.signals)
    rate = checked_rate(false_alarm, dt, rule)
    runs = residual_runs(
        diagnoser.generators, diagnoser.signals, normal, diagnoser.dt, diagnoser.levels
    )
    decision = replace(diagnoser.decision, rule=read_rule(rule))
    return replace(diagnoser, decision=calibrated(decision, runs, rate))


def cross_validated(
    decision: Decision,
    runs: Sequence[Run],
    false_alarm: float,
    least_scale: Floats | float = 0.0,
    basis: str = "a fault-free log",
    effects: Floats | None = None,
) -> Decision:
    """Center, scale and thresholds from fault-free residuals.

    Each of five blocks of consecutive samples is normalized by the others, so the thresholds allow
    for a mean and a spread that wander. `least_scale` is the size of mere rounding errors.
    """
    usable = np.vstack([residuals[ready.all(axis=1)] for residuals, ready in runs])
    require_enough(len(usable))

    def normalizing(rows: Floats) -> Decision:
        scale = np.maximum(rows.std(axis=0), least_scale)
        return replace(decision, center=rows.mean(axis=0), scale=np.where(scale > 0, scale, 1e-100))

    fold_of = np.arange(len(usable)) * _FOLDS // len(usable)
    by_others = [normalizing(usable[fold_of != fold]) for fold in range(_FOLDS)]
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
    result = from_statistics(normalizing(usable), judged, false_alarm, basis, usable, effects)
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


def calibrated_on_norms(
    decision: Decision, norms: Floats, false_alarm: float, basis: str
) -> Decision:
    """From the tests' held-out norms, a row per sample, which take less memory than residuals."""
    run = np.nan_to_num(norms), ~np.isnan(norms)
    found = from_statistics(decision, [run], false_alarm, basis)
    quiet = np.nanmax(norms, axis=0) < 0.1 * _LEAST_THRESHOLD
    drift = np.where(quiet & isinstance(found.rule, Cusum), _LEAST_THRESHOLD, found.drift)
    thresholds = np.where(quiet, _LEAST_THRESHOLD, found.required_thresholds())
    return replace(found, thresholds=thresholds, drift=drift)
