"""Channels at several rates on the rows of one table.

The rows are the times of the channel with the most samples, which keeps that channel as it was
logged. The union of all times would grow with the number of channels, and be even for none.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag.files.logs.channels._interpolation import filling
from polydiag.files.logs.tables import (
    BATCH_CELLS,
    LogOptions,
    Piece,
    grid_offsets,
    option,
    shifted,
    without_markers,
)

MAX_CELLS = 50_000_000  # unless the channels themselves are a quarter as large
_GROWTH = 4


@dataclass(frozen=True)
class Channel:
    """`times` are in seconds. `values` are numbers, or text in an array of objects."""

    name: str
    times: Floats
    values: np.ndarray
    unit: str = ""


def channel_pieces(
    channels: Sequence[Channel],
    options: LogOptions,
    *,
    origin: pd.Timestamp | None = None,
    left_out: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Piece]:
    """The log that `channels` make, with timestamps if their times count from an `origin`.

    `left_out` gives, under the reason, the names of channels that could not be read.
    """
    reasons = {**(left_out or {}), "have no samples": []}
    doubts: list[str] = []
    channels = _in_order(channels, options, doubts)
    reasons["have no samples"] = [channel.name for channel in channels if not len(channel.times)]
    doubts += [
        f"the channels {listed(names, 5)} were left out: they {reason}."
        for reason, names in reasons.items()
        if names
    ]
    channels = [channel for channel in channels if len(channel.times)]
    if not channels:
        raise PolydiagError(" ".join(["there are no samples in it.", *map(_sentence, doubts)]))
    rows = _grid(channels, options.resample) if options.resample else _rows(channels, doubts)
    step = _step(rows)
    moved = {
        channel.name: filling(channel.times, channel.values, options)
        for channel in channels
        if not np.array_equal(channel.times, rows)
    }
    if moved and not options.resample and options.interpolation != "none":
        doubts.append(
            f"the channels {listed(moved, 5)} were not sampled at every row, and were filled in "
            f"from their own samples. Rows are {step:.6g} s apart; for another step give "
            f"{option('resample')}, and for no filling {option('interpolation', 'none')}."
        )
    slack = step * (1e-6 if options.resample and options.interpolation != "none" else 0.5) or 1e-9
    units = {channel.name: channel.unit for channel in channels if channel.unit}
    size = max(1_000, BATCH_CELLS // len(channels))
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        columns = {"time": part if origin is None else shifted(origin, part)}
        for channel in channels:
            if channel.name in moved:
                values = moved[channel.name].at(part, channel.times, channel.values, slack)
            else:
                values = channel.values[start : start + size]
            columns[channel.name] = values if values.dtype == object else values.astype(float)
        lines = np.arange(start + 1, start + 1 + len(part))
        yield Piece(pd.DataFrame(columns), lines, "row", units, {}, doubts, timed=True)


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def _in_order(channels: Sequence[Channel], options: LogOptions, doubts: list[str]) -> list[Channel]:
    """Sorted by time, with the last of any repeat."""
    ordered, changed = [], []
    for channel in channels:
        times, values = channel.times, without_markers(channel.values, options)
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            kept = np.flatnonzero(np.isfinite(times))[::-1]
            kept = kept[np.unique(times[kept], return_index=True)[1]]
            times, values = times[kept], values[kept]
            changed.append(channel.name)
        ordered.append(replace(channel, times=times, values=values))
    if changed:
        doubts.append(
            f"the times of {listed(changed, 5)} repeat, go backwards or are missing. They were "
            "sorted, and the last of each repeat was kept."
        )
    return ordered


def _step(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _most_rows(channels: Sequence[Channel]) -> int:
    stored = sum(len(channel.times) for channel in channels)
    return max(MAX_CELLS, _GROWTH * stored) // len(channels)


def _rows(channels: Sequence[Channel], doubts: list[str]) -> Floats:
    by_length = sorted(channels, key=lambda channel: -len(channel.times))
    rows = by_length[0].times
    if (stride := -(-len(rows) // _most_rows(channels))) > 1:
        rows = rows[::stride]
        doubts.append(
            f"only one in {stride} samples of {by_length[0].name!r} has a row, since all "
            f"{len(channels):,} channels at its rate would be over {MAX_CELLS:,} values. "
            f"Name those that are needed in {option('channels')}."
        )
    step = _step(rows)
    for times in {id(channel.times): channel.times for channel in by_length}.values():
        # Where the others go on without it, they give the rows. A lone sample is a setting.
        if len(times) > 1 or not step:
            after = np.searchsorted(rows, times)
            ends = rows[np.maximum(after - 1, 0)], rows[np.minimum(after, len(rows) - 1)]
            apart = times[np.minimum(abs(times - ends[0]), abs(times - ends[1])) > 0.75 * step]
            if len(apart):
                thinned = np.unique(np.round((apart - rows[0]) / (step or 1)), return_index=True)[1]
                rows = np.union1d(rows, apart[thinned])
    if len(rows) > _GROWTH * _most_rows(channels):
        raise PolydiagError(
            f"its {len(channels):,} channels were logged at different times, and would take "
            f"{len(rows):,} rows. Name those that are needed in {option('channels')}."
        )
    return rows


def _grid(channels: Sequence[Channel], step: float) -> Floats:
    running = [channel.times for channel in channels if len(channel.times) > 1]
    running = running or [channel.times for channel in channels]
    start = min(times[0] for times in running)
    count = (max(times[-1] for times in running) - start) / step + 1 + 1e-6
    if count > (most := _GROWTH * _most_rows(channels)):
        raise PolydiagError(
            f"{option('resample', step)} would give {count:.3g} rows, and the limit for these "
            f"channels is {most:,}. Check the step, or give {option('channels')}."
        )
    return start + grid_offsets(np.arange(int(count)), step)
