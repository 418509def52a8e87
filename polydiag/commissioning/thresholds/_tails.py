"""How often an indicator passes a level that it never reaches in the samples at hand.

An event starts where an indicator passes its threshold h after a pause. In a long run, the
count of events N(h) is measured from a low level h0 on, and continued as

    N(h) = N(h0) exp(-(u(h) - u(h0)) / m),   m = the integral of N du from h0 on, over N(h0).

For a cumulative sum u(h) = h, as its peaks have an exponential tail whatever the noise's colour.
For other rules u is minus the logarithm of the statistic's own tail. Slow noise shows only in the
higher peaks, so several h0 are tried, and the highest threshold stands. Where a log has higher
peaks than its Gaussian stand-in allows, their own tail is continued too, with u(h) = sqrt(h).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammaincc, gammainccinv

from polydiag._support.arrays import Floats
from polydiag.diagnosis import EventRule

Scale = tuple[Callable[[Any], Any], Callable[[Any], Any]]
PLAIN: Scale = (np.positive, float)
HEAVY: Scale = (np.sqrt, np.square)
_FEWEST, _STEP = 40, 1.2  # events above a start, and the way to the next start, in units of m
_WINDOWS = np.geomspace(8, 2048, 17).astype(int)


class Tail:
    """N(h) for one indicator. `u` is a rising function and its inverse."""

    def __init__(self, indicator: Floats, u: Scale) -> None:
        hold, (forward, self._back) = EventRule().hold, u
        before = maximum_filter1d(np.append(0, indicator[:-1]), hold, origin=(hold - 1) // 2)
        # Low enough for some ten events, and else so high that they seldom run into each other.
        low = np.quantile(before[:: hold // 8], np.clip(1 - 10 * hold / len(before), 0.5, 0.95))
        rising = indicator > np.maximum(before, low)
        below, above, start = forward(before[rising]), forward(indicator[rising]), forward(low)
        self._fits: list[tuple[float, float, float]] = []
        while (events := np.sum((below <= start) & (start < above))) >= _FEWEST or not self._fits:
            excess = (above - np.maximum(below, start)).clip(0).sum() / max(events, 1)
            # A higher start counts only as far as it shows beyond chance that the tail bends.
            chance = 1 - 1 / math.sqrt(events) if self._fits else 1
            self._fits.append((start, max(events, 1) / len(indicator), excess * chance))
            start += _STEP * excess

    def level(self, rate: float) -> float:
        fits = [self._fits[0], *(fit for fit in self._fits if fit[1] > rate)]
        return self._back(max(0, *(u + m * math.log(counted / rate) for u, counted, m in fits)))


class Swells:
    """What slow noise adds to a cumulative sum, though too seldom for the stand-in to show.

    A sum over n samples is Gaussian with spread s, and passes q s at the rate c exp(-q^2 / 2). Here
    c is about 3 / n, or what Rice's formula gives if that is less.
    """

    def __init__(self, signed: Floats) -> None:
        self._mean, totals = np.abs(signed.mean(axis=0)), signed.cumsum(axis=0)
        spreads = np.array([np.diff(totals[::n], axis=0).std(axis=0) for n in _WINDOWS])
        steps = np.array([np.diff(signed[::n], axis=0).std(axis=0) for n in _WINDOWS])
        self._spreads, self._n = spreads, _WINDOWS[:, None]
        self._pace = np.minimum(3 / self._n, steps / (np.pi * spreads.clip(1e-300)))

    def least(self, drift: Floats, rate: float) -> Floats:
        q = np.sqrt(2 * np.log((self._pace / rate).clip(1)))
        return (q * self._spreads - self._n * (drift - self._mean)).max(axis=0)


def own_tail(statistic: Floats) -> Scale:
    """Minus the logarithm of the tail of the gamma law that fits the statistic's square."""
    scale = max(float(np.var(statistic**2) / np.mean(statistic**2)), 1e-12)
    shape = np.mean(statistic**2) / scale
    return (
        lambda h: -np.log(gammaincc(shape, h**2 / scale).clip(1e-300)),
        lambda u: math.sqrt(scale * gammainccinv(shape, math.exp(-min(u, 700)))),
    )
