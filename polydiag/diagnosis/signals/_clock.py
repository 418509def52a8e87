"""A log's time column, checked against the sample time that a diagnoser was made for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import GapWarning, PolydiagError, warn
from polydiag.diagnosis.signals._columns import folded

TIME_NAMES = ("time", "t", "timestamp", "datetime", "date")
GAP = 1.5  # a step longer than this many dt has lost a sample
_SHORTEST = 0.5 * (1 + 1e-6)
_RATE_TOLERANCE = 0.005
_BLOCK = 2**15  # stays in cache
EPOCH = np.datetime64("2000-01-01")


def time_column(log: Any, signals: Sequence[str] = ()) -> pd.Index | None:
    """The log's times: a column or index with a usual name or a datetime type, if it has one."""
    taken = {folded(signal) for signal in signals}
    spare = [key for key in log.keys() if folded(key) not in taken]  # noqa: SIM118
    named = [key for name in TIME_NAMES for key in spare if _bare(key) == name]
    # A capital T is a temperature more often than a time.
    named = [key for key in named if _bare(key) != "t" or str(key).strip()[0] == "t"]
    for key in [*named, *(key for key in spare if _is_temporal(log[key]))]:
        if np.ndim(log[key]) == 1:
            return pd.Index(log[key], name=key)
    if isinstance(log, pd.DataFrame) and (
        _is_temporal(log.index) or _bare(log.index.name) in TIME_NAMES
    ):
        return log.index
    return None


def _bare(key: object) -> str:
    """A column's name without a unit of seconds."""
    name = folded(key)
    for unit in ("[s]", "(s)", "_s"):
        name = name.removesuffix(unit).rstrip()
    return name


def _is_temporal(column: Any) -> bool:
    return getattr(getattr(column, "dtype", None), "kind", "") in ("m", "M")


def seconds(times: pd.Index) -> Floats:
    """Times in seconds. Text is read as ISO 8601 timestamps or as clock times."""
    if times.dtype.kind not in "iufmM":
        times = _parsed(times)
    if isinstance(times.dtype, pd.ArrowDtype) and _is_temporal(times):
        times = (pd.DatetimeIndex if times.dtype.kind == "M" else pd.TimedeltaIndex)(times)
    if isinstance(times, pd.DatetimeIndex):
        times = (times.tz_convert(None) if times.tz else times) - EPOCH
    return np.asarray(times / pd.Timedelta(1, "s") if _is_temporal(times) else times, dtype=float)


def _parsed(times: pd.Index) -> pd.Index:
    for read in (
        pd.to_numeric,
        lambda text: pd.to_datetime(text, format="ISO8601", utc=True),
        lambda text: pd.to_timedelta(text.astype(str)),
    ):
        try:
            return pd.Index(read(times))
        except (TypeError, ValueError):
            continue
    raise PolydiagError(
        f"The column {times.name!r} should hold times, but {times[0]!r:.40} cannot be read as "
        "one. Read the file with polydiag.read_log, or drop the column."
    )


@dataclass
class Clock:
    """Follows the time stamps from chunk to chunk, and finds the gaps.

    With `dt`, single steps may jitter but their mean must agree with it. Without, time need only
    move forward, and a step beyond `longest_step` is a gap.
    """

    dt: float | None
    longest_step: float | None = None
    last: float | None = None
    steps: int = 0
    gaps: int = 0
    elapsed: float = 0.0
    jitter: float = 0.0

    def ticks(self, time: float) -> bool:
        """Take one time stamp, if it is an ordinary one. Any other is left for `gaps_in`."""
        dt, step = self.dt, math.nan if self.last is None else time - self.last
        if not 0 < step < self._limit or (dt and not self._keeps_pace(dt, 1, 0, step, step, step)):
            return False
        self.last = time
        return True

    @property
    def _limit(self) -> float:
        return GAP * self.dt if self.dt else self.longest_step or math.inf

    def gaps_in(self, times: Floats, first_row: int) -> Indices:
        """The rows that follow a gap. `first_row` numbers the chunk's first row in messages."""
        clock = replace(self)  # a refused chunk leaves this one as it was
        found = [
            start + clock._gaps_in_block(times[start : start + _BLOCK], first_row + start + 1)
            for start in range(0, len(times), _BLOCK)
        ]
        gaps = np.concatenate([np.zeros(0, dtype=np.intp), *found])
        if len(gaps):
            length = times[gaps[0]] - (times[gaps[0] - 1] if gaps[0] else self.last)
            warn(
                f"The log has {len(gaps)} gap(s) in time; the first, of {length:g} s, "
                f"is before row {first_row + 1 + gaps[0]}. Their samples count as missing.",
                GapWarning,
            )
        vars(self).update(vars(clock))
        return gaps

    def _gaps_in_block(self, times: Floats, first: int) -> Indices:
        skipped = int(self.last is None)
        steps = np.diff(times) if self.last is None else np.diff(times, prepend=self.last)
        shortest, longest = steps.min(initial=np.inf), steps.max(initial=0)
        if not (shortest > 0 and np.isfinite(longest) and np.isfinite(times[0])):
            self._refuse_disorder(times, steps, first, skipped)
        limit = self._limit
        gaps = np.flatnonzero(steps > limit) if longest > limit else np.zeros(0, dtype=np.intp)
        if self.dt and len(steps):
            longest = np.delete(steps, gaps).max(initial=0) if len(gaps) else longest
            self._check_rate(self.dt, steps, gaps, (shortest, longest), first + skipped)
        self.last = float(times[-1])
        return gaps + skipped

    def _refuse_disorder(self, times: Floats, steps: Floats, first: int, skipped: int) -> None:
        for row in np.flatnonzero(~np.isfinite(times))[:1]:
            raise PolydiagError(
                f"The time is missing in row {first + row}. Fill it in or drop the row."
            )
        row = int(np.argmax(steps <= 0))
        fault = "repeats" if steps[row] == 0 else "goes backwards"
        raise PolydiagError(
            f"The time {fault} at row {first + skipped + row}. Put the log in order, or have "
            "read_log resample it."
        )

    def _check_rate(
        self, dt: float, steps: Floats, gaps: Indices, extremes: tuple[float, float], first: int
    ) -> None:
        elapsed = float(steps.sum() - steps[gaps].sum())
        if self._keeps_pace(dt, len(steps) - len(gaps), len(gaps), elapsed, *extremes):
            return
        row = int(np.argmax(short := steps < _SHORTEST * dt))
        found = (
            f"{steps[row]:g} s at row {first + row}"
            if short[row]
            else f"typically {np.median(steps):g} s"
        )
        raise PolydiagError(
            f"The log's time step is {found}, but the diagnoser was made for dt = {dt:g} s. "
            "Design it with the log's dt, or have read_log resample the log."
        )

    def _keeps_pace(
        self, dt: float, count: int, lost: int, elapsed: float, shortest: float, longest: float
    ) -> bool:
        """Whether so many further steps and gaps agree with dt. Only then are they counted."""
        count, lost, elapsed = self.steps + count, self.gaps + lost, self.elapsed + elapsed
        jitter = max(self.jitter, longest - dt, dt - shortest)
        # Jitter cancels along an unbroken stretch, but for the stamps at its two ends.
        allowed = _RATE_TOLERANCE * count * dt + 2 * jitter * (lost + 1) ** 0.5
        if shortest < _SHORTEST * dt or lost > (count or 1) or abs(elapsed - count * dt) > allowed:
            return False
        self.steps, self.gaps, self.elapsed, self.jitter = count, lost, elapsed, jitter
        return True
