"""Logs in files: read whole, read in chunks, and written."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, warn
from polydiag._support.progress import progress
from polydiag.files._text import reading
from polydiag.files.logs._resampling import Resampler
from polydiag.files.logs._writing import log_writer
from polydiag.files.logs.formats import pieces, share_read
from polydiag.files.logs.tables import (
    LogOptions,
    Piece,
    TimeCheck,
    Timeline,
    check_names,
    find_column,
    log_options,
    option,
)


def read_log(
    path: PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    names: Sequence[str] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    data_line: int | None = None,
    missing: Sequence[str | float] = (),
    text: Sequence[str] = (),
    transpose: bool = False,
    sheet: str | None = None,
    variable: str | None = None,
    time: str | bool | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    resample: float | None = None,
    interpolation: str = "linear",
    max_gap: float | None = None,
) -> pd.DataFrame:
    """Read a log from delimited text, Parquet, xlsx, .mat or .npz.

    The layout is found from the content. Options are for what the content leaves open, and a
    message then names the one that is needed. Gaps, repeats and disorder in time give a warning.

    Parameters
    ----------
    columns
        Renames columns: ``{"Pitch angle": "y1"}``.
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
    sheet, variable
        The sheet of a workbook; the matrix or struct of a .mat or .npz file.
    time
        The time column, which is renamed "time". False leaves the time out.
    time_unit
        That of numeric times: "ns", "us", "ms", "s", "min", "h", "d" or "spreadsheet" (dates).
    day_first
        Whether 01/02/2024 is the first of February.
    resample
        A step in seconds. The samples are sorted and put on an even grid with that step.
    interpolation
        "linear", or "hold" to keep the latest value.
    max_gap
        The longest interval to interpolate across, by default 1.5 of the log's usual steps.
        Grid points inside a longer one are NaN.

    Returns
    -------
    pandas.DataFrame
        Numbers are float64, with NaN where missing. ``attrs["units"]`` holds a row of units.
    """
    given = {key: value for key, value in locals().items() if key != "path"}
    with progress(f"Reading {Path(str(path)).name}", 1.0) as advance:
        (log,) = _frames(path, log_options(given), advance, whole=True)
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


def log_chunks(path: PathLike, options: LogOptions, advance: Callable[[float], None]) -> Any:
    """A generator of chunks that tells `advance` each further share of the file that it read."""
    return _frames(path, options, advance, whole=False)


def write_log(log: Any, path: PathLike) -> Path:
    """Write a DataFrame, or a mapping of arrays, as CSV, .tsv, .parquet or .xlsx by its suffix.

    Text files keep every digit, and text that a spreadsheet would run as a formula is guarded.
    The file appears only once it is complete.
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
    path: PathLike, options: LogOptions, advance: Callable[[float], None], *, whole: bool
) -> Iterator[pd.DataFrame]:
    with reading(path), open(path, "rb") as stream:
        done, count = 0.0, 0
        reader = _Reader(options)

        def tracked() -> Iterator[Piece]:
            nonlocal done
            for piece in pieces(stream, path, options):
                share = max(done, share_read(stream))
                advance(share - done)
                done = share
                yield piece

        try:
            for frame in reader.frames(tracked(), whole):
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


class _Reader:
    """What every format goes through: renaming, finding the time, checking it, resampling."""

    def __init__(self, options: LogOptions) -> None:
        self._options = options
        self._check = TimeCheck()
        self._timeline: Timeline | None = None
        self._resampler: Resampler | None = None
        self._doubts: Sequence[str] = ()
        self._place = "line"
        self._skipped = 0
        self.units: dict[str, str] = {}

    def frames(self, source: Iterable[Piece], whole: bool) -> Iterator[pd.DataFrame]:
        timed = map(self._timed, source)
        first = next(timed, None)
        if first is None:
            return
        frames: Iterable[pd.DataFrame] = chain([first], timed)
        if whole:
            frames = [_joined(list(frames))]
        if self._resampler is None or self._timeline is None:
            yield from frames
            return
        for frame, last in chain(((frame, whole) for frame in frames), [(first[:0], True)]):
            times = self._check.elapsed(frame[self._timeline.name])
            even = self._resampler.feed(frame, times, last=last)
            if even is not None and len(even):
                yield even
            if last:
                return

    def _timed(self, piece: Piece) -> pd.DataFrame:
        piece = self._renamed(piece)
        if self._timeline is None:
            self._timeline = Timeline(piece, self._options)
            if self._options.resample:
                if self._timeline.name is None:
                    raise PolydiagError(f"{option('resample')} cannot go with time=False.")
                self._resampler = Resampler(self._timeline.name, self._options)
        piece = self._timeline.apply(piece)
        self._doubts = [*piece.doubts, *self._timeline.doubts]
        self._place, self.units = piece.place, dict(piece.units)
        if self._timeline.name is not None:
            self._check.observe(self._check.elapsed(piece.frame[self._timeline.name]), piece.lines)
        elif self._options.time is not False:
            self._skipped = self._skipped or _first_skipped_line(piece)
        return piece.frame

    def _renamed(self, piece: Piece) -> Piece:
        for name in self._options.text:
            find_column(name, piece.frame, "text")
        if not self._options.columns:
            return piece
        mapping = self._options.columns.items()
        new = {find_column(old, piece.frame, "columns"): name for old, name in mapping}
        frame = piece.frame.rename(columns=new)
        check_names(list(frame.columns), f"Rename the other too in {option('columns')}.")
        units = {new.get(name, name): unit for name, unit in piece.units.items()}
        kinds = {new.get(name, name): kind for name, kind in piece.kinds.items()}
        return replace(piece, frame=frame, units=units, kinds=kinds)

    def warn(self, path: PathLike) -> None:
        for remark in self._remarks():
            warn(f"{path}: {remark}")

    def _remarks(self) -> Iterator[str]:
        yield from self._doubts
        if self._skipped:
            yield (
                f"{self._place} {self._skipped} holds no sample and was skipped. With no time "
                "column a lost sample cannot be noticed, so if one is lost there, write NaN."
            )
        findings = self._check.findings(self._place)
        if findings and self._resampler is None:
            yield f"{findings} {self._check.remedy()}"
        elif findings and self._resampler is not None:
            lost = self._resampler.left_missing
            gaps = f", with {lost:,} samples left missing in gaps longer than {option('max_gap')}"
            yield f"{findings} The log was resampled{gaps if lost else ''}."


def _first_skipped_line(piece: Piece) -> int:
    """An empty row among samples that are otherwise on consecutive lines, or 0."""
    before = piece.lines[:-1][np.diff(piece.lines) > 1]
    labelled = "text" in piece.kinds.values()  # a label may span lines
    return int(before[0]) + 1 if 0 < 2 * len(before) < len(piece.lines) and not labelled else 0


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """A column that starts empty has its type only from the chunk where it fills."""
    types = frames[-1].dtypes
    alike = [frame if frame.dtypes.equals(types) else _retyped(frame, types) for frame in frames]
    return alike[0] if len(alike) == 1 else pd.concat(alike, ignore_index=True)


def _retyped(frame: pd.DataFrame, types: pd.Series) -> pd.DataFrame:
    for name in frame.columns[frame.isna().all()]:
        frame[name] = pd.Series(index=frame.index, dtype=types[name])
    return frame
