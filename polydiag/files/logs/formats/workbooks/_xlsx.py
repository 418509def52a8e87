"""Excel's xlsx workbooks, through openpyxl.

Its parser of sheets is used directly. The cells that it otherwise gives have their times rounded
to milliseconds, and do not tell an empty cell from a formula that was never calculated.
"""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import IO, Any

from polydiag._support.errors import PolydiagError, warn
from polydiag.files._binary import library, parsing, require_unpacked_size
from polydiag.files.logs.formats.workbooks._cells import spelt
from polydiag.files.logs.formats.workbooks._sheets import (
    Merged,
    chosen_sheet,
    filled_rows,
    sheet_pieces,
)
from polydiag.files.logs.tables import LogOptions, Piece, Row

MAX_ROWS = 2**20  # as many as a sheet can hold
_MAX_PART_BYTES = 2**28  # strings and styles are read whole, unlike the sheets
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_CALCULATE = "Open the workbook in a spreadsheet program and save it."


def xlsx_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    openpyxl = library("openpyxl", "xlsx")
    with parsing("xlsx"):
        with zipfile.ZipFile(stream) as archive:
            _check_size(archive)
            stale = "xl/workbook.xml" in archive.namelist() and _RECALCULATE.search(
                archive.read("xl/workbook.xml")
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on styles, which are of no use here
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            sheets = {sheet.title: partial(_rows, sheet, {}) for sheet in book.worksheets}
            sheet = book[chosen_sheet(sheets, options.sheet)]
            formulas: dict[str, tuple[int, str]] = {}
            rows = _rows(sheet, formulas)
            try:
                for piece in sheet_pieces(rows, _merged(sheet), options):
                    _require_calculated(formulas, 0 if options.transpose else piece.lines[0] - 1)
                    yield piece
            except PolydiagError:
                _require_calculated(formulas, options.data_line or 0)  # the likelier cause
                raise
            if stale and "zero" in formulas and "value" not in formulas:
                warn(
                    f"{stream.name}: every formula, as in {formulas['zero'][1]}, has the stored "
                    f"value 0, which is what some programs write in place of one. {_CALCULATE}"
                )


def _check_size(archive: zipfile.ZipFile) -> None:
    for part in archive.infolist():
        if "worksheets/" in part.filename:
            require_unpacked_size(part.file_size)
        else:
            require_unpacked_size(part.file_size, _MAX_PART_BYTES)


def _require_calculated(formulas: dict[str, tuple[int, str]], first_row: int) -> None:
    row, place = formulas.get("none", (-1, ""))
    if row >= first_row:
        raise PolydiagError(f"the formula in {place} has no stored value. {_CALCULATE}")


def _merged(sheet: Any) -> list[Merged]:
    """They are listed after all the cells, which are far quicker to pass over than to parse."""
    from openpyxl.utils import range_boundaries

    found: dict[bytes, None] = {}
    with sheet._get_source() as source:
        data = b""
        while block := source.read(2**20):
            data = data[-100:] + block
            found |= dict.fromkeys(_MERGED.findall(data))
    areas = (range_boundaries(area.decode()) for area in found)
    return [(range(top, end + 1), range(left - 1, right)) for left, top, right, end in areas]


def _rows(sheet: Any, formulas: dict[str, tuple[int, str]]) -> Iterator[Row]:
    """`formulas` gets the row and place of the latest with "none", "zero" or a "value" stored."""
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    formats: dict[int, str] = {}

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> tuple[int, str]:
            cell = super().parse_cell(element)
            value, style = cell["value"], cell["style_id"] or 0
            if element.find(FORMULA_TAG) is not None:
                empty = value is None and element.get("t") != "str"  # which is how "" is stored
                stored = "none" if empty else "zero" if value == 0 else "value"
                formulas[stored] = cell["row"], f"{get_column_letter(cell['column'])}{cell['row']}"
            if style not in formats:
                formats[style] = ReadOnlyCell(sheet, 0, 0, None, style_id=style).number_format
            return cell["column"], spelt(value, formats[style], sheet.parent.epoch)

        def parse_extensions(self, element: Any) -> None:
            """It would warn of each that it cannot keep."""

    def rows() -> Iterator[tuple[int, list[str]]]:
        with sheet._get_source() as source:
            for line, found in Parser(source, sheet._shared_strings, data_only=True).parse():
                if line > MAX_ROWS:
                    raise PolydiagError(f"the sheet has more than the limit of {MAX_ROWS:,} rows.")
                cells = {column: text for column, text in found if text}
                yield line, [cells.get(k + 1, "") for k in range(max(cells, default=0))]

    return filled_rows(rows())
