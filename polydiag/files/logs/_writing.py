"""Writing a table chunk by chunk to a file that appears only once it is complete."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from polydiag._support.atomic import PathLike, replacing
from polydiag._support.errors import PolydiagError
from polydiag._support.text import printable
from polydiag.files._binary import library
from polydiag.files._spreadsheet import guarded
from polydiag.files.logs.formats import MAX_ROWS

Write = Callable[[pd.DataFrame], None]
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n|]|^[#%]')
_BATCH_CELLS = 200_000


@contextmanager
def log_writer(path: PathLike) -> Iterator[Write]:
    """Yield `write(frame)`. Every frame must have the columns of the first."""
    suffix = Path(path).suffix.lower()
    if suffix not in _WRITERS and not suffix[1:].isdigit():  # as in run.1, or gain_0.5
        raise PolydiagError(
            f"Cannot write {path}: logs are not written as {suffix}. "
            "End the name in .csv, .tsv, .parquet or .xlsx."
        )
    with (
        replacing(path) as scratch,
        scratch.open("wb") as stream,
        _WRITERS.get(suffix, _delimited)(stream) as write,
    ):
        yield write


@contextmanager
def _delimited(stream: IO[bytes], separator: str = ",") -> Iterator[Write]:
    started = False

    def write(frame: pd.DataFrame) -> None:
        nonlocal started
        if not started:
            header = separator.join(map(_cell, frame.columns)) + "\n"
            # Without a byte-order mark, Excel takes accented names for its own code page.
            stream.write(header.encode("utf-8" if header.isascii() else "utf-8-sig"))
            started = True
        step = max(1, _BATCH_CELLS // max(frame.shape[1], 1))
        for start in range(0, len(frame) if frame.size else 0, step):
            columns = [_spelt(series) for _, series in frame.iloc[start : start + step].items()]
            stream.write(_lines(columns, separator))

    yield write


def _cell(value: Any) -> str:
    if isinstance(value, int | float | np.number):
        return str(value)
    text = guarded(_words(value))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _words(value: Any) -> str:
    return " | ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)


def _spelt(series: pd.Series) -> np.ndarray:
    """A column as floats or integers, or else as the text of its cells."""
    kind = series.dtype.kind
    if kind == "m":
        return series.dt.total_seconds().to_numpy()
    if kind == "f":
        return series.to_numpy(dtype=float, na_value=np.nan)
    if kind in "iu" and not series.hasnans:
        return series.to_numpy(dtype=getattr(series.dtype, "numpy_dtype", series.dtype))
    if kind == "M":
        return _timestamps(pd.DatetimeIndex(series))
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:
        codes, distinct = pd.factorize(series.map(_words))
    return np.array([*map(_cell, distinct), ""], dtype=object)[codes]


def _timestamps(stamps: pd.DatetimeIndex) -> np.ndarray:
    instants = (stamps.tz_convert(None) if stamps.tz else stamps).to_numpy()
    known = instants[~np.isnat(instants)]
    units = (u for u in ("s", "ms", "us") if (known.astype(f"datetime64[{u}]") == known).all())
    unit: Any = next(units, "ns")
    texts = np.datetime_as_string(instants, unit, "UTC" if stamps.tz else "naive")
    return np.where(np.isnat(instants), "", np.char.replace(texts, "T", " ")).astype(object)


def _lines(columns: list[np.ndarray], separator: str) -> Any:
    """Floats get the fewest digits that read back the same."""
    texts = [pa.array(column).cast(pa.string()) for column in columns]
    texts[-1] = compute.binary_join_element_wise(texts[-1], "\n", "")
    lines = compute.binary_join_element_wise(*texts, separator)
    _, offsets, characters = lines.buffers()
    return characters[: np.frombuffer(offsets, np.int32)[len(lines)]]


@contextmanager
def _parquet(stream: IO[bytes]) -> Iterator[Write]:
    from pyarrow import parquet

    writer: Any = None

    def write(frame: pd.DataFrame) -> None:
        nonlocal writer
        if frame.columns.has_duplicates:
            name = frame.columns[frame.columns.duplicated()][0]
            raise PolydiagError(f"Two columns are named {name!r}, which Parquet cannot hold.")
        schema = writer.schema if writer else None
        table = pa.Table.from_pandas(frame.rename(columns=str), schema, preserve_index=False)
        writer = writer or parquet.ParquetWriter(stream, table.schema, use_dictionary=False)
        writer.write_table(table)

    try:
        yield write
    finally:
        if writer is not None:
            writer.close()


@contextmanager
def _workbook(stream: IO[bytes]) -> Iterator[Write]:
    openpyxl = library("openpyxl", "xlsx")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("log")
    rows = 0

    def cell(value: Any) -> Any:
        if isinstance(value, str | tuple | list):
            written = openpyxl.cell.WriteOnlyCell(sheet, printable(_words(value)))
            written.data_type = "s"  # or else text that starts with = would be a formula
            return written
        if pd.isna(value):
            return "NaN" if isinstance(value, float) else None
        if isinstance(value, pd.Timestamp):
            return value.tz_convert(None) if value.tz else value
        if isinstance(value, float):  # openpyxl would round to 16 digits
            written = openpyxl.cell.WriteOnlyCell(sheet, repr(float(value)))
            written.data_type = "n" if np.isfinite(value) else "s"
            return written
        return value

    def write(frame: pd.DataFrame) -> None:
        nonlocal rows
        if not rows:
            sheet.append([cell(str(name)) for name in frame.columns])
        rows += len(frame)
        if rows >= MAX_ROWS:
            raise PolydiagError(f"A sheet holds under {MAX_ROWS:,} samples. Write CSV or Parquet.")
        for values in frame.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in values])

    try:
        yield write
    except BaseException:
        sheet.close()
        raise
    book.save(stream)


_WRITERS: dict[str, Callable[[IO[bytes]], Any]] = {
    **dict.fromkeys(
        ("", ".csv", ".txt", ".text", ".dat", ".data", ".log", ".out", ".asc"), _delimited
    ),
    **dict.fromkeys((".tsv", ".tab"), partial(_delimited, separator="\t")),
    **dict.fromkeys((".parquet", ".pq"), _parquet),
    ".xlsx": _workbook,
}
