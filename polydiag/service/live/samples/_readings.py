"""What every source gives: readings of a diagnoser's signals, and remarks on what went wrong."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.signals import LARGEST_SIGNAL, folded
from polydiag.files.logs.tables import (
    SECONDS_PER_UNIT,
    UNITS_PER_SECOND,
    BadCell,
    LogOptions,
    Timestamps,
    cell_kind,
    clock_seconds,
    is_time_name,
    missing_words,
    number,
    unit_in_time_name,
)

_UNIT = re.compile(r" *[\[(][^\])]*[\])]$")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_DAY = 86400.0
_LATEST = 1e13  # seconds; beyond it a time is surely damaged


class Reading(NamedTuple):
    """Values by the number of their signal. `label` is the time as the user would write it.

    A `standing` value was set at some time before the watch began. `arrived` is by the monotonic
    clock, where arrival says something about which readings belong together.
    """

    values: dict[int, float]
    seconds: float | None = None
    label: Any = None
    standing: bool = False
    arrived: float = 0.0


class Remark(NamedTuple):
    """News of the source or the data, not of the plant. Code reacts to `kind` alone."""

    kind: str
    text: str


Item = Reading | Remark


class Vocabulary:
    """Reads the names, values and times of a source. What it cannot read is a PolydiagError."""

    def __init__(self, diagnoser: Diagnoser, options: LogOptions) -> None:
        self.signals, self.options = diagnoser.signals, options
        self.missing = missing_words(options)
        self._renamed = dict(options.columns or {})
        require_known(self._renamed.values(), [*self.signals, "time"], "signal in --column:")
        self._exact = {name: k for k, name in enumerate(self.signals)}
        self._loose = {folded(name): k for name, k in self._exact.items()}
        self._levels = {
            self._exact[name]: {folded(word): float(k) for k, word in enumerate(words)}
            for name, words in diagnoser.levels.items()
        }
        self._markers = {float(word) for word in options.missing if _NUMBER.fullmatch(word)}
        self._stamps = Timestamps(options.day_first, self.missing)
        self._clock: float | None = None
        self._days = 0

    def renamed(self, name: str) -> str:
        return self._renamed.get(name, name)

    def signal(self, name: str) -> int | None:
        """The number of the signal that goes by this name, perhaps with a unit after it."""
        if name in self._renamed:
            return self._exact.get(self._renamed[name])
        found = self._exact.get(name, self._loose.get(folded(name)))
        found = self._loose.get(_UNIT.sub("", folded(name[:200]))) if found is None else found
        return None if found is None or self.signals[found] in self._renamed.values() else found

    def time_name(self, names: Sequence[str]) -> str | None:
        if (given := self.options.time) is not None:
            return next((name for name in names if given and folded(name) == folded(given)), None)
        # A capital T is a temperature more often than a time.
        spare = (name for name in names if name != "T" and self.signal(name) is None)
        return next((name for name in spare if is_time_name(self.renamed(name))), None)

    def value(self, signal: int, given: Any, mark: str = ".") -> float:
        if signal in self._levels:
            word, places = folded("" if given is None else given), self._levels[signal]
            return places.get(word, math.nan if word in self.missing else float(len(places)))
        value = self._number(given, mark)
        return value if abs(value) < LARGEST_SIGNAL and value not in self._markers else math.nan

    def _number(self, given: Any, mark: str) -> float:
        is_text = isinstance(given, str)
        try:
            if not is_text or (self.options.decimal != "," and "_" not in given):
                return float(given)
        except (TypeError, ValueError, OverflowError):
            pass  # the usual spelling is tried first, since it is far quicker to read
        if given is None or (is_text and given.strip().lower() in self.missing):
            return math.nan
        if is_text:
            with suppress(BadCell):
                return number(given, self.options.decimal or mark, bool(self.options.decimal))
        raise PolydiagError(f"{given!r:.40} is not a number")

    def time(self, given: Any, name: str = "", mark: str = ".") -> tuple[float, Any]:
        """Seconds, and the label: those seconds, or a timestamp in ISO 8601."""
        kind = cell_kind(given, self.missing) if isinstance(given, str) else None
        if isinstance(given, datetime):
            return _instant(given)
        if kind in ("stamp", "date", "clock"):
            return self._spelt(given.strip(), kind)
        with suppress(PolydiagError, OverflowError, ValueError):
            value = self._number(given, mark)
            unit = self.options.time_unit or unit_in_time_name(name) or _unit_since_1970(value)
            if unit == "spreadsheet":
                return _instant(datetime(1899, 12, 30) + timedelta(seconds=round(value * _DAY, 3)))
            seconds = value * SECONDS_PER_UNIT.get(unit, 1) / UNITS_PER_SECOND.get(unit, 1)
            if abs(seconds) < _LATEST:
                return seconds, round(seconds, 9)
        raise PolydiagError(f"{given!r:.40} is not a time")

    def _spelt(self, text: str, kind: str) -> tuple[float, Any]:
        with suppress(ValueError):
            return _instant(datetime.fromisoformat(text))
        try:
            moment: Any = clock_seconds(text) if kind == "clock" else self._stamps.read([text])[0]
        except BadCell as error:
            raise PolydiagError(f"{text!r:.40} {error.problem.rstrip('.')}") from None
        # A guess would be found out only at midnight.
        if self._stamps.doubt and self.options.day_first is None:
            raise PolydiagError(f"{text!r:.40} needs --day-first or --month-first")
        if kind != "clock":
            return _instant(moment)
        if self._clock is not None and max(moment, self._clock) < _DAY:  # past midnight, or back
            self._days += round((self._clock - moment) / _DAY)
        self._clock = float(moment)
        return (float(moment) + self._days * _DAY,) * 2


def _instant(moment: datetime) -> tuple[float, str]:
    zoned = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return zoned.timestamp(), moment.isoformat()


def _unit_since_1970(value: float) -> str:
    return "s" if value < 1e11 else "ms" if value < 1e14 else "us" if value < 1e17 else "ns"
