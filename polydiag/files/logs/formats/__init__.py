"""A reader for each format of log."""

from polydiag.files.logs.formats._detection import pieces, share_read
from polydiag.files.logs.formats._workbook import MAX_ROWS, import_openpyxl
