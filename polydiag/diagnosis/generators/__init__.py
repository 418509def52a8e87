"""The kinds of residual generator."""

from polydiag.diagnosis.generators._bank import (
    LONGEST_GAP,
    Bank,
    checked_values,
    each_log,
    lost_rows,
    residual_runs,
    with_breaks,
    zeroed,
)
from polydiag.diagnosis.generators._computation_sequence import ComputationSequence
from polydiag.diagnosis.generators._delayed_filter import DelayedFilter
from polydiag.diagnosis.generators._generator import Generator, restored
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.diagnosis.generators._linear_filter import LinearFilter
from polydiag.diagnosis.generators._misfit import Misfit
from polydiag.diagnosis.generators._scheduled_filters import ScheduledFilters
from polydiag.diagnosis.generators._set_test import Enclosure, SetTest
from polydiag.diagnosis.generators._window_filter import WindowFilter
