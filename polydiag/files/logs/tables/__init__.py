"""From cells to typed columns and a time, whatever the format."""

from polydiag.files.logs.tables._columns import (
    VALUES,
    Coded,
    Column,
    Piece,
    cell_kind,
    check_names,
    generated_name,
    missing_words,
    without_markers,
)
from polydiag.files.logs.tables._header import Row, Words, filled_width, find_header
from polydiag.files.logs.tables._joining import joined
from polydiag.files.logs.tables._layouts import repeated_times, tag_and_value
from polydiag.files.logs.tables._numbers import number
from polydiag.files.logs.tables._options import (
    SECONDS_PER_UNIT,
    UNITS_PER_SECOND,
    LogOptions,
    log_options,
    option,
)
from polydiag.files.logs.tables._steps import TimeCheck, grid_offsets, shifted, typical_step
from polydiag.files.logs.tables._table import HEAD_ROWS, Table
from polydiag.files.logs.tables._time import Timeline, find_column, is_time_name, unit_in_time_name
from polydiag.files.logs.tables._timestamps import SPACED_STAMP, BadCell, Timestamps, clock_seconds
from polydiag.files.logs.tables._typed import BATCH_CELLS, typed_pieces
