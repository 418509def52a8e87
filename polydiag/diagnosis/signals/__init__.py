"""Finding a diagnoser's signals and the time in a log."""

from polydiag.diagnosis.signals._clock import GAP, TIME_NAMES, Clock, seconds, time_column
from polydiag.diagnosis.signals._columns import (
    LARGEST_SIGNAL,
    SampleCounter,
    as_table,
    folded,
    in_every_column,
    matching_columns,
    missing_rows,
    signal_matrix,
)
