"""Logs as one array, in which a missing sample ends each unbroken stretch."""

from collections.abc import Sequence

import numpy as np

from polydiag._support.arrays import Floats, Indices


def joined(logs: Sequence[Floats]) -> Floats:
    """Logs end to end, with a missing sample between them so that generators start afresh."""
    gap = np.full((1, logs[0].shape[1]), np.nan)
    rows = np.vstack([part for log in logs for part in (gap, log)][1:])
    rows[~(np.abs(rows) < 1e30).all(axis=1)] = np.nan
    return rows


def ages(rows: Floats) -> Indices:
    """How many whole samples lie between each row and the last missing one; -1 if it is missing."""
    index = np.arange(len(rows))
    return index - np.maximum.accumulate(np.where(np.isnan(rows[:, 0]), index, -1)) - 1


def spread_windows(rows: Floats, count: int, length: int) -> list[Floats]:
    ends = np.flatnonzero(ages(rows) >= length - 1)
    chosen = ends[np.unique(np.linspace(0, len(ends) - 1, count).astype(int))]
    return [rows[end + 1 - length : end + 1] for end in chosen]
