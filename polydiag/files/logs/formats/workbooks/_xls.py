"""Excel 97 to 2003 workbooks, through xlrd."""

import io
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import IO, Any

from polydiag._support.errors import PolydiagError
from polydiag.files._binary import library, parsing, require_unpacked_size
from polydiag.files.logs.formats.workbooks._cells import spelt
from polydiag.files.logs.formats.workbooks._sheets import chosen_sheet, filled_rows, sheet_pieces
from polydiag.files.logs.tables import LogOptions, Piece, Row

_EPOCHS = datetime(1899, 12, 30), datetime(1904, 1, 1)
_MAX_BYTES = 2**28


def xls_pieces(stream: IO[bytes], options: LogOptions) -> Iterator[Piece]:
    xlrd = library("xlrd", "xls")
    require_unpacked_size(stream.seek(0, io.SEEK_END), _MAX_BYTES)
    stream.seek(0)
    content = stream.read()
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise PolydiagError("this workbook has a password. Save it without one.")
    with parsing("old .xls"):
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
        sheets = {sheet.name: partial(_rows, xlrd, book, sheet) for sheet in book.sheets()}
        title = chosen_sheet(sheets, options.sheet)
        areas = book.sheet_by_name(title).merged_cells
        merged = [(range(top + 1, end + 1), range(left, right)) for top, end, left, right in areas]
        yield from sheet_pieces(sheets[title](), merged, options)


def _rows(xlrd: Any, book: Any, sheet: Any) -> Iterator[Row]:
    formats = [getattr(book.format_map.get(xf.format_key), "format_str", "") for xf in book.xf_list]

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() and abs(cell.value) < 1e15:
            return str(int(cell.value))  # every number is stored as a float, a name like 1 too
        form = (formats[cell.xf_index] or "d h") if cell.ctype == xlrd.XL_CELL_DATE else ""
        return spelt(cell.value, form, _EPOCHS[book.datemode])

    return filled_rows(
        (line, list(map(text, cells))) for line, cells in enumerate(sheet.get_rows(), 1)
    )
