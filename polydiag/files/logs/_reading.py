"""Logs in files: read whole, read in chunks, and written."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError
from polydiag._support.progress import progress
from polydiag.files._text import reading
from polydiag.files.logs._stages import Stages
from polydiag.files.logs._writing import log_writer
from polydiag.files.logs.channels import regrouped
from polydiag.files.logs.formats import pieces, share_read
from polydiag.files.logs.tables import LogOptions, Piece, log_options


def read_log(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    channels: Sequence[str] = (),
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    data_line: int | None = None,
    missing: Sequence[str | float] = (),
    text: Sequence[str] = (),
    transpose: bool = False,
    long: Sequence[str] | bool | None = None,
    sheet: str | None = None,
    variable: str | None = None,
    time: str | bool | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    resample: float | None = None,
    interpolation: str = "linear",
    max_gap: float | None = None,
) -> pd.DataFrame:
    """Read a log from text, a workbook, Parquet, MATLAB, HDF5, NumPy, MDF, TDMS or ULog.

    The layout is found from the content. Options are for what the content leaves open, and a
    message then names the one that is needed. Gaps, repeats and disorder in time give a warning.

    Parameters
    ----------
    columns
        Renames columns: ``{"Pitch angle": "y1"}``.
    channels
        The only signals, or groups of them, to read, such as ``diagnoser.signals``.
    names
        A name for every column, for a log with no header or in place of its header.
    encoding, separator, decimal
        Such as "cp1251", ";" (or "tab", "space") and ",".
    header_line, data_line
        The lines, counted from 1, of the names and of the first sample. 0 means no header.
    missing
        Further words or numbers that mark a missing value, such as "Bad" or -999.
    text
        Columns to keep as text, whatever they hold.
    transpose
        Each line is a signal, not a sample.
    long
        The columns of tags and of values, where each row holds one value of one signal. False
        keeps the rows of a table that would be taken for such.
    sheet, variable
        The sheet of a workbook; the matrix or struct of a .mat, .npz or HDF5 file.
    time
        The time column, which is renamed "time". False leaves the time out.
    time_unit
        That of numeric times: "ns", "us", "ms", "s", "min", "h", "d" or "spreadsheet" (dates).
    day_first
        Whether 01/02/2024 is the first of February.
    resample
        A step in seconds. The samples are sorted and put on an even grid with that step.
    interpolation
        "linear", "hold" to keep the latest value, or "none" to leave NaN between samples.
        It applies to `resample`, and to channels that have different times.
    max_gap
        The longest interval to interpolate across, by default 1.5 of the log's usual steps.
        Grid points inside a longer one are NaN.

    Returns
    -------
    pandas.DataFrame
        Numbers are float64, with NaN where missing.
        ``attrs["units"]`` holds the units that the file gives.
    """
    given = {key: value for key, value in locals().items() if key != "path"}
    return read_needed(path, (), **given)


def read_needed(path: PathLike, needed: Sequence[str], **options: Any) -> pd.DataFrame:
    """As `read_log`. Of channels with times of their own, only the `needed` are read.

    Unlike `channels`, this leaves a plain table all its columns, for a diagnoser to match.
    """
    with progress(f"Reading {Path(str(path)).name}", 1.0) as advance:
        (log,) = _frames(path, log_options(options), advance, whole=True, needed=needed)
    return log


def read_log_chunks(
    path: PathLike, *, rows: int | None = None, **options: Any
) -> Iterator[pd.DataFrame]:
    """Read a log piece by piece, in memory that does not grow with its length.

    Takes the options of `read_log`, and the chunks join up to what it returns. No chunk is longer
    than `rows`. Warnings about the time come when the reading ends.
    """
    if rows is not None and (type(rows) is not int or rows < 1):
        raise PolydiagError(f"rows must be a whole number, 1 or more, not {rows!r}.")
    frames = log_chunks(path, log_options(options), lambda share: None)
    if rows is None:
        return frames
    return (frame.iloc[k : k + rows] for frame in frames for k in range(0, len(frame), rows))


def log_chunks(
    path: PathLike,
    options: LogOptions,
    advance: Callable[[float], None],
    needed: Sequence[str] = (),
) -> Any:
    """A generator of chunks that tells `advance` each further share of the file that it read.

    `needed` is as for `read_needed`.
    """
    return _frames(path, options, advance, whole=False, needed=needed)


def write_log(log: Any, path: PathLike) -> Path:
    """Write a DataFrame, or a mapping of arrays, as CSV, .tsv, .parquet or .xlsx by its suffix.

    Text files keep every digit, and text that a spreadsheet would run as a formula is guarded.
    The file appears only once it is complete. A suffix that means another format is refused.
    """
    try:
        frame = log if isinstance(log, pd.DataFrame) else pd.DataFrame(dict(log))
    except (TypeError, ValueError) as error:
        raise PolydiagError(
            f"A log must be a DataFrame or a mapping of equally long arrays ({error})."
        ) from None
    if frame.index.name is not None or frame.index.dtype.kind in "mM":
        label = frame.index.name or "time"
        frame = frame if label in frame else frame.rename_axis(label).reset_index()
    with log_writer(path) as write:
        write(frame)
    return Path(path)


def _frames(
    path: PathLike,
    options: LogOptions,
    advance: Callable[[float], None],
    *,
    whole: bool,
    needed: Sequence[str] = (),
) -> Iterator[pd.DataFrame]:
    with reading(path), open(path, "rb") as stream:
        done, count = 0.0, 0
        reader = Stages(options)
        kept = whole * os.fstat(stream.fileno()).st_size
        options = replace(options, channels=options.channels or needed, kept_bytes=kept)

        def tracked() -> Iterator[Piece]:
            nonlocal done
            for piece in pieces(stream, options):
                share = max(done, share_read(stream))
                advance(share - done)
                done = share
                yield piece

        try:
            for frame in reader.frames(regrouped(tracked(), options), whole):
                frame.index = pd.RangeIndex(count, count + len(frame))
                count += len(frame)
                frame.attrs = {"units": reader.units} if reader.units else {}
                yield frame
        except GeneratorExit:  # the caller stopped early, perhaps over what is reported here
            reader.warn(path)
            raise
        reader.warn(path)
        if not count:
            raise PolydiagError("there are no samples in it. Export the log again.")
        advance(1.0 - done)
