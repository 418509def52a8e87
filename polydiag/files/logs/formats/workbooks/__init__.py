"""Logs in workbooks. Cells are spelt as text, so that they meet the same rules as in CSV."""

from polydiag.files.logs.formats.workbooks._xls import xls_pieces
from polydiag.files.logs.formats.workbooks._xlsx import MAX_ROWS, xlsx_pieces
