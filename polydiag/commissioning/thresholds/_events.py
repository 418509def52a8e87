"""Thresholds, and the rule over time, for a rate of false events far too low to be counted.

Each rule gets its thresholds from the tails of a long simulated run. The one chosen finds the
faults soonest, by Page's approximation: delay = threshold / (mean under the fault - drift).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import warn
from polydiag.commissioning.thresholds._rate import Rate, duration
from polydiag.commissioning.thresholds._tails import HEAVY, PLAIN, Swells, Tail, own_tail
from polydiag.diagnosis import event_starts
from polydiag.diagnosis.decision import (
    Cusum,
    Decision,
    Persistence,
    Rule,
    indicators,
    initial_memory,
)

NOISE_BASIS = "the model's noise"
_RULES = (None, Persistence(4, 5), Cusum(4.0), Cusum(2.0), Cusum(1.0), Cusum(0.5), Cusum(0.25))
_PILOT = 2**17  # samples on which rules are compared
_AIM = 0.8  # of the rate, since a tail can only bend upwards beyond where it was measured
_STRONG, _SHARES, _NEVER = 8.0, (1, 0.5, 0.25), 1000.0  # see `_delay`
_SURPRISE = 0.002  # the chance that a Gaussian log is taken for one with heavier tails
_SUSPICION = 0.5  # the same for one more test, in a log that has them
_CLEAR = 1.1  # of such a peak
_SILENT, _FAR_FROM_SILENCE = 1e-3, 10.0
_BLOCKS, _WIDEST_MARGIN = (8, 32), 4.0  # the margin is in standard errors
_HEDGED = 2 / 3  # of those, for each doubling by which the rate may be off


class _Levels(NamedTuple):
    rule: Rule
    drift: Floats
    thresholds: Floats
    heavy: Flags  # the tests whose thresholds are raised for the peaks in their log


def for_events(
    decision: Decision,
    stand_in: Floats,
    rate: Rate,
    basis: str,
    effects: Floats | None = None,
    log: tuple[Floats, Flags] | None = None,
) -> Decision:
    """`stand_in` has simulated statistics, signed, and `log` those of a log: a column per test.

    With the log's come the rows in which every test is ready. Only those tell the noise, but a test
    may fire in any row, and the others hold the peaks near where a generator is undefined.
    `effects` has a row per fault, of what it adds to the residuals at its stated size.
    """
    logged = seen = None
    if log is not None:
        seen = log[0][log[1]]
        error = np.maximum(*(_standard_error(seen**2, blocks) for blocks in _BLOCKS))
        # An error in a statistic's level, in its own spreads, is multiplied by the exponent.
        doublings = 6 * -math.log2(rate) * error / (seen**2).std(axis=0).clip(1e-300)  # 3 errors
        margin = (_HEDGED * doublings).clip(1, _WIDEST_MARGIN) * error
        louder = 1 + margin / (2 * np.mean(seen**2, axis=0)).clip(1e-300)
        stand_in, logged = stand_in * louder, log[0] * louder
    runs, rule = _Runs(stand_in, logged, _AIM * rate), decision.rule
    if rate.chooses_rule:
        strengths, usual = _strengths(decision, effects, runs.pilot), runs.pilot.mean(axis=0)
        rule = min(_RULES, key=lambda rival: _delay(runs.levels(rival), usual, strengths))
    found = runs.levels(rule, final=True)
    if seen is not None and len(seen) * rate < 3 and basis != NOISE_BASIS:
        basis += ", extrapolated"
        if doublings.max() > 1:  # how far off the rate may be
            warn_of_short_log(rate, len(seen), min(len(seen) * doublings.max() ** 2, 3 / rate))
    if found.heavy.any():
        warn_of_peaks(repr(decision.tests[found.heavy.argmax()].name), rate)
    return replace(
        decision, rule=rule, drift=found.drift, thresholds=found.thresholds,
        false_alarm=rate, event_rate=rate.per_time, basis=basis,
    )  # fmt: skip


class _Runs:
    """The fault-free statistics, simulated and seen."""

    def __init__(self, signed: Floats, seen: Floats | None, rate: float) -> None:
        self._swells, self._seen, self._rate = Swells(signed), seen, rate
        self._whole = np.abs(signed, out=signed)
        self.pilot, self._spiky = self._whole[:_PILOT], np.zeros(signed.shape[1], dtype=bool)
        self._spiky = self.levels(None).heavy

    def levels(self, rule: Rule, final: bool = False) -> _Levels:
        """Each test gets an equal part of the rate."""
        run, summed = self._whole if final else self.pilot, isinstance(rule, Cusum)
        silent, drift = self.pilot.max(axis=0) < _SILENT, np.zeros(run.shape[1])
        if isinstance(rule, Cusum):
            drift = np.where(silent, 1.0, run.mean(axis=0) + rule.allowance * run.std(axis=0))
        long, rate = followed(rule, run, drift), self._rate / max(np.sum(~silent), 1)
        tails = {
            test: Tail(long[:, test], PLAIN if summed else own_tail(self.pilot[:, test]))
            for test in np.flatnonzero(~silent).tolist()
        }
        if final and len(tails) > 1:
            # Tests that fire together make one event.
            alarms = [long[:, k] > tail.level(20 / len(run)) for k, tail in tails.items()]
            apart = sum(len(event_starts(alarm)) for alarm in alarms)
            rate *= max(apart, 1) / max(len(event_starts(np.any(alarms, axis=0))), 1)
        gaussian, own = np.full(len(drift), _FAR_FROM_SILENCE), np.zeros(len(drift))
        least = self._swells.least(drift, rate) * summed
        for test, tail in tails.items():
            gaussian[test] = max(tail.level(rate), least[test])
        if self._seen is not None:
            logged = followed(rule, self._seen, drift)
            for test in self._heavy(logged, tails):
                own[test] = Tail(logged[:, test], HEAVY).level(rate)
                if rate * len(logged) < 1:  # even a single event in the log would be too many
                    own[test] = max(own[test], _CLEAR * logged[:, test].max())
        return _Levels(rule, drift, np.maximum(gaussian, own), own > gaussian)

    def _heavy(self, logged: Floats, tails: dict[int, Tail]) -> list[int]:
        """The tests with higher peaks in the log than Gaussian noise has.

        What the model misses touches many tests, and a log shows it plainly in only some. So once
        one test has shown it, far less is asked of the others.
        """

        def beyond(chance: float) -> list[int]:
            rate = chance / logged.size
            return [k for k in tails if self._spiky[k] or logged[:, k].max() > tails[k].level(rate)]

        return beyond(_SURPRISE) and beyond(_SUSPICION)


def followed(rule: Rule, statistics: Floats, drift: Floats) -> Floats:
    memory, ready = initial_memory(rule, len(drift)), np.ones(statistics.shape, dtype=bool)
    return indicators(rule, memory, statistics, ready, drift, np.full(len(drift), 1e12))


def _strengths(decision: Decision, effects: Floats | None, pilot: Floats) -> Floats:
    """What faults add to each test's norm: those stated, or else one for each test."""
    unit = np.sqrt((pilot**2).std(axis=0) / np.sqrt(2)).clip(_SILENT)  # 1 for a single residual
    strengths = np.diag(_STRONG * unit)
    if effects is not None and effects.any():
        stated = decision.center + effects[effects.any(axis=1)]
        strengths = decision.statistics(stated, np.ones(stated.shape, dtype=bool))
        strengths /= (strengths / unit).max(axis=1, keepdims=True).clip(_STRONG) / _STRONG
    return np.vstack([share * strengths for share in _SHARES])


def _delay(levels: _Levels, usual: Floats, strengths: Floats) -> float:
    """The mean logarithm of the samples that it takes to find each fault, and smaller ones.

    Any rule finds a very strong fault at once, so none counts as stronger than `_STRONG`.
    """
    rule, faulty = levels.rule, np.hypot(usual, strengths)
    if not levels.thresholds.all():
        return math.inf  # the allowance alone is more than the rate needs
    if isinstance(rule, Cusum):
        delays = 0.5 + levels.thresholds / (faulty - levels.drift).clip(1e-9)
    else:
        delays = np.where(faulty > levels.thresholds, rule.k if rule else 1, _NEVER)
    return float(np.log(delays.min(axis=1).clip(1, _NEVER)).mean())


def _standard_error(values: Floats, blocks: int) -> Floats:
    """Of each column's mean, from the means of long blocks, since neighbours are alike."""
    means = [block.mean(axis=0) for block in np.array_split(values, min(blocks, len(values)))]
    return np.std(means, axis=0, ddof=1) / np.sqrt(len(means))


def warn_of_short_log(rate: Rate, samples: int, needed: float) -> None:
    warn(
        f"The fault-free log is too short to support false events at {rate.per_time}: it has "
        f"{duration(samples * rate.dt)} of usable samples, and holding that rate within a "
        f"factor of two takes about {duration(needed * rate.dt)}. The thresholds are "
        "extrapolated from its noise, with a margin."
    )


def warn_of_peaks(test: str, rate: Rate) -> None:
    warn(
        f"In the fault-free log, {test} has higher peaks than its noise explains. Its threshold "
        f"is raised to clear them, so false events may be far from {rate.per_time}. Look for "
        "outliers, or moves that the model misses."
    )
