"""Finding a diagnoser's signals and the time in a log."""

from polydiag.diagnosis.signals._clock import GAP, TIME_NAMES, Clock, seconds, time_column
from polydiag.diagnosis.signals._columns import (
    LARGEST_SIGNAL,
    as_table,
    folded,
    matching_columns,
    missing_rows,
    signal_matrix,
    with_dropouts_marked,
)
from polydiag.diagnosis.signals._sample import read_sample
