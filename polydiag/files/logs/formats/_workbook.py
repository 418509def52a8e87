"""Logs in xlsx workbooks. Cells are spelt as text, so that they meet the same rules as in CSV."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from itertools import islice
from typing import IO, Any

from polydiag._support.errors import PolydiagError, listed, require_known, warn
from polydiag.files._arrays import parsing, require_unpacked_size
from polydiag.files.logs.formats._text import transposed_pieces
from polydiag.files.logs.tables import (
    HEAD_ROWS,
    LogOptions,
    Piece,
    Row,
    Table,
    filled_width,
    option,
)

MAX_ROWS = 2**20  # as many as a sheet can hold
_MAX_PART_BYTES = 2**28  # strings and styles are read whole, unlike the sheets
_BATCH_ROWS = 5_000


def import_openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise PolydiagError("xlsx needs openpyxl: pip install 'polydiag[xlsx]'.") from None
    return openpyxl


def workbook_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    openpyxl = import_openpyxl()
    with parsing("xlsx"):
        _check_size(stream)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on styles, which are of no use here
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            rows = _rows(_sheet(book, options.sheet))
            if options.transpose:
                yield from transposed_pieces(_padded(list(rows)), options, "")
                return
            batch = _padded(list(islice(rows, _BATCH_ROWS)))
            table = Table(batch[:HEAD_ROWS], options, place="row")
            while batch:
                if piece := table.read(_padded(batch, table.width), last=False):
                    yield piece
                batch = list(islice(rows, _BATCH_ROWS))


def _check_size(stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream) as archive:
        for part in archive.infolist():
            if "worksheets/" in part.filename:
                require_unpacked_size(part.file_size)
            else:
                require_unpacked_size(part.file_size, _MAX_PART_BYTES)


def _sheet(book: Any, name: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        require_known([name], sheets, "sheet")
        return sheets[name]
    starts = {title: list(islice(_rows(sheet), 50)) for title, sheet in sheets.items()}
    filled = [title for title, rows in starts.items() if rows] or list(sheets)
    longest = max(filled, key=lambda title: len(starts[title]))
    if len(filled) > 1:
        warn(
            f"Of the sheets {listed(filled)}, {longest!r} was read. Choose with {option('sheet')}."
        )
    return sheets[longest]


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size, which would cut the log short
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > MAX_ROWS:
            raise PolydiagError(f"the sheet has more than the limit of {MAX_ROWS:,} rows.")
        cells = [_spelt(value) for value in values]
        if width := filled_width(cells):
            yield Row(number, cells[:width])


def _padded(rows: list[Row], width: int | None = None) -> list[Row]:
    width = width or max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _spelt(value: Any) -> str:
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, float) and "e" not in (text := repr(value)) and text[-4:-3] == ".":
        return text + "0"  # a stored 1.234 must not pass for a thousands separator
    return "" if value is None else str(value)
