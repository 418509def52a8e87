"""The scale of each statistic, from its values on rows that the fit did not see.

A statistic is scaled by its held-out tail, at its share of the false-alarm rate, so that one with
wild errors does not raise the threshold of the rest. The thresholds are set on those values.
Afterwards the scale is widened for what a short log cannot show, by the larger of two allowances:
Student's t for the number of independent trials, and the variance of the folds' means beyond what
noise explains. That variance has four degrees of freedom, which at the threshold is worth counting
it five times, or less where each fold holds several logs, which have already differed as later
ones will.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri, stdtrit

from polydiag._support.arrays import Floats
from polydiag.methods.learning._independence import independent_samples
from polydiag.methods.learning._relation import Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._training_log import FOLDS

_FEWEST_IN_TAIL = 8
_SIDES_ROWS, _SIDES_WORTH = 4000, 300  # from which each sign gets a scale of its own
_FAR = 1e-4


def rms(values: Floats) -> float:
    return float(np.sqrt(np.nansum(values**2) / max(np.isfinite(values).sum(), 1)))


def running_mean(series: Floats, memory: int) -> Floats:
    means = lfilter([1 / memory], [1, 1 / memory - 1], np.nan_to_num(series), axis=0)
    return np.where(np.isnan(series), np.nan, means)


def tail_scale(values: Floats, share: float, side: float = 1.0) -> float:
    """The root mean square, or more if the upper tail is heavier than a Gaussian's beyond chance.

    The tail holds `share` of the values, and `side` of the two tails that they stand for.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return 1.0
    shares = min(max(share, _FEWEST_IN_TAIL / len(values)), 0.3) * np.array([1, 0.5, 0.25])
    far = np.mean(np.quantile(values, 1 - side * shares) / -ndtri(shares / 2))
    return max(side**0.5 * rms(values), far / (1 + 0.4 / np.sqrt(side * shares[0] * len(values))))


def scales_of(
    series: Floats, share: float, least: Floats, freedom: Floats, wander: Floats
) -> tuple[Floats, Floats]:
    """For each column, below zero and above it: the held-out scale, and the same widened."""
    worth = np.array([*map(independent_samples, series.T)])
    pairs = zip(series.T, worth, strict=True)
    seen = np.reshape([_side_scales(z, n, share) for z, n in pairs], (-1, 2)).clip(least[:, None])
    student = stdtrit(np.minimum(worth.clip(FOLDS), freedom), _FAR) / ndtri(_FAR)
    return seen, np.maximum(np.sqrt(seen**2 + wander[:, None]), seen * student[:, None])


def _side_scales(z: Floats, worth: float, share: float) -> list[float]:
    """Neither is taken as less than half of the other."""
    both = tail_scale(np.abs(z), share)
    if len(z) < _SIDES_ROWS or worth < _SIDES_WORTH:
        return [both, both]
    return [max(tail_scale(side, share, 0.5), both / 2) for side in (-z, z)]


def freedom_of(relation: Relation) -> float:
    """Terms that were chosen on a few slow swings fit those swings, held out or not.

    A separate log is a fresh trial, whatever its errors are like.
    """
    terms = max(len(relation.fits[-1].linear.features), 1)
    shown = independent_samples(relation.errors) / terms, independent_samples(relation.target) / 2
    return max(min(shown), 2 * relation.samples.log.count)


def wander_to_come(z: Floats, samples: Samples) -> Floats:
    """A variance. Noise is measured by the steps between the means of eighths of a fold."""
    z, blocks = np.nan_to_num(z).clip(-4, 4), samples.blocks
    parts = [np.array([p.mean(axis=0) for p in np.array_split(z[b], 8) if len(p)]) for b in blocks]
    between = np.mean([part.mean(axis=0) ** 2 for part in parts], axis=0)
    noise = np.mean(np.vstack([np.diff(part, axis=0) for part in parts]) ** 2, axis=0) / 2 / 8
    seen = np.maximum(between - noise * len(blocks) / (len(blocks) - 1), 0)
    return (FOLDS - 1) * min(FOLDS / samples.log.count, 1) * seen
