"""Which column of a log is its time, and in what unit."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, suggest
from polydiag.diagnosis.signals import TIME_NAMES, folded, time_column
from polydiag.files.logs.tables._columns import Piece
from polydiag.files.logs.tables._options import (
    SECONDS_PER_UNIT,
    UNITS_PER_SECOND,
    LogOptions,
    option,
)
from polydiag.files.logs.tables._steps import STEPS_JUDGED, grid_offsets, typical_step

_UNIT_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "[uµμ]s|usec|micros|microseconds?",
    "ns": "ns|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days?",
}
_NAME_AND_UNIT = re.compile(
    rf"(?:(?:{'|'.join(TIME_NAMES)})(?: in |[\s_/,\[(]++)|time(?:stamp)?(?=[mun]s)"
    r"|(?=sec|millis|micros))(\w+)[\])]?"
)
_SAMPLE_TIME = re.compile(r"(?:ts|dt|sampl(?:e|ing)[ _]?(?:time|period))(?:[\s_\[(]+(\w+)[\])]?)?")
_DAY = 86400.0


def _unit(text: str) -> str | None:
    spellings = _UNIT_SPELLINGS.items()
    return next((unit for unit, known in spellings if re.fullmatch(known, folded(text))), None)


def unit_in_time_name(name: str) -> str | None:
    found = _NAME_AND_UNIT.fullmatch(folded(name))
    return _unit(found[1]) if found else None


def is_time_name(name: str) -> bool:
    return folded(name) in TIME_NAMES or unit_in_time_name(name) is not None


def find_column(name: str, frame: pd.DataFrame, what: str) -> str:
    """The column that an option names: exactly, or else ignoring case and padding."""
    found = [name] if name in frame else [key for key in frame if folded(key) == folded(name)]
    if len(found) != 1:
        raise PolydiagError(
            f"{option(what)} names {name!r}, which is no column of the log. "
            f"{suggest(name, frame.columns)}"
        )
    return found[0]


class Timeline:
    """Gives a log one time column, in seconds or as timestamps. Its name is then `name`."""

    def __init__(self, first: Piece, options: LogOptions) -> None:
        self._options = options
        self._day, self._last = 0, np.nan
        self._pair = _date_and_clock(first)
        first = self._joined(first)
        self._source = _choose(first, options)
        self._count, self._step = 0, None if self._source else _stated_step(first)
        self._source = self._step[0] if self._step else self._source
        kind = first.kinds.get(self._source or "")
        self._is_clock = kind == "clock"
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
        if self._step:
            self._unit = options.time_unit or self._step[2]
        elif first.frame[self._source].dtype.kind == "f" and kind not in ("clock", "duration"):
            self._unit = self._find_unit(first, self._source)
        unnamed = time_column(first.frame[[self._source]]) is None
        if options.time or unnamed or unit_in_time_name(self._source):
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
        stated = (
            self._options.time_unit or unit_in_time_name(name) or _unit(first.units.get(name, ""))
        )
        if stated or self._options.time is False:
            return stated
        start, step = first.frame[name].min(), typical_step(first.frame[name].to_numpy())
        if folded(name) in ("date", "datetime") and 20_000 < start < 80_000:
            raise PolydiagError(
                f"the column {name!r} holds numbers such as {start}, which may be spreadsheet "
                f"dates or seconds. Give {option('time_unit', 'spreadsheet')} or "
                f"{option('time_unit', 's')}."
            )
        if 30_000 < start < 60_000 and _is_in_days(step):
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
        elif step and not 3e8 < start < 5e9 and start % 1 == 0 and _is_in_ticks(step):
            self.doubts.append(
                f"the column {name!r} was read as seconds, so that samples are {step:g} s apart. "
                f"If it counts something finer, give {option('time_unit', 'ms')} or "
                f"{option('time_unit', 'us')}."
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
        if self._step:
            if frame[self.name].iloc[0 if self._count else 1 :].notna().any():
                raise PolydiagError(f"{self._source!r} gives the sample time more than once.")
            counts = np.arange(self._count, self._count + len(frame))
            frame.insert(0, self.name, frame.pop(self.name))
            frame[self.name], self._count = grid_offsets(counts, self._step[1]), counts[-1] + 1
        if self._unit or self._is_clock:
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
        return times / UNITS_PER_SECOND[self._unit or "s"]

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


def _is_in_ticks(step: float) -> bool:
    """Whether a step is a long one that nobody would choose in seconds, as 4000 is."""
    minutes = round(step / 60)
    on_the_clock = minutes and (1440 % minutes == 0 or minutes % 1440 == 0)
    return step >= 100 and step % 1 == 0 and not (on_the_clock and abs(step - 60 * minutes) <= 2)


def _stated_step(piece: Piece) -> tuple[str, float, str | None] | None:
    """A column such as Ts that holds the sample time in its first cell: name, value and unit."""
    for name in piece.frame:
        if found := _SAMPLE_TIME.fullmatch(folded(name)):
            cells, unit = piece.frame[name], found[1] or piece.units.get(name)
            alone = cells.dtype.kind == "f" and len(cells) > 1 and cells.count() == 1
            if alone and 0 < cells.iloc[0] < np.inf and (not unit or _unit(unit)):
                return name, float(cells.iloc[0]), _unit(unit or "s")
    return None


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
    others.sort(key=lambda name: not is_time_name(name))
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
    steps = np.diff(values.to_numpy()[:STEPS_JUDGED])
    step = np.median(steps) if len(steps) else 0.0
    return not (step > 0 and np.mean(np.abs(steps - step) < 0.1 * step) > 0.8)
