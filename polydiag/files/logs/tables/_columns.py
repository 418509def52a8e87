"""Text cells to typed columns. A column keeps its kind from one block of a log to the next."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.files._spreadsheet import unguarded
from polydiag.files.logs.tables._numbers import MISSING, all_plain, decimal_marks, is_number, number
from polydiag.files.logs.tables._options import LogOptions
from polydiag.files.logs.tables._timestamps import CLOCK, STAMP, BadCell, Timestamps, clock_seconds

MAX_COLUMNS = 10_000
VALUES = ("number", "stamp", "date", "clock")
_SAMPLE = 200
_DRESSED_NUMBER = re.compile(r"[(<>~]?[-+]?\d+[.,]\d+ ?[^\s\d]{0,5}")  # 12.5 V, (0.3)
_TO_PYTHON = str.maketrans("dD,", "ee.")


@dataclass(frozen=True)
class Piece:
    """Consecutive samples of a log, with where they stand in the file.

    `mark` is the file's decimal mark. `timed` says that the options on time are already met: there
    is a column `time`, in seconds or timestamps, and resampled if that was asked.
    """

    frame: pd.DataFrame
    lines: Indices
    place: str = "line"
    units: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, str | None] = field(default_factory=dict)
    doubts: Sequence[str] = ()
    mark: str = "."
    timed: bool = False


class RefusedCell(PolydiagError):
    """`where` words its line and column."""

    line: int
    where: str
    cell: str


class Coded(NamedTuple):
    """A column's cells as the distinct ones, in the order that they appear, and each row's."""

    cells: list[str]
    codes: Indices

    def at(self, row: int) -> str:
        return str(self.cells[self.codes[row]])


def generated_name(position: int) -> str:
    return f"column{position + 1}"


def missing_words(options: LogOptions) -> frozenset[str]:
    return MISSING | {word.lower() for word in options.missing}


def cell_kind(cell: str, missing: frozenset[str]) -> str | None:
    """One of `VALUES`, "text", or None for a missing value."""
    cell = cell.strip()
    if cell.lower() in missing:
        return None
    if len(cell) > 1100:
        return "text"
    if is_number(cell):
        return "number"
    if found := STAMP.fullmatch(cell):
        return "stamp" if found[2] else "date"
    return "clock" if CLOCK.fullmatch(cell) else "text"


def column_kind(cells: Sequence[str], missing: frozenset[str]) -> str | None:
    """The kind of most cells. A tie goes to values, so that a stray word is found, not kept."""
    if all_plain(cells) and cell_kind(cells[0], missing):  # as usual, and far quicker to see
        return "number"
    counts = Counter(cell_kind(cell, missing) for cell in cells)
    if counts["stamp"]:  # a spreadsheet leaves out the time at midnight
        counts["stamp"] += counts.pop("date", 0)
    best = max((*VALUES, "text"), key=counts.__getitem__)
    if best == "text" and len({cell for cell in cells if decimal_marks([cell])}) > 2:
        return "number"  # measurements, however many "Bad" stand among them
    return best if counts[best] else None


class Column:
    """Reads one column. `mark` is the decimal mark assumed until the column shows its own."""

    def __init__(
        self, name: str, options: LogOptions, mark: str = ".", *, csv: bool = False
    ) -> None:
        self._unguard = unguarded if csv else str
        self.name, self.mark = name, options.decimal or mark
        self._stated = self._mark_known = options.decimal is not None
        self._missing = missing_words(options)
        self._options = options
        self.timestamps = Timestamps(options.day_first, self._missing)
        as_text = name.casefold() in {text.casefold() for text in options.text}
        self.kind: str | None = "text" if as_text else None
        self.first_cell = ""
        self._doubt: str | None = None

    @property
    def doubt(self) -> str | None:
        return self._doubt or self.timestamps.doubt

    def learn(self, cells: Sequence[str]) -> None:
        """Settle the kind and the decimal mark, as far as these cells show them."""
        if self.kind is None or (self.kind == "number" and not self._mark_known):
            filled = [cell for cell in cells if cell.strip().lower() not in self._missing]
            self.first_cell = self.first_cell or "".join(filled[:1]).strip()
            self.kind = self.kind or column_kind(filled[:_SAMPLE], self._missing)
            dressed = [cell for cell in filled[:10] if _DRESSED_NUMBER.fullmatch(cell.strip())]
            if self.kind == "text" and 2 * len(dressed) > len(filled[:10]):
                self._doubt = (
                    f"the column {self.name!r} was read as text, since its values are like "
                    f"{dressed[0]!r}. If it is a signal, save it as plain numbers."
                )
            marked = (cell for cell in filled if "," in cell or "." in cell)
            marks = decimal_marks(islice(marked, _SAMPLE))
            if len(marks) == 1 and not self._mark_known:
                self.mark, self._mark_known = marks.pop(), True

    def read(self, cells: Sequence[str] | Coded, lines: Indices, place: str) -> Any:
        cells, codes = cells if isinstance(cells, Coded) else (cells, None)
        if codes is not None and self.kind is None:  # which is for the majority of cells to settle
            cells, codes = [cells[code] for code in codes], None
        self.learn(cells)
        try:
            values = self._convert(cells)
            return values if codes is None else pd.Index(values).array.take(codes)
        except BadCell as bad:
            row = [cell.strip() for cell in cells].index(bad.cell.strip())
            line = lines[row if codes is None else np.argmax(codes == row)]
            where, cell = f"{place} {line}, column {self.name!r}", bad.cell.strip()
            error = RefusedCell(f"{where}: {cell!r:.60} {bad.problem}")
            error.line, error.where, error.cell = line, where, cell
            raise error from None

    def _convert(self, cells: Sequence[str]) -> Any:
        if self.kind in ("stamp", "date"):
            return self.timestamps.read(cells)
        if self.kind == "number" and (values := self._plain_numbers(cells)) is not None:
            return without_markers(values, self._options)
        read = {cell: self._one(cell) for cell in dict.fromkeys(cells)}
        if self.kind == "text":
            return np.array([read[cell] for cell in cells], dtype=object)
        return without_markers(np.array([read[cell] for cell in cells], float), self._options)

    def plain_or_missing(self, cells: Sequence[str]) -> Floats | None:
        """Their numbers, if no cell could teach the column anything or be refused."""
        return self._plain_numbers(["" if c.strip().lower() in self._missing else c for c in cells])

    def _plain_numbers(self, cells: Sequence[str]) -> Floats | None:
        joined = "\n".join(cells)
        if "_" in joined or ("," if self.mark == "." else ".") in joined or not joined.isascii():
            return None
        respelt: Sequence[str] = cells
        if any(letter in joined for letter in "dD,"):
            respelt = joined.translate(_TO_PYTHON).split("\n")
        if "" in respelt:
            respelt = [cell or "nan" for cell in respelt]
        with suppress(ValueError):
            if len(respelt) == len(cells):
                return np.fromiter(map(float, respelt), float, len(cells))
        return None

    def _one(self, cell: str) -> Any:
        if self.kind == "text":
            return self._unguard(cell.strip()) or np.nan
        if cell.strip().lower() in self._missing:
            return np.nan
        if self.kind == "clock":
            return clock_seconds(cell)
        return number(cell, self.mark, self._stated)


def without_markers(values: np.ndarray, options: LogOptions) -> np.ndarray:
    """Blank the numbers, such as -999, that the user says stand for a missing value."""
    markers = [float(word) for word in options.missing if _is_float(word)]
    return np.where(np.isin(values, markers), np.nan, values) if markers else values


def _is_float(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def check_names(names: Sequence[str], remedy: str) -> None:
    if len(names) > MAX_COLUMNS:
        raise PolydiagError(
            f"there are {len(names):,} columns, and the limit is {MAX_COLUMNS:,}. "
            "If each line is a signal, give transpose=True (--transpose)."
        )
    for name, count in Counter(names).items():
        if count > 1:
            raise PolydiagError(f"{count} columns are named {name!r}. {remedy}")
