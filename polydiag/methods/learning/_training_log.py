"""The training data as one array of bounded size, and its division into folds.

A log that is too long is thinned to evenly spaced blocks of consecutive rows.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag._support.progress import progress
from polydiag.diagnosis.signals import LARGEST_SIGNAL
from polydiag.methods.pca import Part

FOLDS = 5
_MOST_ROWS, _MOST_VALUES = 100_000, 1_000_000
_LONGEST_BLOCK, _FEWEST_BLOCKS = 2048, 40


@dataclass(frozen=True, eq=False)
class TrainingLog:
    """Rows with at least one value. `numbers` counts all the rows given, and `logs` the logs.

    `breaks` marks a row that does not follow on from the one before it.
    """

    values: Floats
    numbers: Indices
    logs: Indices
    breaks: Flags

    def __len__(self) -> int:
        return len(self.values)

    @property
    def starts(self) -> Indices:
        return np.flatnonzero(self.breaks)

    @property
    def count(self) -> int:
        """Of separate logs."""
        return len(np.unique(self.logs))

    def only(self, kept: Flags) -> Self:
        kept = kept & ~np.isnan(self.values).all(axis=1)
        breaks = (self.breaks | ~np.r_[False, kept[:-1]])[kept]
        return type(self)(self.values[kept], self.numbers[kept], self.logs[kept], breaks)

    def with_columns(self, columns: Flags) -> Self:
        return replace(self, values=self.values[:, columns]).only(np.ones(len(self), dtype=bool))

    def folds(self) -> list[slice]:
        """Consecutive rows, cut between logs where they allow it, or else at a gap nearby."""
        count, between = len(self), np.flatnonzero(np.diff(self.logs)) + 1
        even = np.arange(1, FOLDS) * count // FOLDS
        edges = _nearest(between, even, count) if len(between) else even[:0]
        sizes = np.diff([0, *edges, count])
        if len(sizes) < 2 or sizes.max() > 0.7 * count or sizes.min() < 0.03 * count:
            edges = _nearest(self.starts, even, count / FOLDS / 3)
        return [slice(a, b) for a, b in zip([0, *edges], [*edges, count], strict=True)]


def _nearest(places: Indices, wanted: Indices, within: float) -> Indices:
    found = places[np.abs(places[:, None] - wanted).argmin(axis=0)]
    return np.unique(np.where(np.abs(found - wanted) <= within, found, wanted))


def gathered(parts: Iterable[Part], signals: int) -> TrainingLog:
    most = min(_MOST_ROWS, _MOST_VALUES // signals)
    length = min(_LONGEST_BLOCK, most // _FEWEST_BLOCKS)
    kept: dict[int, list[Floats]] = {}
    stride = 1
    for rows in _numbered(parts):
        first = int(rows[0, 0])
        for block in np.split(rows, range(length - first % length, len(rows), length)):
            if (number := int(block[0, 0]) // length) % stride == 0:
                kept.setdefault(number, []).append(block.copy())
            if len(kept) * length > most + length:
                stride *= 2
                kept = {key: blocks for key, blocks in kept.items() if key % stride == 0}
    rows = np.vstack([block for blocks in kept.values() for block in blocks])
    numbers, logs, breaks = rows[:, :3].T.astype(int)
    values = np.where(np.abs(rows[:, 3:]) < LARGEST_SIGNAL, rows[:, 3:], np.nan)
    skipped = np.diff(numbers, prepend=-2) > 1
    return TrainingLog(values, numbers, logs, skipped | (breaks > 0)).only(numbers >= 0)


def _numbered(parts: Iterable[Part]) -> Iterator[Floats]:
    """Each row after its number, the number of its log, and whether it follows a break."""
    passed, log = 0, 0
    with progress("Reading the training data") as advance:
        for values, breaks, begins in parts:
            rows, log = np.arange(len(values)), log + begins
            yield np.column_stack(
                [passed + rows, np.full(len(rows), log), np.isin(rows, breaks), values]
            )
            passed += len(rows)
            advance(len(rows))
