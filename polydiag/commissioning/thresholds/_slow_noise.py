"""Thresholds that hold on fresh runs, though a log says little about its slowest noise.

A residual that moves slowly takes few independent values in a log, so its spread may be far larger
than it looks, and its mean may be chance. Two things allow for that. Sensor noise is simulated
through the generator, many times over, to find the spread in the long run. And the scale is
widened by its own uncertainty, so that the false alarms that are allowed go to
the residuals whose spread is well known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from polydiag._support.arrays import Flags, Floats
from polydiag._support.covariance import square_root
from polydiag._support.moments import Gaussian, finite_mean, tamed
from polydiag._support.stretches import ages, joined, spread_windows
from polydiag.commissioning.thresholds._from_log import cross_validated
from polydiag.commissioning.thresholds._levels import upper_quantile
from polydiag.diagnosis.decision import Decision
from polydiag.diagnosis.generators import Bank, Generator

_ROUNDING = 1e-9
_BLOCKS, _AVERAGED, _DOUBT = 8, 16, 2.5
_ENOUGH_ALARMS, _DRAWS = 50, 50_000
_DOUBTFUL = 1.1  # a margin beyond which the log's own tail is not trusted
_REPLAYS, _MEMORIES_PER_REPLAY, _MEMORIES_THAT_SUFFICE = 16, 4, 100
_OUTLIER = 50.0  # standard deviations, beyond which a sample does not widen the scale further
_CHANCE = 4.0  # standard errors within which a mean agrees with the simulated one


@dataclass(frozen=True, eq=False)
class SlowNoise:
    """`memories` are the residuals' time constants, and `ridge` a variance to add to each."""

    generator: Generator
    inputs: Sequence[str]
    memories: Floats
    ridge: Floats

    def applied(
        self,
        decision: Decision,
        logs: Sequence[Floats],
        false_alarm: float,
        basis: str,
        effects: Floats,
    ) -> Decision:
        rows = joined(logs)
        # Run as in service, where a lost value restarts only what needs it: `rows` would restart
        # everything, and so cut the slow noise short.
        residuals, ready = map(np.vstack, zip(*map(self._run, logs), strict=True))
        complete, least = ready.all(axis=1), self._rounding(rows)
        if complete.any():
            residuals[complete] = tamed(residuals[complete], _OUTLIER)
        decision = cross_validated(
            decision, [(residuals, ready)], false_alarm, least, basis, effects
        )
        usable = residuals[complete]
        seen = Gaussian.of(usable)
        variances = seen.covariance.diagonal()
        if (np.sqrt(variances) <= least).any() or decision.event_rate:
            return decision
        center, lasting = self._in_the_long_run(rows, usable, seen)
        scale = np.sqrt(lasting + self.ridge + uncertainty(usable, self.memories).diagonal())
        if decision.rule is not None:
            # A rule's thresholds stand as they are for the residual whose spread is best known.
            margins = scale / np.sqrt(variances)
            return replace(decision, center=center, scale=scale / margins.min())
        level = upper_quantile(np.abs((usable - center) / scale).max(axis=1), false_alarm)
        if len(usable) * false_alarm < _ENOUGH_ALARMS:
            stretch = np.sqrt(lasting / variances) / scale
            covariance = seen.covariance * np.outer(stretch, stretch)
            level = max(level, _gaussian_level(covariance, false_alarm))
        # Selection favours residuals that were quiet by luck: allow one standard error for that.
        level *= 1 + 1 / np.sqrt(2 * len(usable))
        doubtful = scale > _DOUBTFUL * np.sqrt(variances)
        floor = np.where(doubtful, -ndtri(false_alarm / 2), 0)
        return replace(decision, center=center, scale=scale, thresholds=np.maximum(level, floor))

    def _run(self, rows: Floats) -> tuple[Floats, Flags]:
        return Bank([self.generator], self.generator.signals).advance(rows)

    def _change(self, rows: Floats, spread: Floats) -> Floats:
        """What white noise added to the signals adds to the residuals; NaN where not ready."""
        moved = rows + spread * np.random.default_rng(0).standard_normal(rows.shape)
        (before, ready), (after, also) = self._run(rows), self._run(moved)
        return np.where(ready & also, after - before, np.nan)

    def _rounding(self, rows: Floats) -> Floats:
        change = self._change(rows[:500], _ROUNDING * np.nanmax(np.abs(rows), axis=0))
        return np.sqrt(Gaussian.of(change).covariance.diagonal())

    def _in_the_long_run(
        self, rows: Floats, usable: Floats, seen: Gaussian
    ) -> tuple[Floats, Floats]:
        """Each residual's center, and its variance about that."""
        variances, memory = seen.covariance.diagonal(), self.memories.max()
        if not memory or len(usable) > _MEMORIES_THAT_SUFFICE * memory:
            return seen.mean, variances
        length = int(min(max(_MEMORIES_PER_REPLAY * memory, 200), ages(rows).max() + 1))
        windows = (spread_windows(rows, _REPLAYS, length) * _REPLAYS)[:_REPLAYS]
        change = self._change(joined(windows), self._sensor_noise(rows))
        change = np.vstack([change, change[:1]]).reshape(_REPLAYS, length + 1, -1)[:, :-1]
        # The noise may be overestimated, so it is scaled until it jitters as the log does.
        jitter = finite_mean(np.diff(change, axis=1) ** 2, (0, 1))
        with np.errstate(all="ignore"):
            gain = np.minimum(np.mean(np.diff(usable, axis=0) ** 2, axis=0) / jitter, 1.2)
        mean = finite_mean(change, (0, 1))  # not zero, where a nonlinearity rectifies the noise
        bias, change = np.nan_to_num(gain * mean), change - mean
        simulated = np.nan_to_num(gain * finite_mean(change[:, length // 2 :] ** 2, (0, 1)))
        error = np.nan_to_num(gain * finite_mean(finite_mean(change, 1) ** 2, 0))
        surprise, own_error = (seen.mean - bias) ** 2, error * min(length / len(usable), 1)
        chance = surprise < _CHANCE**2 * (own_error + error / _REPLAYS)
        share = np.where(chance, len(usable) / (len(usable) + _REPLAYS * length), 1)
        center = bias + share * (seen.mean - bias)
        lasting = np.maximum(variances + (seen.mean - center) ** 2, simulated)
        return center, lasting + share * own_error

    def _sensor_noise(self, rows: Floats) -> Floats:
        """Each signal's white noise, judged by second differences. Inputs are taken as exact."""
        spread = np.nanmedian(np.abs(np.diff(rows, 2, axis=0)), axis=0) / (0.6745 * np.sqrt(6))
        return np.where(np.isin(self.generator.signals, self.inputs), 0, spread)


def _gaussian_level(covariance: Floats, false_alarm: float) -> float:
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(covariance)))
    return upper_quantile(np.abs(draws @ square_root(covariance).T).max(axis=1), false_alarm)


def uncertainty(residuals: Floats, memories: Floats, samples: int | None = None) -> Floats:
    """A covariance by which the true one may exceed that seen in a log of so many samples.

    The spread of noise with time constant t is known to about sqrt(t / samples) of itself.
    """
    count = max(len(residuals) // _AVERAGED, 1)
    slow = _block_covariance(residuals, count)
    factors = np.sqrt((1 + _DOUBT * np.sqrt(memories / (samples or len(residuals)))) ** 2 - 1)
    return slow * np.outer(factors, factors) + wandering(residuals)


def _block_covariance(residuals: Floats, count: int) -> Floats:
    blocks = residuals[: len(residuals) // count * count].reshape(count, -1, residuals.shape[1])
    return Gaussian.of(finite_mean(blocks, 1)).covariance


def wandering(residuals: Floats) -> Floats:
    """The covariance of long blocks' means, the part that a log tells least about."""
    return _block_covariance(residuals, min(_BLOCKS, len(residuals)))
