"""Whether a log's time runs evenly, and the even times to put it on."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.signals import GAP
from polydiag.files.logs.tables._options import option

STEPS_JUDGED = 1_000
_LINES_SHOWN = 5


def typical_step(times: Floats) -> float | None:
    steps = np.diff(np.unique(times[np.isfinite(times)][:STEPS_JUDGED]))
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else None


def grid_offsets(counts: np.ndarray, step: float) -> Floats:
    """Multiples of a step, such that three of 0.1 make 0.3."""
    exact = Fraction(str(step))
    return counts * float(exact.numerator) / float(exact.denominator)


def shifted(start: pd.Timestamp, offsets: Floats) -> pd.DatetimeIndex:
    """Timestamps. Beyond a day, a double of seconds is not trusted below the microsecond."""
    nanoseconds = np.where(abs(offsets) < 1e5, np.round(offsets * 1e9), 0).astype(np.int64)
    nanoseconds += np.where(abs(offsets) < 1e5, 0, np.round(offsets * 1e6)).astype(np.int64) * 1000
    return start + pd.to_timedelta(nanoseconds, "ns")


@dataclass
class TimeCheck:
    """Collects gaps, repeats and disorder, to report each kind once with its first lines."""

    step: float | None = None
    last: float = np.nan
    origin: Any = None
    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def elapsed(self, times: pd.Series) -> Floats:
        """Seconds; timestamps count from the first, since a double cannot hold all their digits."""
        if times.dtype.kind != "M":
            return times.to_numpy()
        if pd.isna(self.origin):
            self.origin = times.min()
        if pd.isna(self.origin):
            return np.full(len(times), np.nan)
        return (times.to_numpy("M8[ns]") - self.origin.to_datetime64()) / np.timedelta64(1, "s")

    def observe(self, times: Floats, lines: Indices) -> None:
        if not (known := np.isfinite(times)).all():
            self._note("is missing", lines[~known])
            times, lines = times[known], lines[known]
        times = np.append(self.last, times)
        self.step, self.last = self.step or typical_step(times), times[-1]
        steps = np.diff(times)
        if (
            self.step
            and len(steps)
            and self.step / 2 <= steps.min() <= steps.max() <= GAP * self.step
        ):
            return
        self._note("repeats", lines[steps == 0])
        self._note("goes backwards", lines[steps < 0])
        if self.step:
            self._note("has a gap", lines[steps > GAP * self.step])
            self._note("has a short step", lines[(steps > 0) & (steps < self.step / 2)])

    def _note(self, finding: str, lines: Indices) -> None:
        if len(lines):
            self.counts[finding] = self.counts.get(finding, 0) + len(lines)
            earlier = self.lines.get(finding, [])
            self.lines[finding] = (earlier + lines[:_LINES_SHOWN].tolist())[:_LINES_SHOWN]

    def findings(self, place: str) -> str:
        parts = []
        for finding, count in self.counts.items():
            more = f" and {count - _LINES_SHOWN:,} more" if count > _LINES_SHOWN else ""
            numbers = ", ".join(map(str, self.lines[finding]))
            parts.append(f"{finding} at {place}{'s' * (count > 1)} {numbers}{more}")
        usual = f" The usual step is {self.step:.6g} s." if self.step else ""
        return f"the time {'; '.join(parts)}.{usual}" if parts else ""

    def remedy(self) -> str:
        step = float(f"{self.step:.6g}") if self.step else ...
        return (
            f"To put the log on an even grid give {option('resample', step)}; "
            f"to ignore its times give {option('time', False)}."
        )
