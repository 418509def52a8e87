"""Finding a diagnoser's signals in a log, and the samples that are missing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError, listed, suggest

_FEW_COLUMNS = 4  # these are copied faster than pandas can select them
_UNIT = re.compile(r"(?<=.)(\[[^\[\]]*\]|\([^()]*\))$")
LARGEST_SIGNAL = 1e30  # loggers write such values for "no reading", and filters would ring on them


def as_table(log: Any, signals: Sequence[str]) -> Any:
    """A DataFrame or a mapping as it is; a 2-D array is taken to hold `signals` in order."""
    if hasattr(log, "keys") and not isinstance(log, pd.Series):
        return log
    if isinstance(log, np.ndarray) and log.dtype.names:
        return {name: log[name] for name in log.dtype.names}
    if isinstance(log, np.ndarray) and log.shape[1:] == (len(signals),):
        if type(log) is np.ndarray and log.dtype == np.float64:
            return pd.DataFrame(log, columns=list(signals), copy=False)
        return dict(zip(signals, log.T, strict=True))
    raise PolydiagError(
        f"A log must be a DataFrame, a mapping from names to arrays, or an array with "
        f"{len(signals)} columns, not a {type(log).__name__} of shape {getattr(log, 'shape', ())}. "
        "Read a file with polydiag.read_log."
    )


def folded(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip().casefold()


def matching_columns(columns: Iterable[Any], signals: Sequence[str]) -> list[Any]:
    """The column for each signal: by exact name, or else ignoring case, padding and then a unit.

    A unit is dropped only from the column, so "Speed [rad/s]" never passes for "speed [rpm]".
    """
    present = list(columns)
    exact: dict[str, list[Any]] = {}
    loose: dict[str, list[Any]] = {}
    bare: dict[str, list[Any]] = {}
    names = set(map(folded, signals))
    for column in present:
        exact.setdefault(str(column), []).append(column)
        if str(column) not in signals:
            loose.setdefault(folded(column), []).append(column)
            if folded(column) not in names:
                bare.setdefault(_UNIT.sub("", folded(column)).rstrip(), []).append(column)
    matches = [
        exact.get(signal) or loose.get(folded(signal)) or bare.get(folded(signal), [])
        for signal in signals
    ]
    absent = [signal for signal, found in zip(signals, matches, strict=True) if not found]
    if absent:
        spare = [str(column) for column in present if str(column) not in signals]
        hint = suggest(absent[0], spare, otherwise=f"Its columns are {listed(present)}.")
        raise PolydiagError(
            f"The log is missing a column for {listed(absent)}. {hint} Rename or map the columns."
        )
    chosen = [found[0] for found in matches]
    for signal, found in zip(signals, matches, strict=True):
        if len(found) > 1 or chosen.count(found[0]) > 1:
            raise PolydiagError(
                f"The signal {signal!r} cannot be matched to one column: see {listed(found)}. "
                "Give each signal one column with its exact name."
            )
    return chosen


def signal_matrix(
    log: Any, signals: Sequence[str], levels: Mapping[str, Sequence[str]] | None = None
) -> Floats:
    """A row per sample and a column per signal. Missing values are NaN.

    It may be a view of the log, so it must not be changed.
    """
    table = as_table(log, signals)
    keys = matching_columns(table.keys(), signals)
    if isinstance(table, pd.DataFrame) and len(keys) > _FEW_COLUMNS:
        chosen = table if keys == list(table.columns) else table[keys]
        if all(dtype == np.float64 for dtype in chosen.dtypes):
            return chosen.to_numpy()
    columns = [
        _coded(table[key], levels[signal])
        if levels and signal in levels
        else _numbers(table[key], key)
        for signal, key in zip(signals, keys, strict=True)
    ]
    for signal, column in zip(signals, columns, strict=True):
        if len(column) != len(columns[0]):
            raise PolydiagError(
                f"The log's columns differ in length: {signal!r} has {len(column)} samples and "
                f"{signals[0]!r} has {len(columns[0])}."
            )
    return np.stack(columns).T


def _coded(column: Any, words: Sequence[str]) -> Floats:
    """Each word's place among `words`, or the place after them. Numbers are places already."""
    series = pd.Series(column)
    if series.dtype.kind in "iuf":
        return series.to_numpy(float, na_value=np.nan)
    places = {folded(word): place for place, word in enumerate(words)} | {"": np.nan}
    codes, distinct = pd.factorize(series)
    return np.array([*(places.get(folded(word), len(words)) for word in distinct), np.nan])[codes]


def _numbers(column: Any, key: object) -> Floats:
    array = np.asarray(column)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1 or array.dtype.kind in "cmM":
        raise PolydiagError(f"The column {key!r} must hold one real number per sample.")
    if array.dtype.kind in "biuf":
        is_masked = isinstance(column, np.ma.MaskedArray)
        return (
            column.astype(float).filled(np.nan).ravel() if is_masked else np.asarray(array, float)
        )
    numbers = np.asarray(pd.to_numeric(array.astype(object), errors="coerce"), dtype=float)
    for row in np.flatnonzero(np.isnan(numbers) & ~pd.isna(array))[:1]:
        raise PolydiagError(
            f"The column {key!r} holds {array.item(row)!r:.40} in row {row + 1}, which is not "
            "a number. Mark a missing sample with NaN."
        )
    return numbers


def missing_rows(values: Floats) -> Indices:
    """The rows in which some value is not finite, or so large that it can only mark a dropout."""
    with np.errstate(all="ignore"):
        flat = values.ravel("K")
        whole = flat @ flat < LARGEST_SIGNAL**2
    if whole:
        return np.zeros(0, dtype=np.intp)
    return np.flatnonzero(~(np.abs(values) < LARGEST_SIGNAL).all(axis=1))


def with_dropouts_marked(values: Floats) -> tuple[Floats, Indices]:
    """`values` with NaN for all that is missing, and the rows that hold any."""
    missing = missing_rows(values)
    return np.where(np.abs(values) < LARGEST_SIGNAL, values, np.nan) if len(
        missing
    ) else values, missing
