"""A cell's value as the text that means the same. A date or a duration is stored in days."""

import math
import re
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?!h+\]|m+\]|s+\])[^\]]*\]|general|am/pm|a/p')
_LONGEST_CLOCK = 10_000  # days; a larger number shown as a time of day is a date, after 1927


def spelt(value: Any, number_format: str, epoch: datetime) -> str:
    if value is None:
        return ""
    if type(value) in (int, float) and (shown := _shown_as(number_format)):
        return _time(float(value), shown, epoch)
    if isinstance(value, timedelta):
        return _time(value / timedelta(1), "clock", epoch)
    if isinstance(value, float) and "e" not in (text := repr(value)) and text[-4:-3] == ".":
        return text + "0"  # a stored 1.234 must not pass for a thousands separator
    return str(value)


@lru_cache(maxsize=256)
def _shown_as(number_format: str) -> str | None:
    letters = set(_LITERAL.sub("", number_format.lower().partition(";")[0]))
    clock = bool(letters & set("hs["))
    if letters & set("dy") or ("m" in letters and not clock):
        return "stamp" if clock else "date"
    return "clock" if clock else None


def _time(days: float, shown: str, epoch: datetime) -> str:
    if not -_LONGEST_CLOCK < days < 2_958_465:
        return "#VALUE!"
    whole, nanoseconds = _split(abs(days))
    seconds, fraction = divmod(nanoseconds, 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    clock += f".{fraction:09}".rstrip("0") if fraction else ""
    if days < 1 or (days < _LONGEST_CLOCK and shown == "clock") or days < 366:
        return "-" * (days < 0) + (f"{whole} days " if whole else "") + clock
    day = (epoch + timedelta(whole)).date().isoformat()
    return day if shown == "date" and not nanoseconds else f"{day} {clock}"


def _split(days: float) -> tuple[int, int]:
    """Days and nanoseconds: the roundest time that the digits which were stored can stand for."""
    digits = 15 if float(f"{days:.15g}") == days else 16
    doubt = 0.5 * 10.0 ** (math.floor(math.log10(days or 1)) + 1 - digits) + math.ulp(days)
    whole = math.floor(days)
    exact = (days - whole) * 86400e9
    rounded = (round(exact / unit) * unit for unit in (10**9, 10**6, 10**5, 10**4, 10**3))
    near = next((n for n in rounded if abs(n - exact) <= doubt * 86400e9), round(exact))
    return divmod(whole * 86400 * 10**9 + near, 86400 * 10**9)
