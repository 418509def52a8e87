"""Thresholds for a Kalman bank's tests.

If the model is right, a fault's evidence is at most Gaussian, and that gives the least threshold.
A log can only raise it. A log shows what the plant did then, not all that it will do, so a margin
is added, as far as that leaves the threshold under half of what the fault would give at its stated
size. False alarms therefore stay below the rate asked for, often far below.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, ndtri

from polydiag._support.arrays import Floats
from polydiag._support.errors import warn
from polydiag.commissioning.thresholds import require_enough, upper_quantile
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Cusum, Persistence, indicators, initial_memory
from polydiag.diagnosis.kalman import LEAST_EVIDENCE, LIFE_RATIO, MISFIT_MEMORY

_MARGIN = 1.5
_LEAST_MISFIT = 3.0  # one wild sample must not reach it
_SUPPORT = 3  # false alarms that a log must have room for
_AGAINST_SPIKES = Persistence(3, 3)


def with_thresholds(
    diagnoser: Diagnoser, runs: Sequence[Floats], rate: float, basis: str
) -> Diagnoser:
    """`runs` are the bank's residuals on held-out fault-free rows, NaN where they are not ready."""
    bank, decision, faults = diagnoser.kalman_bank, diagnoser.decision, len(diagnoser.faults)
    assert bank
    per_time = getattr(rate, "per_time", "")
    rule = _AGAINST_SPIKES if getattr(rate, "chooses_rule", False) else decision.rule
    # A mistaken fault may stay in the lead for about as long as its tracker looked back.
    level = -ndtri(rate / (2 * max(faults, 1) * (3 if per_time else LIFE_RATIO**2)))
    level = max(level, LEAST_EVIDENCE)
    freedom = 2 * MISFIT_MEMORY - 1
    misfit = max(_LEAST_MISFIT, chdtri(freedom, rate / 10) / freedom)
    if runs:
        seen = np.vstack([_followed(rule, run[:, -faults - 1 :]) for run in runs])
        require_enough(len(seen))
        level = max(level, upper_quantile(seen[:, :-1].max(axis=1, initial=0), rate / 2))
        misfit = max(misfit, _MARGIN**2 * upper_quantile(seen[:, -1], rate / 2))
        if len(seen) * rate < _SUPPORT:
            asked = per_time or f"{rate:g}"
            warn(
                f"The fault-free log is too short for a false-alarm rate of {asked}: "
                f"it has {len(seen):,} usable samples, and that rate needs at least "
                f"{math.ceil(_SUPPORT / rate):,}. The thresholds are extrapolated."
            )
    levels = np.clip(0.5 / bank.values["floor"], level, level * (_MARGIN if runs else 1))
    thresholds = np.r_[levels, misfit]
    # Evidence is a sum over time already, so a CUSUM of it only adds patience.
    drift = thresholds if isinstance(rule, Cusum) else None
    decision = replace(
        decision,
        thresholds=thresholds,
        drift=drift,
        rule=rule,
        false_alarm=rate,
        basis=basis,
        event_rate=per_time,
    )
    values = {**bank.values, "level": level, "unexplained": misfit}
    return replace(diagnoser, generators=(replace(bank, values=values),), decision=decision)


def _followed(rule: object, residuals: Floats) -> Floats:
    """The tests' statistics at the samples that have a verdict."""
    statistics = np.nan_to_num(np.abs(residuals[np.isfinite(residuals[:, -1])]))
    if not isinstance(rule, Persistence):
        return statistics
    unused = np.zeros(statistics.shape[1])
    return indicators(
        rule, initial_memory(rule, len(unused)), statistics, statistics >= 0, unused, unused
    )
