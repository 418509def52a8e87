"""Which column of a log is its time, in what unit, and whether it runs evenly."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError, suggest
from polydiag.diagnosis.signals import GAP, TIME_NAMES, folded, seconds, time_column
from polydiag.files.logs.tables._columns import Piece
from polydiag.files.logs.tables._options import (
    SECONDS_PER_UNIT,
    UNITS_PER_SECOND,
    LogOptions,
    option,
)

_UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "[uµμ]s|usec|micros|microseconds?",
    "ns": "ns|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_NAME_AND_UNIT = re.compile(rf"(?:{'|'.join(TIME_NAMES)})(?: in |[\s_/,\[(]++)(\w+)[\])]?")
_DAY = 86400.0
_LINES_SHOWN = 5
_STEPS_JUDGED = 1_000


def _unit(text: str) -> str | None:
    spellings = _UNIT_SPELLINGS.items()
    return next((unit for unit, known in spellings if re.fullmatch(known, folded(text))), None)


def _unit_in_name(name: str) -> str | None:
    found = _NAME_AND_UNIT.fullmatch(folded(name))
    return _unit(found[1]) if found else None


def is_time_name(name: str) -> bool:
    return folded(name) in TIME_NAMES or _unit_in_name(name) is not None


def find_column(name: str, frame: pd.DataFrame, what: str) -> str:
    """The column that an option names: exactly, or else ignoring case and padding."""
    found = [name] if name in frame else [key for key in frame if folded(key) == folded(name)]
    if len(found) != 1:
        raise PolydiagError(
            f"{option(what)} names {name!r}, which is no column of the log. "
            f"{suggest(name, frame.columns)}"
        )
    return found[0]


def typical_step(times: Floats) -> float | None:
    steps = np.diff(np.unique(times[np.isfinite(times)][:_STEPS_JUDGED]))
    return float(np.sort(steps)[(len(steps) - 1) // 2]) if len(steps) else None


class Timeline:
    """Gives a log one time column, in seconds or as timestamps. Its name is then `name`."""

    def __init__(self, first: Piece, options: LogOptions) -> None:
        self._options = options
        self._day, self._last = 0, np.nan
        self._pair = _date_and_clock(first)
        first = self._joined(first)
        self._source = _choose(first, options)
        self._is_clock = first.kinds.get(self._source or "") == "clock"
        self._unit: str | None = None
        self.doubts: list[str] = []
        self.name = self._source
        if self._source is None:
            for key in ("resample", "time_unit"):
                if getattr(options, key):
                    raise PolydiagError(
                        f"{option(key)} needs a time column. Name it with {option('time')}."
                    )
            return
        if first.frame[self._source].dtype.kind == "f" and not self._is_clock:
            self._unit = self._find_unit(first, self._source)
        unnamed = time_column(first.frame[[self._source]]) is None
        if options.time or unnamed or _unit_in_name(self._source):
            self.name = "time"
        if options.time is False:
            self.name = None

    def _joined(self, piece: Piece) -> Piece:
        if self._pair is None:
            return piece
        day, clock = self._pair
        frame = piece.frame.drop(columns=clock)
        frame[day] += pd.to_timedelta(np.round(piece.frame[clock] * 1e9), "ns")
        frame = frame if "time" in frame else frame.rename(columns={day: "time"})
        return replace(piece, frame=frame, kinds={**piece.kinds, "time": "stamp"})

    def _find_unit(self, first: Piece, name: str) -> str | None:
        stated = self._options.time_unit or _unit_in_name(name) or _unit(first.units.get(name, ""))
        if stated or self._options.time is False:
            return stated
        start = first.frame[name].min()
        if folded(name) in ("date", "datetime") and 20_000 < start < 80_000:
            raise PolydiagError(
                f"the column {name!r} holds numbers such as {start}, which may be spreadsheet "
                f"dates or seconds. Give {option('time_unit', 'spreadsheet')} or "
                f"{option('time_unit', 's')}."
            )
        if 30_000 < start < 60_000 and _is_in_days(typical_step(first.frame[name].to_numpy())):
            self.doubts.append(
                f"the column {name!r} was read as seconds, but {start} looks like a spreadsheet "
                f"date. If so, give {option('time_unit', 'spreadsheet')}."
            )
        if start > 1e11:
            unit = "ms" if start < 1e14 else "us" if start < 1e17 else "ns"
            self.doubts.append(
                f"the column {name!r} was read as seconds, but {start:.0f} looks like {unit} "
                f"since 1970. If so, give {option('time_unit', unit)}."
            )
        return None

    def apply(self, piece: Piece) -> Piece:
        piece = self._joined(piece)
        if self._source is None:
            return piece
        frame = piece.frame
        if self.name is None:
            return replace(piece, frame=frame.drop(columns=self._source))
        if self.name != self._source:
            frame = frame.drop(columns=self.name, errors="ignore")
            frame = frame.rename(columns={self._source: self.name})
        frame[self.name] = self._converted(frame[self.name])
        units = {name: unit for name, unit in piece.units.items() if name != self._source}
        return replace(piece, frame=frame, units=units)

    def _converted(self, times: pd.Series) -> Any:
        if self._is_clock:
            return self._past_midnight(times.to_numpy())
        if self._unit == "spreadsheet":
            if (times.abs() > 100_000).any():
                raise PolydiagError(f"{times.max()} is no spreadsheet date. Check the time_unit.")
            elapsed = pd.to_timedelta(np.round((times - 25569) * _DAY * 1000), "ms")
            return (pd.Timestamp(0) + elapsed).dt.as_unit("ns")
        if self._unit in SECONDS_PER_UNIT:
            return times * SECONDS_PER_UNIT[self._unit]
        return times / UNITS_PER_SECOND[self._unit] if self._unit else times

    def _past_midnight(self, times: Floats) -> Floats:
        known = pd.Series(np.append(self._last, times)).ffill().to_numpy()
        days = self._day + np.cumsum((np.diff(known) < -_DAY / 2) & (known[:-1] <= _DAY))
        self._day, self._last = int(days[-1]), known[-1]
        return times + days * _DAY


def _is_in_days(step: float | None) -> bool:
    """Whether a step is a round number of seconds only when it is taken as days."""

    def is_round(value: float) -> bool:
        return abs(float(f"{value:.2g}") / value - 1) < 1e-4

    return step is not None and is_round(step * _DAY) and not is_round(step)


def _date_and_clock(piece: Piece) -> tuple[str, str] | None:
    days = [name for name, kind in piece.kinds.items() if kind == "date"]
    clocks = [name for name, kind in piece.kinds.items() if kind == "clock"]
    return (days[0], clocks[0]) if days and clocks else None


def _choose(piece: Piece, options: LogOptions) -> str | None:
    frame = piece.frame
    if isinstance(options.time, str):
        name = find_column(options.time, frame, "time")
        if frame[name].dtype.kind not in "fM":
            raise PolydiagError(
                f"the column {name!r} holds {frame[name].iloc[0]!r:.40}, which is not a time. "
                "Write times as seconds or like 2024-01-31 12:00:00."
            )
        return name
    usable = [name for name in frame if frame[name].dtype.kind in "fM"]
    usable = [name for name in usable if not _is_temperature(name, frame)]
    found = time_column(frame[usable])
    others = [name for name in usable if is_time_name(name) or piece.kinds.get(name) == "clock"]
    others = [name for name in others if piece.kinds.get(name) != "date"]
    if others and (found is None or piece.kinds.get(found.name) == "date"):
        return others[0]
    return None if found is None else found.name


def _is_temperature(name: str, frame: pd.DataFrame) -> bool:
    """A column named T, or T_s, is time only if it stands first and keeps to an even pace."""
    values = frame[name]
    if name[:1] != "T" or name[1:2].isalpha() or values.dtype.kind != "f":
        return False
    if name != frame.columns[0]:
        return True
    steps = np.diff(values.to_numpy()[:_STEPS_JUDGED])
    step = np.median(steps) if len(steps) else 0.0
    return not (step > 0 and np.mean(np.abs(steps - step) < 0.1 * step) > 0.8)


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
        return seconds(pd.Index(times - self.origin))

    def observe(self, times: Floats, lines: Indices) -> None:
        known = np.isfinite(times)
        self._note("is missing", lines[~known])
        times, lines = np.append(self.last, times[known]), lines[known]
        self.step = self.step or typical_step(times)
        self.last = times[-1]
        steps = np.diff(times)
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
