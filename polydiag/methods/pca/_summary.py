"""All that training keeps of a log: moments by block, a trend, and an even sample of its rows.

The log's length is not known beforehand, so neighbouring blocks merge in pairs and the sample is
thinned whenever either reaches its limit. The result does not depend on how the log was cut up.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.progress import progress
from polydiag.methods.pca._moments import Moments, moments_of

FOLDS = 10
_STEPS_PER_FOLD = 4  # the trend is finer than the folds by this factor
_STEPS = FOLDS * _STEPS_PER_FOLD
_LONGEST_STEP, _VALUES_PER_STEP = 1024, 2**17
_MOST_ALARMS_KEPT, _MOST_VALUES_KEPT = 400, 2**25


class _Block(NamedTuple):
    """`first` and `last` are the rows of the windows that overlap the neighbouring blocks."""

    moments: Moments
    first: Floats
    last: Floats

    def followed_by(self, other: "_Block") -> "_Block":
        return _Block(self.moments + other.moments, self.first, other.last)


class _Bins:
    """Joins `width` items into each bin, and doubles the width rather than exceed `most` bins."""

    def __init__(self, width: int, most: int, join: Callable[[Any, Any], Any]) -> None:
        self.bins: list[Any] = []
        self.width, self._most, self._join, self._items = width, most, join, 0

    def add(self, item: Any) -> None:
        if self._items == self._most * self.width:
            self.bins = list(map(self._join, self.bins[::2], self.bins[1::2]))
            self.width *= 2
        if self._items % self.width:
            item = self._join(self.bins.pop(), item)
        self.bins.append(item)
        self._items += 1


@dataclass(frozen=True, eq=False)
class Summary:
    """Everything is of the signals less `origin`.

    `trend` has the mean window of each of 40 to 80 stretches of the log. `sample` pairs a block's
    number with some of its rows.
    """

    window: int
    origin: Floats
    moments: Moments
    trend: Floats
    blocks: list[_Block]
    sample: list[tuple[int, Floats]]

    def folds(self) -> Iterator[tuple[Moments, list[Floats]]]:
        """For each block, the moments of the windows that share no sample with it, and its rows."""
        for number, block in enumerate(self.blocks):
            rest = self.moments - block.moments
            if number:
                rest -= moments_of(self.blocks[number - 1].last, self.window)
            if number + 1 < len(self.blocks):
                rest -= moments_of(self.blocks[number + 1].first, self.window)
            yield rest, [rows for owner, rows in self.sample if owner == number]


def look_ahead(rows: Iterator[Floats]) -> tuple[Floats, Iterator[Floats]]:
    """The start of a log, which is all of a short one, and the rest."""
    parts = [next(rows)]
    wanted = _STEPS * max(256, min(_LONGEST_STEP, _VALUES_PER_STEP // parts[0].shape[1]))
    count = len(parts[0])
    while count < wanted and (part := next(rows, None)) is not None:
        parts.append(part)
        count += len(part)
    start = np.vstack(parts)
    return start[:wanted], chain([start[wanted:]], rows)


def origin_of(start: Floats) -> Floats:
    """A typical sample. Taking it off keeps the sums accurate, and makes a constant exactly 0."""
    complete = start[~np.isnan(start[:, 0])][:1000]
    if not len(complete):
        raise PolydiagError(
            "No sample at the start of the log has a value for every signal. Fill in the gaps, "
            "or use signals= to leave out the columns that are mostly empty."
        )
    return np.median(complete, axis=0)


def summarize(
    start: Floats, rest: Iterable[Floats], window: int, false_alarm: float = 1.0
) -> Summary:
    """One pass over the log, with a sample that is large enough to measure `false_alarm`."""
    origin, step = origin_of(start), -(-len(start) // _STEPS)
    most_rows = min(_MOST_ALARMS_KEPT / false_alarm, _MOST_VALUES_KEPT / len(origin))
    most_kept = max(_STEPS, most_rows // step)
    blocks = _Bins(_STEPS_PER_FOLD, 2 * FOLDS, _Block.followed_by)
    trend = _Bins(1, 2 * _STEPS, np.add)
    sample: dict[int, Floats] = {}
    stride, edge = 1, 2 * (window - 1)
    with progress("Reading the training data") as advance:
        for number, rows in enumerate(_steps(start, rest, origin, step, window)):
            moments = moments_of(rows, window)
            blocks.add(_Block(moments, rows[:edge].copy(), rows[max(len(rows) - edge, 0) :].copy()))
            trend.add(np.append(moments.total, moments.count))
            if number % stride == 0:
                sample[number] = rows
            if len(sample) > most_kept:
                stride *= 2
                sample = {key: kept for key, kept in sample.items() if key % stride == 0}
            advance(len(rows))
    sums = np.array(trend.bins)
    sums = sums[sums[:, -1] > sums[:, -1].max() / 4]
    whole = sum((block.moments for block in blocks.bins[1:]), blocks.bins[0].moments)
    owned = [(number // blocks.width, rows) for number, rows in sample.items()]
    return Summary(window, origin, whole, sums[:, :-1] / sums[:, -1:], blocks.bins, owned)


def _steps(
    start: Floats, rest: Iterable[Floats], origin: Floats, step: int, window: int
) -> Iterator[Floats]:
    """The log less `origin`, `step` rows at a time, each time after the rows that lead up."""
    rows = np.full_like(start, np.nan, shape=(window - 1 + step, len(origin)))  # in the same order
    filled = window - 1
    for part in chain([start], rest):
        while len(part):
            taken, part = part[: len(rows) - filled], part[len(rows) - filled :]
            np.subtract(taken, origin, out=rows[filled : filled + len(taken)])
            filled += len(taken)
            if filled == len(rows):
                yield rows
                history, rows, filled = rows[step:], np.empty_like(rows), window - 1
                rows[:filled] = history
    if filled >= window:
        yield rows[:filled]
