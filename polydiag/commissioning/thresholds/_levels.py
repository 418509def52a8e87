"""The one place where fault-free statistics become thresholds.

With g_i the indicator that the rule makes of test i, the thresholds are c rms(g_i), where c is the
level that max_i g_i / rms(g_i) exceeds at the rate asked for. Residuals are correlated, so adding
up the tests' own rates would not do.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning.thresholds._events import for_events
from polydiag.commissioning.thresholds._rate import Rate
from polydiag.commissioning.thresholds._stand_ins import like_norms, like_residuals
from polydiag.diagnosis.decision import Cusum, Decision, ceilings, indicators, initial_memory

Run = tuple[Floats, Flags]  # values and their readiness, from one unbroken log

_FEWEST_SAMPLES, _FEWEST_EXCEEDANCES = 20, 3


def require_enough(samples: int) -> None:
    if samples < _FEWEST_SAMPLES:
        raise PolydiagError(
            f"The fault-free log leaves only {samples} usable samples after start-up and gaps, "
            f"and thresholds need at least {_FEWEST_SAMPLES}. Give a longer log."
        )


def warn_if_few_exceed(samples: int, rate: float) -> None:
    if samples * rate < _FEWEST_EXCEEDANCES:
        warn(
            f"The fault-free log is too short for a false-alarm rate of {rate:g}: it has "
            f"{samples:,} usable samples, and that rate needs at least "
            f"{math.ceil(_FEWEST_EXCEEDANCES / rate):,}. The thresholds are extrapolated."
        )


def from_statistics(
    decision: Decision,
    runs: Sequence[Run],
    false_alarm: float,
    basis: str,
    residuals: Floats | None = None,
    effects: Floats | None = None,
) -> Decision:
    """Thresholds from held-out statistics and their readiness, a column per test.

    A rate of events is better kept given the `residuals`, and the faults' `effects` on them.
    """
    rule, tests = decision.rule, len(decision.tests)
    usable = np.concatenate([ready.all(axis=1) for _, ready in runs])
    count = int(usable.sum())
    require_enough(count)
    if isinstance(false_alarm, Rate) and false_alarm.per_time:
        seen = np.vstack([np.where(ready, values, 0) for values, ready in runs])
        stand_in = (
            like_norms(seen[usable]) if residuals is None else like_residuals(decision, residuals)
        )
        return for_events(decision, stand_in, false_alarm, basis, effects, (seen, usable))
    warn_if_few_exceed(count, false_alarm)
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
        decision,
        thresholds=thresholds,
        drift=drift,
        false_alarm=false_alarm,
        event_rate="",
        basis=basis,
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
