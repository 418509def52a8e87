"""Logs in Parquet, MATLAB and NumPy files, whose columns come already typed."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Indices
from polydiag._support.errors import PolydiagError, listed, require_known, warn
from polydiag.files._arrays import parsing
from polydiag.files.logs.tables import (
    Column,
    LogOptions,
    Piece,
    check_names,
    generated_name,
    is_time_name,
    option,
)

_BATCH_CELLS = 400_000
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def parquet_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    try:
        from pyarrow import parquet
    except ImportError:
        raise PolydiagError("Parquet needs pyarrow: pip install 'polydiag[parquet]'.") from None
    with parsing("Parquet"):
        file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=2**16)
        names = file.schema_arrow.names
        check_names(names, "Rename them.")
        rows = max(1_000, _BATCH_CELLS // max(len(names), 1))
        batches = file.iter_batches(rows, use_threads=False)
        frames = (_without_row_labels(batch.to_pandas(ignore_metadata=True)) for batch in batches)
        yield from _typed_pieces(frames, options)


def _without_row_labels(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas stores an index without a name under one of its own. Keep it only if it is time."""
    for name in [name for name in frame if _UNNAMED_INDEX.fullmatch(name)]:
        labels = frame.pop(name)
        if labels.dtype.kind in "mM" and "time" not in frame:
            frame.insert(0, "time", labels)
    return frame


def _typed_pieces(frames: Iterable[pd.DataFrame], options: LogOptions) -> Iterator[Piece]:
    columns: list[Column] = []
    done = 0
    for frame in frames:
        if not frame.size:
            continue
        columns = columns or _columns(list(frame.columns), options)
        rows = np.arange(done + 1, done + 1 + len(frame))
        done += len(frame)
        values = {
            column.name: _typed(series, column, rows)
            for column, (_, series) in zip(columns, frame.items(), strict=True)
        }
        kinds = {column.name: column.kind for column in columns}
        doubts = [column.doubt for column in columns if column.doubt]
        yield Piece(pd.DataFrame(values), rows, "row", {}, kinds, doubts)


def _columns(stored: list[str], options: LogOptions) -> list[Column]:
    names = options.names or [name.strip() or generated_name(k) for k, name in enumerate(stored)]
    if len(names) != len(stored):
        raise PolydiagError(
            f"{option('names')} has {len(names)} names, but the log has {len(stored)} columns: "
            f"{listed(stored)}. Give one for each."
        )
    check_names(names, f"Rename them with {option('names')}.")
    return [Column(name, options) for name in names]


def _typed(series: pd.Series, column: Column, rows: Indices) -> Any:
    kind = series.dtype.kind
    if kind == "c":
        raise PolydiagError(f"the column {column.name!r} is complex. Save real numbers.")
    if kind in "biuf" and column.kind != "text":
        return column.without_markers(series.to_numpy(dtype=float, na_value=np.nan))
    if kind == "m":
        return series.dt.total_seconds().to_numpy()
    if kind == "M":
        stamps = pd.DatetimeIndex(series).as_unit("ns")
        return stamps.tz_convert("UTC") if stamps.tz else stamps
    absent = series.isna().tolist()
    cells = ["" if gone else str(cell) for cell, gone in zip(series, absent, strict=True)]
    return column.read(cells, rows, "row")


def array_pieces(variables: Mapping[str, Any], options: LogOptions) -> Iterator[Piece]:
    """A log from arrays: a vector is a column, and a matrix `y` gives `y1`, `y2`, ..."""
    if options.variable is not None:
        require_known([options.variable], variables, "variable")
        variables = {options.variable: variables[options.variable]}
    arrays = list(_arrays(variables))
    if not arrays:
        raise PolydiagError(
            "there are no numeric arrays in it. MATLAB tables and timeseries cannot be read "
            "outside MATLAB: save table2struct(T, 'ToScalar', true), or plain vectors."
        )
    length = _length(arrays, options)
    columns: list[tuple[str, np.ndarray]] = []
    unused = []
    for name, array in arrays:
        turn = array.shape[0] != length or (options.transpose and array.shape[1] == length)
        if length not in array.shape:
            unused.append(name)
        else:
            columns += _split(name, array.T if turn else array, alone=len(arrays) == 1)
    if unused:
        warn(f"The variables {listed(unused)} were left out: they do not have {length} samples.")
    names = [name for name, _ in columns]
    check_names(names, f"Choose one struct or matrix with {option('variable')}.")
    frame = pd.DataFrame(dict(columns))
    step = max(1_000, _BATCH_CELLS // len(names))
    yield from _typed_pieces((frame.iloc[k : k + step] for k in range(0, length, step)), options)


def _arrays(variables: Mapping[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict) and "signals" in value:  # Simulink's "structure with time"
            signals = value["signals"] if isinstance(value["signals"], list) else [value["signals"]]
            yield from _arrays({"time": value.get("time")})
            for k, signal in enumerate(signals, 1):
                label = signal.get("label") or (name if len(signals) == 1 else f"{name}{k}")
                yield from _arrays({str(label): signal.get("values")})
        elif isinstance(value, dict):
            yield from _arrays(value)
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            yield from _arrays({name: np.array(value, dtype=object)})
        elif isinstance(value, np.ndarray) and value.dtype.names:
            yield from _arrays({key: value[key] for key in value.dtype.names})
        elif isinstance(value, np.ndarray) and value.size > 1 and np.squeeze(value).ndim <= 2:
            array = np.squeeze(value).astype(value.dtype.newbyteorder("="), copy=False)
            yield "time" if name == "tout" else name, array.reshape(len(array), -1)


def _length(arrays: list[tuple[str, np.ndarray]], options: LogOptions) -> int:
    """That of the time, if there is one. Samples run down a lone matrix, unless transposed."""
    if len(arrays) == 1 and arrays[0][1].shape[1] > 1:
        rows, columns = arrays[0][1].shape
        if columns > max(30, 2 * rows) and not options.transpose:
            warn(
                f"{arrays[0][0]!r} has {columns} columns and only {rows} samples. If each row is "
                f"a signal, give {option('transpose', True)}."
            )
        return int(columns if options.transpose else rows)
    times = [array for name, array in arrays if is_time_name(name) and array.shape[1] == 1]
    return max(max(array.shape) for array in times or [array for _, array in arrays])


def _split(name: str, array: np.ndarray, *, alone: bool) -> list[tuple[str, np.ndarray]]:
    if array.shape[1] == 1:
        return [(name, array[:, 0])]
    return [
        (generated_name(k) if alone else f"{name}{k + 1}", row) for k, row in enumerate(array.T)
    ]
