"""Training data of any form as one stream of row blocks, with a missing row at every break.

Nothing here holds more than a block at a time, and a source is read once.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.signals import (
    GAP,
    as_table,
    folded,
    matching_columns,
    missing_rows,
    seconds,
    signal_matrix,
    time_column,
)
from polydiag.methods.pca._columns import MOST_WORDS, choose_signals, is_text

MAX_WINDOW_VALUES = 2000
_HEAD_ROWS = 1000
_ROWS_AT_ONCE = 16_384
_UNEVEN_GAP = 10  # typical steps that make a gap in a log whose steps are uneven anyway


class _Piece(NamedTuple):
    """Part of a log. Its times tell if it continues the last piece, or else its row numbers do.

    `first` and `last` are those numbers, where it has them. `follows` decides where it has neither.
    """

    table: Any
    follows: bool
    first: int | None
    last: int | None


class Part(NamedTuple):
    """Rows of the signals, those that follow a break, and whether the first begins another log."""

    values: Floats
    breaks: Indices
    begins: bool


@dataclass(frozen=True)
class Layout:
    """The signals of a log, and its timing: `dt` where that is even.

    `levels` gains the words of each text signal as they are read, up to one more than the limit.
    """

    signals: tuple[str, ...]
    left_out: dict[str, str]
    levels: dict[str, list[str]]
    dt: float | None = None
    longest_step: float | None = None
    mean_step: float | None = None


def open_logs(
    source: Any, signals: Sequence[str] | None, faults: Collection[str] = ()
) -> tuple[Layout, Iterator[Floats]]:
    """The layout, as the first rows show it, and all the rows."""
    layout, parts = open_parts(source, signals, faults, None)
    return layout, (marked_breaks(part.values, part.breaks) for part in parts)


def open_parts(
    source: Any,
    signals: Sequence[str] | None,
    faults: Collection[str],
    levels: Mapping[str, Sequence[str]] | None,
) -> tuple[Layout, Iterator[Part]]:
    """The same with missing values as they are. Text is read unless `levels` is None."""
    pieces, first, rows = _pieces(source, signals, follows=False), [], 0
    for piece in pieces:
        first.append(piece)
        rows += _length(piece.table)
        if rows >= _HEAD_ROWS:
            break
    if not rows:
        raise PolydiagError("The log has no samples. An iterator can be read only once.")
    left_out: dict[str, str] = {}
    if signals is None:
        require_within_limit(len(first[0].table.keys()), 1)
    tables, words = [piece.table for piece in first], {}
    head = _head(tables) if signals is None or levels is not None else {}
    if signals is None:
        signals, left_out = choose_signals(head, faults, levels is not None)
    if levels is not None:
        for name, key in zip(signals, matching_columns(head, signals), strict=True):
            if name in levels or is_text(head[key]):
                words[name] = list(levels.get(name, ()))
    layout = Layout(tuple(signals), left_out, words, *_timing(first, signals))
    return layout, _parts(chain(first, pieces), layout)


def require_within_limit(signals: int, window: int) -> None:
    if signals * window > MAX_WINDOW_VALUES:
        raise PolydiagError(
            f"{signals:,} signals over a window of {window:,} are past the limit of "
            f"{MAX_WINDOW_VALUES:,} values. Use fewer signals or a shorter window, and check that "
            "the log has a row per sample."
        )


def _pieces(source: Any, signals: Sequence[str] | None, follows: bool) -> Iterator[_Piece]:
    """A list holds separate logs, and any other iterable the chunks of one."""
    if callable(source):
        source = source()
    if isinstance(source, list | tuple) and source and _is_row(source[0]):
        source = pd.DataFrame(source)
    if isinstance(source, np.ndarray | pd.Series) or hasattr(source, "keys"):
        table = _table(source, signals)
        numbered = isinstance(source, pd.DataFrame) and source.index.dtype.kind in "iu"
        for start in range(0, _length(table), _ROWS_AT_ONCE):
            part = _sliced(table, slice(start, start + _ROWS_AT_ONCE))
            first, last = (part.index[0], part.index[-1]) if numbered else (None, None)
            yield _Piece(part, follows or start > 0, None if start else first, last)
    elif isinstance(source, Iterable) and not isinstance(source, str | bytes | PathLike):
        separate = isinstance(source, list | tuple)
        for position, part in enumerate(source):
            yield from _pieces(part, signals, not separate if position else follows)
    else:
        raise PolydiagError(
            f"{source!r:.60} is not a log. Give a DataFrame, a mapping of arrays, a 2-D array, a "
            "list of these or an iterator of chunks. Read a file with polydiag.read_log."
        )


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple) and bool(item) and isinstance(item[0], Real)


def _table(log: Any, signals: Sequence[str] | None) -> Any:
    if isinstance(log, pd.Series):
        return log.to_frame()
    if isinstance(log, np.ndarray) and not log.dtype.names:
        if log.ndim not in (1, 2):
            raise PolydiagError(f"An array of shape {log.shape} is no log: give a row per sample.")
        frame = pd.DataFrame(log, copy=False)
        named = signals is not None and len(signals) == frame.shape[1]
        if named and not set(signals or ()) <= set(map(str, frame.columns)):
            frame.columns = list(signals or ())
        return frame
    if isinstance(log, pd.DataFrame):
        return log
    table = as_table(log, ())
    return {key: table[key] for key in table.keys() if np.ndim(table[key])}  # noqa: SIM118


def _length(table: Any) -> int:
    if isinstance(table, pd.DataFrame):
        return len(table)
    return max(map(len, table.values()), default=0)


def _sliced(table: Any, rows: slice) -> Any:
    if isinstance(table, pd.DataFrame):
        return table.iloc[rows]
    return {key: getattr(column, "iloc", column)[rows] for key, column in table.items()}


def _head(tables: Sequence[Any]) -> dict[Any, pd.Series]:
    parts: dict[Any, list[pd.Series]] = {key: [] for key in tables[0]}
    for table in tables:
        for key, column in _sliced(table, slice(_HEAD_ROWS)).items():
            if key in parts:
                parts[key].append(pd.Series(column if np.ndim(column) == 1 else np.ravel(column)))
    return {key: pd.concat(series).iloc[:_HEAD_ROWS] for key, series in parts.items()}


def _timing(pieces: Sequence[_Piece], signals: Sequence[str]) -> tuple[float | None, ...]:
    columns = [time_column(piece.table, signals) for piece in pieces]
    known = [column[:_HEAD_ROWS] for column in columns if column is not None]
    if not known:
        return ()
    steps = np.diff(np.concatenate([seconds(column) for column in known])[:_HEAD_ROWS])
    steps = steps[steps > 0]
    if not len(steps):
        return ()
    typical = float(np.median(steps))
    close = np.abs(steps - typical) < 0.2 * typical
    # Calendar stamps in whole seconds round a period near 1 s to steps of 1 and 2.
    rounded = known[0].dtype.kind not in "iuf" and typical == 1
    if close.mean() >= 0.98 and steps.min() > 0.5 * typical and not rounded:
        dt = float(f"{steps[close].mean():.7g}")
        return dt, GAP * dt, dt
    longest = max(_UNEVEN_GAP * typical, 2 * float(np.quantile(steps, 0.98)))
    return None, longest, float(steps[steps <= longest].mean())


def _parts(pieces: Iterable[_Piece], layout: Layout) -> Iterator[Part]:
    last_time, last_label, passed = np.nan, None, 0
    for table, follows, first, last in pieces:
        try:
            _gather_words(table, layout.levels)
            values = signal_matrix(table, layout.signals, layout.levels)
            times = time_column(table, layout.signals)
        except PolydiagError as error:
            raise PolydiagError(f"After {passed:,} rows: {error}" if passed else error) from None
        if times is not None and layout.longest_step is not None:
            stamps = seconds(times)
            steps, last_time = np.diff(stamps, prepend=last_time), stamps[-1]
            breaks = np.flatnonzero(~((steps >= 0) & (steps <= layout.longest_step)))
        else:
            breaks = np.flatnonzero([not (follows if first is None else first - 1 == last_label)])
        last_label, passed = last, passed + len(values)
        yield Part(values, breaks, not follows and 0 in breaks[:1])


def _gather_words(table: Any, levels: dict[str, list[str]]) -> None:
    for words, key in zip(levels.values(), matching_columns(table, list(levels)), strict=True):
        for word in pd.Series(table[key]).dropna().unique()[: 4 * MOST_WORDS]:
            if len(words) <= MOST_WORDS and folded(word) not in ("", *map(folded, words)):
                words.append(str(word).strip())


def marked_breaks(values: Floats, breaks: Indices) -> Floats:
    """A row of NaN before each of `breaks`, and in place of each stretch of missing samples."""
    if len(breaks):
        values = np.insert(values, breaks, np.nan, axis=0)
    missing = missing_rows(values)
    if not len(missing):
        return values
    values = values.copy()  # it may be the user's own array
    values[missing] = np.nan
    return np.delete(values, missing[1:][np.diff(missing) == 1], axis=0)
