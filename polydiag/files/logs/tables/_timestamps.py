"""Dates and times of day in their usual spellings.

pyarrow reads ISO 8601. pandas' parsers guess the order of day and month afresh for each cell,
and fill in what is absent from today's date, so the remaining spellings are matched here.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute

from polydiag._support.errors import PolydiagError
from polydiag.files.logs.tables._options import option

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_YEAR = r"\d\d(?:\d\d)?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:\d{{4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]{_YEAR}|\d{{8}}(?=[T_ ]\d)"
    rf"|\d\d?[-/. ]{{0,2}}{_MONTH}[-/ ]?{_YEAR}|{_MONTH}[-/ ]{{1,2}}\d\d?,?[-/ ]{_YEAR})"
)
_SPACED_DATE = r"(?:\d\d? \d\d? \d{4}|\d{4} \d\d? \d\d?)(?= \d\d?:)"  # only before a time of day
_CLOCK = r"(\d\d?)(?:[:.]?(\d\d)(?:[:.]?(\d\d)(?:[.,:](\d+))?)?)? ?([AP]M)?"
_HOURS_EAST = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "IST": 5.5, "SGT": 8, "HKT": 8, "JST": 9},
    **{"KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12},
    **{"NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8},
    **{"PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
_SHARED_ZONES = {"CST": "North America", "IST": "India"}  # also China; also Ireland and Israel
_ZONE = rf" ?({'|'.join(_HOURS_EAST)})? ?(?:([-+]\d\d):?(\d\d)?)?"
STAMP = re.compile(rf"({_DATE}|{_SPACED_DATE})(?:(?:[T_:]|,? +){_CLOCK}{_ZONE})?", re.I | re.A)
SPACED_STAMP = rf"(?i:{_DATE},? +\d\d?:\d\d(?::\d\d(?:[.,:]\d+)?)?(?: [AP]M)?(?:{_ZONE}))"
CLOCK = re.compile(
    r"-?(?:(\d{1,5}) days?,? )?(\d{1,5}):([0-5]\d)(?::([0-5]\d))?(?:[.,:](\d+))? ?([AP]M)?",
    re.I | re.A,
)
_YEAR_LAST = re.compile(rf"(?<!\d)(\d\d?)([-/. ])(\d\d?)[-/. ]{_YEAR}$")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::\d\d){0,2}(?:\.\d{1,9})?(?:Z|[-+][\d:]+)?)?$")
_DAY_AND_CLOCK = r"^(?P<day>[^:]+) (?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d{1,9})?)?)$"
_NOT_A_TIME = np.iinfo(np.int64).min
_SECOND = 10**9


class BadCell(Exception):
    """A cell that cannot be read. Whoever knows its line and column words the refusal."""

    def __init__(self, cell: str, problem: str) -> None:
        self.cell, self.problem = cell, problem


def clock_seconds(cell: str) -> float:
    """A time of day or a duration. Two parts are hh:mm, or mm:ss where there is a fraction."""
    found = CLOCK.fullmatch(cell.strip())
    if found is None:
        raise BadCell(cell, "is not a time like the others in its column. Correct it.")
    days, hours, minutes, seconds, fraction, half = found.groups()
    if seconds is None and fraction:
        hours, minutes, seconds = "0", hours, minutes
    since_midnight = _nanoseconds(hours, minutes, seconds, fraction, half)
    sign = -1 if cell.lstrip().startswith("-") else 1
    return sign * (int(days or 0) * 86400 * _SECOND + since_midnight) / _SECOND


def _nanoseconds(hours: Any, minutes: Any, seconds: Any, fraction: Any, half: Any) -> int:
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    whole = hour * 3600 + int(minutes or 0) * 60 + int(seconds or 0)
    return whole * _SECOND + (int(fraction[:9].ljust(9, "0")) if fraction else 0)


class Timestamps:
    """Reads a column's timestamps block by block, keeping to one order of day and month."""

    def __init__(self, day_first: bool | None, missing: frozenset[str]) -> None:
        self._day_first, self._settled = day_first, day_first is not None
        self._missing = missing
        self._doubtful: dict[str, None] = {}
        self._zoned: bool | None = None
        self._order_doubt: str | None = None
        self._zone_doubt: str | None = None

    @property
    def doubt(self) -> str | None:
        return self._order_doubt or self._zone_doubt

    def iso_type(self, cell: str) -> pa.DataType | None:
        """The type by which pyarrow reads a column that starts with `cell`, if it can."""
        found = STAMP.fullmatch(cell)
        if found is None or not _ISO.match(cell):
            return None
        self._note_zone(found)
        return pa.timestamp("ns", "UTC" if self._zoned else None)

    def read(self, cells: Sequence[str]) -> pd.DatetimeIndex:
        for quickly in (self._read_iso, self._read_by_days):
            with suppress(pa.ArrowInvalid, BadCell):  # cell by cell, the place can be named
                if (stamps := quickly(cells)) is not None:
                    return stamps
        return self._read_each(cells)

    def _read_each(self, cells: Sequence[str]) -> pd.DatetimeIndex:
        found = [self._match(cell) for cell in cells]
        self._settle_order(dict.fromkeys(match[1] for match in found if match))
        instants = [self._instant(match) if match else _NOT_A_TIME for match in found]
        stamps = pd.DatetimeIndex(np.array(instants, dtype=np.int64).view("datetime64[ns]"))
        return stamps.tz_localize("UTC") if self._zoned else stamps

    def _read_iso(self, cells: Sequence[str]) -> pd.DatetimeIndex | None:
        kind = self.iso_type(cells[0])
        return pd.DatetimeIndex(pa.array(cells).cast(kind).to_pandas()) if kind else None

    def _read_by_days(self, cells: Sequence[str]) -> pd.DatetimeIndex | None:
        """A log has few days, and pyarrow can read the times of day after them."""
        parts = compute.extract_regex(pa.array(cells), _DAY_AND_CLOCK)
        if parts.null_count:
            return None
        days = parts.field("day").dictionary_encode()
        hours = compute.utf8_lpad(parts.field("hour"), 2, "0")
        clocks = compute.binary_join_element_wise("1970-01-01 ", hours, parts.field("rest"), "")
        since = clocks.cast(pa.timestamp("ns")).to_numpy().view("timedelta64[ns]")
        midnights = self._read_each([f"{day} 0:00" for day in days.dictionary.to_pylist()])
        return midnights[days.indices.to_numpy()] + since

    def _match(self, cell: str) -> re.Match[str] | None:
        found = STAMP.fullmatch(cell.strip())
        if found is None and cell.strip().lower() not in self._missing:
            raise BadCell(cell, "is not a timestamp like the others in its column. Correct it.")
        return found

    def _note_zone(self, found: re.Match[str]) -> None:
        zoned = bool(found[7] or found[8])
        if self._zoned not in (None, zoned):
            raise BadCell(found.string, "is among timestamps with and without a time zone.")
        self._zoned = zoned

    def _instant(self, found: re.Match[str]) -> int:
        day, hours, minutes, seconds, fraction, half, zone, east, east_minutes = found.groups()
        self._note_zone(found)
        try:
            days = _days_since_1970(day, bool(self._day_first))
            if hours and (int(hours) > 24 or int(minutes or 0) > 59 or int(seconds or 0) > 60):
                raise ValueError
        except ValueError:
            remedy = f" If day and month are swapped, give {_both_orders()}."
            remedy = remedy if _YEAR_LAST.search(day) else " Correct it."
            raise BadCell(found.string, f"is no date and time of the calendar.{remedy}") from None
        offset = int(east) * 3600 + int(east[0] + (east_minutes or "0")) * 60 if east else 0
        if zone and not east:
            offset = int(3600 * _HOURS_EAST[zone.upper()])
            if place := _SHARED_ZONES.get(zone.upper()):
                self._zone_doubt = f"the time zone {zone} was taken for that of {place}."
        clock = _nanoseconds(hours, minutes, seconds, fraction, half)
        return (days * 86400 - offset) * _SECOND + clock

    def _settle_order(self, days: Iterable[str]) -> None:
        if self._settled:
            return
        for day in days:
            if found := _YEAR_LAST.search(day):
                first, second = int(found[1]), int(found[3])
                if found[2] != "." and max(first, second) <= 12:
                    self._doubtful[day] = None
                elif self._day_first in (None, day_first := second <= 12):
                    self._day_first, self._settled, self._order_doubt = day_first, True, None
                    return
                else:
                    self._doubtful[day] = None
        if self._doubtful:
            self._assume_order(*self._doubtful)

    def _assume_order(self, day: str, *other_days: str) -> None:
        """Within one day the order changes no time step, so a warning is enough."""
        if other_days:
            raise PolydiagError(
                f"dates such as {day!r} and {other_days[0]!r} may have the day or the month "
                f"first. Give {_both_orders()}."
            )
        first, second = re.findall(r"\d+", day)[:2]
        if int(first) != int(second) and self._day_first is None:
            self._day_first = len(first) == len(second) == 2  # only US dates go unpadded
            self._order_doubt = (
                f"the date {day!r} may have the day or the month first, and was read with the "
                f"{'day' if self._day_first else 'month'} first. Settle it with {_both_orders()}."
            )


def _both_orders() -> str:
    return f"{option('day_first', True)} or {option('day_first', False)}"


@lru_cache(maxsize=256)
def _days_since_1970(text: str, day_first: bool) -> int:
    numbers = re.findall(r"\d+", text)
    name = re.search("|".join(_MONTHS), text.lower())
    if len(numbers) == 1:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    elif name:
        numbers.insert(1, str(_MONTHS.index(name[0]) + 1))
    if len(numbers[0]) == 4:
        year, month, day = map(int, numbers)
    else:
        day, month, year = map(int, numbers)
        if not (day_first or name):
            day, month = month, day
        if len(numbers[2]) == 2:
            year += 2000 if year < 69 else 1900
    if not 1678 <= year <= 2261:  # the span of 64-bit nanoseconds
        raise ValueError
    return (date(year, month, day) - date(1970, 1, 1)).days
