"""A log put in order and on an even grid of times, piece by piece."""

from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.signals import GAP
from polydiag.files.logs.tables import LogOptions, option, typical_step

REORDER_ROWS = 10_000  # held back while streaming, in case earlier samples are still to come
MAX_GROWTH = 100
_ALWAYS_ALLOWED_ROWS = 1_000_000


class Resampler:
    """Of repeated times the last counts. Nothing is made up inside a gap beyond `max_gap`."""

    def __init__(self, time_name: str, options: LogOptions) -> None:
        self._name, self._hold = time_name, options.interpolation == "hold"
        self._step = float(options.resample or 0)
        self._max_gap = options.max_gap
        self._held: pd.DataFrame | None = None  # indexed by seconds
        self._start: Any = None
        self._start_seconds = 0.0
        self._emitted = 0
        self.left_missing = 0

    def feed(self, frame: pd.DataFrame, times: Floats, *, last: bool) -> pd.DataFrame | None:
        frame = frame.set_axis(times)[np.isfinite(times)]
        if self._held is not None:
            if self._start is not None and (frame.index <= self._held.index[0]).any():
                raise PolydiagError(
                    f"a sample is more than {REORDER_ROWS:,} rows out of order, which is too far "
                    "to resample while streaming. Sort the log first, or use read_log."
                )
            frame = pd.concat([self._held, frame])
        frame = frame[~frame.index.duplicated(keep="last")].sort_index()
        done = len(frame) if last else len(frame) - REORDER_ROWS
        self._held = frame.iloc[max(done - 1, 0) :]
        return self._on_grid(frame.iloc[:done], last) if done > 0 else None

    def _on_grid(self, frame: pd.DataFrame, last: bool) -> pd.DataFrame:
        times = frame.index.to_numpy()
        if self._start is None:
            self._start, self._start_seconds = frame[self._name].iloc[0], times[0]
            self._max_gap = self._max_gap or GAP * (typical_step(times) or self._step)
        slack = 1e-6 * self._step + 4 * np.spacing(abs(self._start_seconds))
        offsets = self._offsets(
            times[-1] - self._start_seconds + (slack if last else -slack), frame
        )
        grid = self._start_seconds + offsets
        before = np.maximum(np.searchsorted(times, grid + slack, side="right") - 1, 0)
        after = np.minimum(before + 1, len(times) - 1)
        between = (grid - times[before] > slack) & (after > before)
        span = np.where(between, times[after] - times[before], 1.0)
        share = (grid - times[before]) / span
        in_gap = between & (span > (self._max_gap or 0) + slack)
        self.left_missing += int(in_gap.sum())

        result = frame.iloc[before].reset_index(drop=True)
        for name in frame.columns.drop(self._name):
            if frame[name].dtype.kind == "f" and not self._hold:
                values = frame[name].to_numpy()
                with np.errstate(invalid="ignore", over="ignore"):
                    line = values[before] + share * (values[after] - values[before])
                result[name] = np.where(between, line, values[before])
            if in_gap.any():
                result[name] = result[name].mask(in_gap)
        stamped = isinstance(self._start, pd.Timestamp)
        shift = pd.to_timedelta(np.round(offsets * 1e9), "ns") if stamped else offsets
        result[self._name] = self._start + shift
        return result

    def _offsets(self, reach: float, frame: pd.DataFrame) -> Floats:
        rows = reach / self._step + 1 - self._emitted
        if not rows <= max(_ALWAYS_ALLOWED_ROWS, MAX_GROWTH * len(frame)):
            raise PolydiagError(
                f"{option('resample', self._step)} would turn {len(frame):,} samples into "
                f"{rows:.3g}, and the limit is {MAX_GROWTH} times as many. Check the step, the "
                f"{option('time_unit')}, and the log for a stray time."
            )
        counts = np.arange(self._emitted, self._emitted + max(int(rows), 0), dtype=float)
        self._emitted += len(counts)
        step = Fraction(str(self._step))  # so that three steps of 0.1 make 0.3
        return counts * float(step.numerator) / float(step.denominator)
