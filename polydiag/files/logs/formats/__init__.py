"""A reader for each format of log. `_detection.py` lists them, and says how to add one."""

from polydiag.files.logs.formats._detection import pieces, share_read
from polydiag.files.logs.formats.workbooks import MAX_ROWS
