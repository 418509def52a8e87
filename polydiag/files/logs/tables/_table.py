"""Rows of text cells to pieces of a log, for text files and spreadsheets alike."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.files._spreadsheet import unguarded
from polydiag.files.logs.tables._columns import (
    Coded,
    Column,
    Piece,
    RefusedCell,
    cell_kind,
    check_names,
    generated_name,
    without_markers,
)
from polydiag.files.logs.tables._header import Header, Row, filled_width, find_header
from polydiag.files.logs.tables._layouts import numbered_times, tag_and_value
from polydiag.files.logs.tables._numbers import decimal_marks
from polydiag.files.logs.tables._options import LogOptions, option

HEAD_ROWS = 1_000
_SAMPLED_CELLS = 1_000
_SUMMARY_WORDS = ("total", "totals", "sum", "mean", "average")


class Table:
    """Learns the layout from the first rows of a file, then reads all of it in turn."""

    def __init__(
        self, head: Sequence[Row], options: LogOptions, *, separator: str = "", place: str = "line"
    ) -> None:
        self.place, self._separator, self._options = place, separator, options
        self._doubts: list[str] = []
        header = find_header(head, options)
        if header is None:
            raise PolydiagError(_why_no_samples(head))
        self.data_line = header.data_line
        samples = [row.cells for row in head if row.line >= header.data_line]
        self._labelled = False
        names = numbered_times(self._names(header, samples, options))
        check_names([name for name in names if name], f"Rename them with {option('names')}.")
        self.width = len(names)
        samples = samples[: max(20, _SAMPLED_CELLS // self.width)]
        self._mark = options.decimal or _usual_mark(samples, separator)
        self.columns = {
            k: Column(name, options, self._mark, csv=bool(separator))
            for k, name in enumerate(names)
            if name
        }
        for k, column in self.columns.items():
            column.learn([cells[k] for cells in samples if k < len(cells)])
        pair = tag_and_value(self._kinds(), options) or ()
        for column in self.columns.values():  # each tag's values have a kind of their own
            column.kind = "text" if column.name in pair else column.kind
        self._labels = pd.Index(list(self._kinds()))
        self._units = {
            name: unit for name, unit in zip(names, header.units, strict=False) if name and unit
        }

    def _kinds(self) -> dict[str, str | None]:
        return {column.name: column.kind for column in self.columns.values()}

    def _names(self, header: Header, samples: list[list[str]], options: LogOptions) -> list[str]:
        """A name for each cell of a row; an empty one where the cell must be empty."""
        widths = [filled_width(cells) for cells in samples]
        slots = max(map(len, samples), default=header.width)
        if options.names:
            if not header.width <= len(options.names) <= slots:
                raise PolydiagError(
                    f"{option('names')} has {len(options.names)} names, but the log has "
                    f"{header.width} columns. Give one for each."
                )
            return list(options.names)
        if header.misfit is not None and self._has_row_labels(header.misfit, samples):
            self._labelled = True
            return ["", *(name.strip() for name in header.misfit.cells)]
        if header.names is None:
            self._without_header(header, samples)
            width = max(w for w in [header.width, *widths] if w <= len(samples[len(samples) // 2]))
            return [generated_name(k) for k in range(max(width, header.width))]
        if header.rival:
            self._doubts.append(
                f"the column names were taken from {self.place} {header.line}. If they are on "
                f"{self.place} {header.rival}, give {option('header_line', header.rival)}."
            )
        names = [unguarded(name) if self._separator else name for name in header.names]
        for k, name in enumerate(names):
            if not name and any(k < len(cells) and cells[k].strip() for cells in samples):
                names[k] = generated_name(k)
        return names[: filled_width(names)]

    def _has_row_labels(self, names: Row, samples: list[list[str]]) -> bool:
        """R writes the number of each row before it, and no name above those."""
        labels = [cells[0].strip() for cells in samples]
        if not (
            len(samples[0]) - 1 == len(names.cells) == filled_width(names.cells) > 1
            and all(map(str.isdecimal, labels))
            and all(0 < int(a) < int(b) for a, b in pairwise(labels))
        ):
            return False
        first = [cell.strip() for cell in samples[0]]
        if self._separator == "," and all(cell.lstrip("-").isdecimal() for cell in first):
            return False  # one of the commas may be a decimal mark
        if cell_kind(first[1], frozenset()) not in ("stamp", "date"):
            self._doubts.append(
                f"{self.place} {names.line} has one name too few, so the first column was taken "
                f"for row numbers and left out. If it is a signal, give {option('names')}."
            )
        return True

    def _without_header(self, header: Header, samples: list[list[str]]) -> None:
        if header.misfit is not None:
            words = filled_width(header.misfit.cells)
            self._misfit(header, words)
        elif header.width > 2 and samples[0] == [str(k) for k in range(header.width)]:
            self._doubts.append(
                f"{self.place} {header.data_line} was read as a sample. If it numbers the "
                f"columns, give {option('header_line', header.data_line)}."
            )
        elif header.width > max(30, 2 * len(samples)) and len(samples) < HEAD_ROWS // 4:
            self._doubts.append(
                f"there are {header.width} columns and only {len(samples)} samples. If each "
                f"{self.place} is a signal, give {option('transpose', True)}."
            )

    def _misfit(self, header: Header, words: int) -> None:
        assert header.misfit is not None
        counts = (
            f"{self.place} {header.misfit.line} has {words} name{'s' * (words != 1)}, but "
            f"{self.place} {header.data_line} has {header.width} values"
        )
        if words == 1 or self._separator == " ":
            self._doubts.append(
                f"{counts}, so it was taken for a title and the columns were numbered. "
                f"Name them with {option('names')}."
            )
            return
        commas = "If commas are also the decimal mark, save it again with semicolons. "
        raise PolydiagError(
            f"{counts}. {commas * (self._separator == ',' and header.width > words)}"
            f"Otherwise correct the header, or give {option('names')}."
        )

    def read(self, rows: Sequence[Row], *, last: bool) -> Piece | None:
        """The samples among `rows`. `last` says that the file ends with them."""
        kept = [row for row in rows if row.line >= self.data_line and not self._is_comment(row)]
        if last and len(kept) > 1 and self._lacks_values(kept[-1].cells):
            self._doubts.append(
                f"the last {self.place}, {kept.pop().line}, is cut short: left out."
            )
        if not kept:
            return None
        cells = [row.cells if len(row.cells) == self.width else self._fitted(row) for row in kept]
        lines = np.array([row.line for row in kept], dtype=np.intp)
        return self.piece(list(zip(*cells, strict=True)), lines)

    def _is_comment(self, row: Row) -> bool:
        first = row.cells[0]
        if not first.startswith(("#", "%")):
            return False
        labelled = 0 in self.columns and self.columns[0].kind == "text"
        return len(row.cells) < self.width or (first[1:2] in " #%" and not labelled)

    def _lacks_values(self, cells: Sequence[str]) -> bool:
        absent = (self.columns.get(k) for k in range(len(cells), self.width))
        return any(column and column.kind not in ("text", None) for column in absent)

    def _fitted(self, row: Row) -> list[str]:
        if filled_width(row.cells) > self.width or self._lacks_values(row.cells):
            raise PolydiagError(
                f"{self.place} {row.line} has {filled_width(row.cells)} values where the log has "
                f"{self.width} columns: {(self._separator or ' ').join(row.cells)!r:.60}. "
                f"Correct or remove it, or check the {option('separator')}."
            )
        return (row.cells + [""] * self.width)[: self.width]

    def piece(self, cells: Sequence[Any] | Floats, lines: Indices) -> Piece:
        """Columns by position, each as text or already as an array of its type; or all numbers."""
        if isinstance(cells, np.ndarray):
            frame = pd.DataFrame(without_markers(cells, self._options).T, copy=False)
        else:
            frame = pd.DataFrame(dict(enumerate(self._values(cells, lines))), copy=False)
        frame.columns = self._labels
        columns = self.columns.values()
        doubts = [*self._doubts, *(column.doubt for column in columns if column.doubt)]
        first, last = (
            cells[0].at(k) if isinstance(cells[0], Coded) else cells[0][k] for k in (0, -1)
        )
        if str(last).strip(": ").lower() in _SUMMARY_WORDS and last != first:
            doubts.append(
                f"{self.place} {lines[-1]} was read as a sample. If it sums up, remove it."
            )
        return Piece(frame, lines, self.place, self._units, self._kinds(), doubts, self._mark)

    def _values(self, cells: Any, lines: Indices) -> Iterator[Any]:
        for k in range(self._labelled, self.width):
            column = self.columns.get(k)
            if column is None:
                self._require_empty(k, cells[k], lines)
            elif isinstance(cells[k], list | tuple):
                yield self._read_column(column, cells[k], lines)
            else:
                yield (
                    without_markers(cells[k], self._options)
                    if column.kind == "number"
                    else cells[k]
                )

    def _read_column(self, column: Column, cells: Any, lines: Indices) -> Any:
        try:
            return column.read(cells, lines, self.place)
        except RefusedCell as error:
            if error.cell == column.name:
                remedy = "The header is repeated there: save each run as a log of its own."
                raise PolydiagError(f"{error.where}: {remedy}") from None
            if error.line != self.data_line:
                raise
            raise PolydiagError(
                f"{error} If that {self.place} is no sample, give {option('header_line')} or "
                f"{option('data_line')}."
            ) from None

    def _require_empty(self, position: int, cells: Any, lines: Indices) -> None:
        cells = map(cells.at, range(len(lines))) if isinstance(cells, Coded) else cells
        for cell, line in zip(cells, lines, strict=True):
            if cell.strip():
                raise PolydiagError(
                    f"{self.place} {line} has {cell!r:.40} in column {position + 1}, which has no "
                    f"name. Name it in the header, or give {option('names')}."
                )


def _usual_mark(samples: Sequence[Sequence[str]], separator: str) -> str:
    """The mark that the numbers show. Failing that, semicolons go with decimal commas."""
    cells = [cell for row in samples for cell in row]
    marks = decimal_marks(cells)
    if len(marks) == 1:
        return marks.pop()
    commas_only = any("," in cell for cell in cells) and not marks
    return "," if separator == ";" and commas_only else "."


def _why_no_samples(head: Sequence[Row]) -> str:
    if not head:
        return "the file is empty. Export the log again."
    return (
        f"there are no samples: no numbers stand in its first {HEAD_ROWS:,} lines, which start "
        f"{' '.join(head[0].cells)!r:.60}. If they are in the file, give {option('separator')} or "
        f"{option('data_line')}."
    )
