"""Tables whose rows are not samples: a row for each value, or a time beside each signal."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, listed
from polydiag.diagnosis.signals import folded
from polydiag.files.logs.channels._alignment import Channel, channel_pieces
from polydiag.files.logs.channels._choice import chosen, distinct_names, require_room
from polydiag.files.logs.tables import (
    Column,
    LogOptions,
    Piece,
    Timeline,
    joined,
    option,
    repeated_times,
    tag_and_value,
)

_UNIT_NAMES = ("unit", "units", "uom")
_QUALITY_NAMES = ("quality", "status")


def regrouped(pieces: Iterator[Piece], options: LogOptions) -> Iterator[Piece]:
    """`pieces` with a row for each sample, and a column for each signal."""
    first = next(pieces, None)
    if first is None:
        return
    pieces = chain([first], pieces)
    if first.timed:
        yield from pieces
    elif pair := tag_and_value(first.kinds, options) or _unnamed_pair(first, options):
        yield from _long(_whole(pieces), *pair, options)
    elif starts := repeated_times(list(first.frame)):
        yield from _side_by_side(_whole(pieces), starts, options)
    else:
        yield from pieces


def _whole(pieces: Iterable[Piece]) -> Piece:
    kept, cells = [], 0
    for piece in pieces:
        kept.append(piece)
        require_room([cells := cells + piece.frame.size])
    lines = np.concatenate([piece.lines for piece in kept])
    return replace(kept[-1], frame=joined([piece.frame for piece in kept]), lines=lines)


def _timed(table: Piece, options: LogOptions) -> tuple[Piece, pd.Series | None]:
    """The table without its time, and the time."""
    timeline = Timeline(table, replace(options, time=options.time or None))
    table = timeline.apply(replace(table, frame=table.frame.copy(deep=False)))
    times = table.frame.pop(timeline.name) if timeline.name else None
    return replace(table, doubts=[*table.doubts, *timeline.doubts]), times


def _seconds(times: Sequence[pd.Series]) -> tuple[list[np.ndarray], Any]:
    """Each in seconds, and the timestamp that they count from, if they are timestamps."""
    kinds = {str(series.dtype) for series in times}
    if len(kinds) > 1:
        raise PolydiagError("its time columns are of different kinds. Write all in one way.")
    if times[0].dtype.kind != "M":
        return [series.to_numpy() for series in times], None
    origin = pd.Series([series.min() for series in times]).min()
    return [((series - origin) / pd.Timedelta(1, "s")).to_numpy() for series in times], origin


def _unnamed_pair(first: Piece, options: LogOptions) -> tuple[str, str] | None:
    """One column of labels and one of numbers, where most times recur under other labels."""
    labels = [name for name, kind in first.kinds.items() if kind == "text"]
    if options.long is False or len(labels) != 1 or first.frame.shape[1] > 4:
        return None
    table, times = _timed(
        first, replace(options, resample=None, max_gap=None, interpolation="linear")
    )
    rest = [name for name in table.frame if name != labels[0]]
    if times is None or len(rest) != 1:
        return None
    keys = pd.DataFrame({"time": times, "label": table.frame[labels[0]]})
    recur = times.duplicated(keep=False).mean() > 0.5 and keys.duplicated().mean() < 0.05
    return (labels[0], rest[0]) if recur else None


def _long(table: Piece, tag: str, value: str, options: LogOptions) -> Iterator[Piece]:
    table, times = _timed(table, options)
    if times is None:
        raise PolydiagError(f"a long table needs a time column. Name it with {option('time')}.")
    (seconds,), origin = _seconds([times])
    frame, doubts = table.frame, list(table.doubts)
    others = {folded(name): name for name in frame if name not in (tag, value)}
    units = next((frame[others.pop(key)] for key in _UNIT_NAMES if key in others), None)
    cells = frame[value].to_numpy()
    for marks in (frame[others[key]] for key in _QUALITY_NAMES if key in others):
        if marks.dtype.kind != "f":
            cells = np.where(marks.str.lower().str.startswith("bad", na=False), np.nan, cells)
            del others[folded(marks.name)]
    if others:
        doubts.append(
            f"it was read as a long table of {tag!r} and {value!r}, without "
            f"{listed(others.values())}. To keep its rows as they are, give long=False (--wide)."
        )
    rows_of = frame.groupby(tag, sort=False).indices
    tags = sorted(rows_of, key=lambda key: rows_of[key][0])
    names = distinct_names([("", str(key)) for key in tags])
    channels = []
    for k in chosen(names, options):
        rows = rows_of[tags[k]]
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        values = cells[rows]
        if values.dtype == object:  # each tag has a kind of its own
            column = Column(names[k], options, table.mark)
            texts = [cell if isinstance(cell, str) else "" for cell in values]
            values = np.asarray(column.read(texts, table.lines[rows], table.place))
            values = values if values.dtype.kind in "fO" else np.array(texts, dtype=object)
            doubts += [column.doubt] if column.doubt else []
        stated = [] if units is None else units.iloc[rows].dropna()[:1].tolist()
        channels.append(Channel(names[k], seconds[rows], values, "".join(map(str, stated))))
    for piece in channel_pieces(channels, options, origin=origin):
        yield replace(piece, doubts=[*doubts, *piece.doubts])


def _side_by_side(table: Piece, starts: list[int], options: LogOptions) -> Iterator[Piece]:
    """Each time column serves the columns from it to the next."""
    names, parts = list(table.frame), []
    for start, end in zip([0, *starts[1:]], [*starts[1:], None], strict=True):
        own = {name: name for name in names[start:end]}
        own[names[start or starts[0]]] = names[starts[0]]
        frame = table.frame[list(own)].rename(columns=own)
        filled = frame.notna().any(axis=1).to_numpy()  # a slower signal ends further up
        kinds = {new: table.kinds.get(old) for old, new in own.items()}
        units = {new: table.units[old] for old, new in own.items() if old in table.units}
        if filled.any():
            part = replace(table, frame=frame[filled], lines=table.lines[filled])
            parts.append(("", replace(part, kinds=kinds, units=units)))
    yield from table_channels(parts, options)


def table_channels(tables: Sequence[tuple[str, Piece]], options: LogOptions) -> Iterator[Piece]:
    """One log from named tables that each have a time column."""
    parts = [(group, *_timed(table, options)) for group, table in tables]
    untimed = [name for _, table, times in parts if times is None for name in table.frame]
    timed = [(group, table, times) for group, table, times in parts if times is not None]
    if not timed:
        raise PolydiagError(
            f"it has several tables, and no time to join them by. Name it with {option('time')}."
        )
    seconds, origin = _seconds([times for _, _, times in timed])
    found = [
        (group, Channel(name, times, series.to_numpy(), table.units.get(name, "")))
        for (group, table, _), times in zip(timed, seconds, strict=True)
        for name, series in table.frame.items()
        if series.dtype.kind != "M"
    ]
    names = distinct_names([(group, channel.name) for group, channel in found])
    places = chosen(names, options, [group for group, _ in found])
    channels = [replace(found[k][1], name=names[k]) for k in places]
    doubts = list(dict.fromkeys(doubt for _, table, _ in timed for doubt in table.doubts))
    left_out = {"have no time": [] if options.channels else untimed}
    for piece in channel_pieces(channels, options, origin=origin, left_out=left_out):
        yield replace(piece, doubts=[*doubts, *piece.doubts])
