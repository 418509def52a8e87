"""From cells to typed columns and a time, whatever the format."""

from polydiag.files.logs.tables._columns import (
    VALUES,
    Column,
    Piece,
    cell_kind,
    check_names,
    generated_name,
    missing_words,
)
from polydiag.files.logs.tables._header import Row, Words, filled_width, find_header
from polydiag.files.logs.tables._options import LogOptions, log_options, option
from polydiag.files.logs.tables._table import HEAD_ROWS, Table
from polydiag.files.logs.tables._time import (
    TimeCheck,
    Timeline,
    find_column,
    is_time_name,
    typical_step,
)
from polydiag.files.logs.tables._timestamps import SPACED_STAMP
