"""Thresholds for a Kalman bank's tests, whose evidence is in standard errors already.

For a rate per sample, the Gaussian bound gives the least threshold, and a log can only raise it.

For a rate of events, the evidence passes a level h at the rate c exp(-h^2 / 2). Only c is unknown,
and a log's peaks give it: if the k-th highest in n samples is p, then

    h^2 = p^2 + 2 ln(k / (n rate)).

A log shows what the plant did then, not all that it will do. So except for a rate of events that
the log supports, a margin is added, as far as that leaves the threshold under half of what the
fault would give at its stated size.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks
from scipy.special import chdtri, gammaincinv, ndtri

from polydiag._support.arrays import Floats
from polydiag.commissioning.thresholds._events import (
    NOISE_BASIS,
    followed,
    warn_of_peaks,
    warn_of_short_log,
)
from polydiag.commissioning.thresholds._levels import (
    require_enough,
    upper_quantile,
    warn_if_few_exceed,
)
from polydiag.commissioning.thresholds._rate import Rate
from polydiag.diagnosis import Diagnoser, EventRule
from polydiag.diagnosis.decision import Cusum, Persistence, Rule
from polydiag.diagnosis.kalman import (
    LEAST_EVIDENCE,
    LIFE_RATIO,
    MISFIT_MEMORY,
    SUSPICION,
    SUSPICION_TO_THE_LEAD,
)

_MARGIN = 1.5
_LEAST_MISFIT = 3.0  # one wild sample must not reach it
_AGAINST_SPIKES = Persistence(3, 3)
_PEAKS = 40  # that c is measured by
_CHANCE = 0.005  # that a Gaussian peak is taken for an outlier
_SUPPORT = 0.1  # false events in the log's length: rarer ones have causes that it does not show


class _Level(NamedTuple):
    rule: Rule
    level: float
    margin: float


def for_evidence(
    diagnoser: Diagnoser, runs: Sequence[Floats], rate: float, basis: str
) -> Diagnoser:
    """`runs` are the bank's residuals on held-out fault-free rows, NaN where they are not ready."""
    bank, decision, faults = diagnoser.kalman_bank, diagnoser.decision, len(diagnoser.faults)
    assert bank
    tests = [np.abs(run[np.isfinite(run[:, -1]), -faults - 1 :]) for run in runs]
    seen = np.nan_to_num(np.vstack([np.zeros((0, faults + 1)), *tests]))
    if runs:
        require_enough(len(seen))
    if isinstance(rate, Rate) and rate.per_time:
        per_time, found = rate.per_time, _per_time(seen, decision.rule, rate, basis)
    else:
        per_time, found = "", _per_sample(seen, decision.rule, rate)
    freedom = 2 * MISFIT_MEMORY - 1
    misfit = max(_LEAST_MISFIT, chdtri(freedom, rate / 10) / freedom)
    if runs:
        held = _held(found.rule, seen)[:, -1]
        misfit = max(misfit, _MARGIN**2 * upper_quantile(held, rate / 2))
    levels = np.clip(0.5 / bank.values["floor"], found.level, found.level * found.margin)
    thresholds = np.r_[levels, misfit]
    # Evidence is a sum over time already, so a CUSUM of it only adds patience.
    drift = thresholds if isinstance(found.rule, Cusum) else None
    decision = replace(
        decision,
        thresholds=thresholds,
        drift=drift,
        rule=found.rule,
        false_alarm=rate,
        basis=basis,
        event_rate=per_time,
    )
    values = {
        **bank.values,
        "level": max(found.level, LEAST_EVIDENCE),
        "unexplained": misfit,
        "suspicion": SUSPICION_TO_THE_LEAD if per_time else SUSPICION,
    }
    return replace(diagnoser, generators=(replace(bank, values=values),), decision=decision)


def _per_sample(seen: Floats, rule: Rule, rate: float) -> _Level:
    # A mistaken fault may stay in the lead for about as long as its tracker looked back.
    looks = max(seen.shape[1] - 1, 1) * LIFE_RATIO**2
    level = max(-ndtri(rate / (2 * looks)), LEAST_EVIDENCE)
    if not len(seen):
        return _Level(rule, level, 1.0)
    warn_if_few_exceed(len(seen), rate)
    return _Level(rule, max(level, upper_quantile(_strongest(rule, seen), rate / 2)), _MARGIN)


def _per_time(seen: Floats, rule: Rule, rate: Rate, basis: str) -> _Level:
    """Alarming at once is soonest, but takes a log that shows the plant to have no outliers."""
    shortfall = 0.0 if basis == NOISE_BASIS else math.log10(_SUPPORT / (len(seen) * rate))
    level, gaussian = _passed_at(_strongest(rule, seen), rate)
    if rate.chooses_rule and (shortfall > 0 or level > gaussian + 1):
        rule = _AGAINST_SPIKES
        level, gaussian = _passed_at(_strongest(rule, seen), rate)
    if shortfall > 0:
        warn_of_short_log(rate, len(seen), _SUPPORT / rate)
    if level > gaussian + 1:
        warn_of_peaks("the evidence of a fault", rate)
        return _Level(rule, level, _MARGIN)
    return _Level(rule, level, _MARGIN ** float(np.clip(2 * shortfall, 0, 1)))


def _passed_at(evidence: Floats, rate: float) -> tuple[float, float]:
    """h; and what it would be but for peaks that are too high to be chance."""
    allowed = len(evidence) * rate
    apart = np.clip(len(evidence) / (10 * _PEAKS), 2 * LIFE_RATIO, EventRule().hold)
    peaks = np.sort(np.append(evidence[find_peaks(evidence, distance=apart)[0]], 0))[::-1]
    # A short log has few peaks so high that they stand apart.
    count = int(np.clip(max(min(_PEAKS, len(peaks) / 5), allowed), 1, len(peaks)))
    gaussian = math.sqrt(max(peaks[count - 1] ** 2 + 2 * math.log(count / allowed), 1))
    ranks = np.arange(math.ceil(allowed), count + 1)
    squares = peaks[ranks - 1] ** 2 + 2 * np.log(gammaincinv(ranks, _CHANCE) / allowed)
    return math.sqrt(squares.max(initial=gaussian**2)), gaussian


def _strongest(rule: Rule, seen: Floats) -> Floats:
    return _held(rule, seen)[:, :-1].max(axis=1, initial=0)


def _held(rule: Rule, seen: Floats) -> Floats:
    """The level that each test holds for as long as the rule asks."""
    return followed(rule, seen, np.zeros(seen.shape[1])) if isinstance(rule, Persistence) else seen
