"""A log put in order and on an even grid of times, piece by piece."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.signals import GAP
from polydiag.files.logs.channels import Filling, filling
from polydiag.files.logs.tables import LogOptions, grid_offsets, option, shifted, typical_step

REORDER_ROWS = 10_000  # held back while streaming, in case earlier samples are still to come
MAX_GROWTH = 100
_ALWAYS_ALLOWED_ROWS = 1_000_000


class Resampler:
    """Of repeated times the last counts. Nothing is made up inside a gap beyond `max_gap`."""

    def __init__(self, time_name: str, options: LogOptions) -> None:
        self._name, self._options = time_name, options
        self._slower: dict[str, tuple[Filling, pd.Series]] = {}  # with the last sample that is done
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
        return self._on_grid(frame.iloc[:done], frame, last) if done > 0 else None

    def _on_grid(self, frame: pd.DataFrame, known: pd.DataFrame, last: bool) -> pd.DataFrame:
        times = frame.index.to_numpy()
        if self._start is None:
            self._start, self._start_seconds = frame[self._name].iloc[0], times[0]
            self._max_gap = self._max_gap or GAP * (typical_step(times) or self._step)
            self._find_slower(known)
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
        if self._options.interpolation == "none":
            in_gap = between
        self.left_missing += int(in_gap.sum())

        result = frame.iloc[before].reset_index(drop=True)
        for name in frame.columns.drop(self._name):
            if name in self._slower:
                rule, earlier = self._slower[name]
                own = pd.concat([earlier, known[name].dropna()])
                self._slower[name] = rule, own[own.index < times[-1]].iloc[-1:]
                result[name] = rule.at(grid, own.index.to_numpy(), own.to_numpy(), slack)
            elif frame[name].dtype.kind == "f" and self._options.interpolation == "linear":
                values = frame[name].to_numpy()
                with np.errstate(invalid="ignore", over="ignore"):
                    line = values[before] + share * (values[after] - values[before])
                result[name] = np.where(between, line, values[before])
            if in_gap.any():
                result[name] = result[name].mask(in_gap)
        stamped = isinstance(self._start, pd.Timestamp)
        result[self._name] = shifted(self._start, offsets) if stamped else self._start + offsets
        return result

    def _find_slower(self, frame: pd.DataFrame) -> None:
        """A column that steadily skips rows is filled in from its own samples."""
        step = typical_step(frame.index.to_numpy()) or np.inf
        for name in frame.columns.drop(self._name):
            own = frame[name].dropna()
            if own.dtype.kind == "f" and 3 < len(own) < len(frame):
                rule = filling(
                    own.index.to_numpy(), own.to_numpy(), replace(self._options, max_gap=None)
                )
                if GAP * step < rule.lasts < np.inf:
                    reach = max(rule.reach, self._options.max_gap or 0)
                    self._slower[name] = replace(rule, reach=reach), own.iloc[:0]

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
        return grid_offsets(counts, self._step)
