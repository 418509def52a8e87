"""Columns that come already typed, from a binary file, to pieces of a log."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Indices
from polydiag._support.errors import PolydiagError, listed
from polydiag.files.logs.tables._columns import (
    Column,
    Piece,
    check_names,
    generated_name,
    without_markers,
)
from polydiag.files.logs.tables._layouts import tag_and_value
from polydiag.files.logs.tables._options import LogOptions, option

BATCH_CELLS = 400_000
_KINDS = dict.fromkeys("biufm", "number") | {"M": "stamp"}


def typed_pieces(
    frames: Iterable[pd.DataFrame], options: LogOptions, units: Mapping[str, str] | None = None
) -> Iterator[Piece]:
    columns: list[Column] = []
    done = 0
    for frame in frames:
        if not frame.size:
            continue
        columns = columns or _columns(frame, options)
        rows = np.arange(done + 1, done + 1 + len(frame))
        done += len(frame)
        values = {
            column.name: _typed(series, column, rows, options)
            for column, (_, series) in zip(columns, frame.items(), strict=True)
        }
        kinds = {column.name: column.kind for column in columns}
        doubts = [column.doubt for column in columns if column.doubt]
        # A duration is in seconds by now, whatever unit its name gives.
        kinds |= {
            c.name: "duration" for c, t in zip(columns, frame.dtypes, strict=True) if t.kind == "m"
        }
        yield Piece(pd.DataFrame(values), rows, "row", units or {}, kinds, doubts)


def _columns(frame: pd.DataFrame, options: LogOptions) -> list[Column]:
    stored = list(frame.columns)
    names = options.names or [name.strip() or generated_name(k) for k, name in enumerate(stored)]
    if len(names) != len(stored):
        raise PolydiagError(
            f"{option('names')} has {len(names)} names, but the log has {len(stored)} columns: "
            f"{listed(stored)}. Give one for each."
        )
    check_names(names, f"Rename them with {option('names')}.")
    columns = {name: Column(name, options) for name in names}
    for column, (_, series) in zip(columns.values(), frame.items(), strict=True):
        column.kind = column.kind or _KINDS.get(series.dtype.kind)
        if column.kind is None:
            column.learn(_spelt(series.dropna()[:200]))
    for name in (
        tag_and_value({name: column.kind for name, column in columns.items()}, options) or ()
    ):
        if frame.dtypes.iloc[names.index(name)].kind not in _KINDS:
            columns[name].kind = "text"
    return list(columns.values())


def _typed(series: pd.Series, column: Column, rows: Indices, options: LogOptions) -> Any:
    kind = series.dtype.kind
    if kind == "c":
        raise PolydiagError(f"the column {column.name!r} is complex. Save real numbers.")
    if kind in "biuf" and column.kind != "text":
        return without_markers(series.to_numpy(dtype=float, na_value=np.nan), options)
    if kind == "m":
        return series.dt.total_seconds().to_numpy()
    if kind == "M":
        stamps = pd.DatetimeIndex(series)
        stamps = stamps.tz_convert("UTC") if stamps.tz else stamps
        # Databases write the year 9999 for "never", and nanoseconds do not reach so far.
        return stamps.where((stamps.year >= 1678) & (stamps.year <= 2261)).as_unit("ns")
    return column.read(_spelt(series), rows, "row")


def _spelt(series: pd.Series) -> list[str]:
    absent = series.isna().tolist()
    return ["" if gone else str(cell) for cell, gone in zip(series, absent, strict=True)]
