"""Fault-free logs as one array for a filter, and the parts of it that are held out in turn."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.generators import LONGEST_GAP, checked_values, each_log
from polydiag.diagnosis.signals import LARGEST_SIGNAL

FEWEST_SAMPLES = 50
_FOLDS, _WINDOWS = 5, 4


class Rows(NamedTuple):
    """Pieces of logs, each followed by enough missing rows to start a filter again."""

    values: Floats
    pieces: list[slice]
    first_pieces: list[int]  # of each log

    @classmethod
    def of(cls, logs: Sequence[Floats], most: int | None = None, extra: int = 0) -> "Rows":
        """Beyond `most` rows in all, each log gives evenly spread windows, `extra` rows longer."""
        share = min(1.0, (most or np.inf) / sum(map(len, logs)))
        windows = [_windows(log, share, max(1, _WINDOWS // len(logs)), extra) for log in logs]
        parts = [part for own in windows for part in own]
        gap = np.full((LONGEST_GAP, logs[0].shape[1]), np.nan)
        starts = np.cumsum([0, *(len(part) + len(gap) for part in parts)]).tolist()
        return cls(
            np.vstack([block for part in parts for block in (part, gap)][:-1]),
            [slice(start, stop - len(gap)) for start, stop in pairwise(starts)],
            np.cumsum([0, *map(len, windows[:-1])]).tolist(),
        )

    def folds(self) -> list[slice]:
        """Whole logs where there are several, since runs differ more than their parts do."""
        if len(self.pieces) > 2:
            groups = np.array_split(np.arange(len(self.pieces)), min(len(self.pieces), 2 * _FOLDS))
            return [slice(self.pieces[own[0]].start, self.pieces[own[-1]].stop) for own in groups]
        count = int(np.clip(len(self.values) // FEWEST_SAMPLES, 2, _FOLDS))
        edges = np.linspace(0, len(self.values), count + 1).astype(int).tolist()
        return [slice(*pair) for pair in pairwise(edges)]


def _windows(log: Floats, share: float, count: int, extra: int) -> list[Floats]:
    if share == 1:
        return [log]
    length = min(max(int(share * len(log) / count), FEWEST_SAMPLES) + extra, len(log))
    starts = np.unique(np.linspace(0, len(log) - length, count).astype(int))
    return [log[start : start + length] for start in starts]


def read_logs(logs: Any, signals: Sequence[str], dt: float | None) -> list[Floats]:
    """Each log's signals, with NaN for what is missing."""
    tables = [checked_values(log, signals, dt) for log in each_log(logs)]
    return [
        np.where(np.abs(table) < LARGEST_SIGNAL, table, np.nan) for table in tables if len(table)
    ]


def require_enough(logs: Sequence[Floats], signals: Sequence[str], unused: int = 0) -> None:
    counts = sum(
        (np.isfinite(log[unused:]).sum(axis=0) for log in logs), np.zeros(len(signals), int)
    )
    if counts.min() < FEWEST_SAMPLES:
        raise PolydiagError(
            f"The fault-free log has {counts.min()} sample(s) of "
            f"{signals[int(counts.argmin())]!r}{' after twice the dead time' * bool(unused)}, and "
            f"a fit needs at least {FEWEST_SAMPLES}. Give a longer log."
        )
