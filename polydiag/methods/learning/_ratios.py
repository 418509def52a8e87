"""Finding two signals whose ratio switches among a few values that no column records.

The values are the sharp peaks of the histogram of log(a / b). Signals that merely dwell at a few
operating points give peaks too, so both must range widely while their ratio stays at one. The sums
that `Ratios` keeps are then run on each fold with the peaks of the rest, which sets their limit.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter1d, label

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.generators.learnt import (
    GAINS,
    LEAST_GAIN,
    MEMORY,
    RATIO_STEP,
    RATIO_STEPS,
)
from polydiag.methods.learning._columns import MEASURED
from polydiag.methods.learning._relation import LEVEL, Relation
from polydiag.methods.learning._samples import Samples

_SOURCES = 4
_SHARP = 2.0  # a peak is so many times as dense as the ratios within a least gain of it
_MOSTLY = 0.75  # of the coupled samples are at a peak
_MARGIN = 2.0  # times the largest fault-free sum


class Ratio(NamedTuple):
    """The first of `pair` is the signal that the others explain less. One with no relation of its
    own borrows the other's.
    """

    pair: tuple[int, ...]
    pair_relation: tuple[int, ...]
    floors: tuple[float, float]
    least_ratio: float
    ratio_span: tuple[int, int]
    fits: Floats
    pair_patience: float

    @property
    def values(self) -> list[float]:
        peaks, count = label(self.fits == 1)
        places = [np.flatnonzero(peaks == k + 1).mean() + 0.5 for k in range(count)]
        return np.exp(self.least_ratio + RATIO_STEP * np.array(places)).tolist()


def hidden_ratios(samples: Samples, relations: list[Relation]) -> list[Ratio]:
    """Sought between each signal and its main sources."""
    levels = {r.signal: number for number, r in enumerate(relations) if r.role == LEVEL}
    pairs = set()
    for signal, number in levels.items():
        for source in relations[number].main_sources(_SOURCES).tolist():
            its = levels.get(source, number)
            looser = relations[its].unexplained > relations[number].unexplained
            if (samples.kinds[[signal, source]] == MEASURED).all():
                order = -1 if looser else 1
                pairs.add(((signal, source)[::order], (number, its)[::order]))
    found = (_ratio_of(samples, *pair) for pair in sorted(pairs))
    return [ratio for ratio in found if ratio]


def ratio_values(ratios: list[Ratio]) -> dict[str, Any]:
    fields = {name: [getattr(ratio, name) for ratio in ratios] for name in Ratio._fields}
    return fields | {"pair_count": len(ratios)}


def _ratio_of(samples: Samples, pair: tuple[int, ...], relations: tuple[int, ...]) -> Ratio | None:
    a, b = (samples.x[:, k] * samples.scale[k] + samples.center[k] for k in pair)
    coupled = (a > samples.resolution[pair[0]] / 2) & (b > samples.resolution[pair[1]] / 2)
    if coupled.sum() < RATIO_STEPS:
        return None
    q = np.log(np.where(coupled, a, 1) / np.where(coupled, b, 1))
    least = float(np.median(q[coupled])) - RATIO_STEP * RATIO_STEPS / 2
    places = ((q - least) / RATIO_STEP).clip(0, RATIO_STEPS - 1).astype(int)
    at_peak = _fits(places[coupled])[places[coupled]]
    if at_peak.mean() < 1 - _MOSTLY:  # which spares most pairs the search for floors
        return None
    floors = _floors(a[coupled], b[coupled], at_peak - 0.5)
    coupled &= (a > floors[0]) & (b > floors[1])
    fits = _fits(places[coupled])
    if coupled.sum() < RATIO_STEPS or not _switches(fits, places[coupled], b[coupled]):
        return None
    sums = []
    for block in samples.blocks:
        rest = _fits(np.delete(places, block)[np.delete(coupled, block)])
        sums.append(_largest_sum(rest, places[block][coupled[block]]))
    # One fold may have the only use of a gear, which is not new to the final table.
    largest = max(sorted(sums)[-2], _largest_sum(fits, places[coupled]), MEMORY)
    return Ratio(pair, relations, floors, least, _span(fits), fits, _MARGIN * largest)


def _fits(places: Indices) -> Floats:
    """1 at the peaks, however rare each is, and falling to 0 within a least gain."""
    counts = np.bincount(places, minlength=RATIO_STEPS).astype(float)
    near, around = (gaussian_filter1d(counts, width) for width in (1, LEAST_GAIN))
    peaks = near > _SHARP * around + 1
    peaks[[0, -1]] = False
    if not peaks.any():
        return np.zeros(RATIO_STEPS)
    return np.exp(-((distance_transform_edt(~peaks) / 2) ** 2))


def _floors(a: Floats, b: Floats, worth: Floats) -> tuple[float, float]:
    """The values above which the samples are worth most: an idling engine drives no wheel."""

    def choices(x: Floats) -> list[tuple[float, Flags]]:
        return [(floor, x > floor) for floor in np.quantile(x, np.arange(10) / 20).tolist()]

    first, second = max(product(choices(a), choices(b)), key=lambda c: worth @ (c[0][1] & c[1][1]))
    return first[0], second[0]


def _switches(fits: Floats, places: Indices, b: Floats) -> bool:
    """Whether most samples are at a peak, and most peaks' samples range far wider than a peak."""
    peaks = label(fits > 0.5)[0][places]
    sizes = [
        len(own)
        for own in (np.log(b[peaks == peak]) for peak in np.unique(peaks[peaks > 0]))
        if np.ptp(np.quantile(own, [0.05, 0.95])) > 4 * LEAST_GAIN * RATIO_STEP
    ]
    several = sum(sizes) - max(sizes, default=0) > (1 - _MOSTLY) * sum(sizes)
    return bool(several and fits[places].mean() > _MOSTLY and sum(sizes) > len(places) / 2)


def _span(fits: Floats) -> tuple[int, int]:
    known = np.flatnonzero(fits > 0.5)
    return int(known.min(initial=RATIO_STEPS)), int(known.max(initial=0)) + 1


def _largest_sum(fits: Floats, places: Indices) -> float:
    low, high = _span(fits)
    places = places[(places >= low) & (places < high)]
    padded, largest = np.pad(fits, reach := LEAST_GAIN + GAINS), 0.0
    for gain in np.outer([-1, 1], range(LEAST_GAIN, reach)).flat:
        sums = np.r_[0, (padded[places + reach - gain] - fits[places]).cumsum()]
        largest = max(largest, (sums - np.minimum.accumulate(sums)).max())
    return largest
