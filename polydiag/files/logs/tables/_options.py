"""What a user may say about a log where its own content does not settle how to read it."""

import math
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from polydiag._support.errors import PolydiagError, require_known
from polydiag.files._text import known_encoding

UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
SECONDS_PER_UNIT = {"min": 60, "h": 3600, "d": 86400}
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class LogOptions:
    """The keywords of `read_log`, checked. Its docstring says what they mean."""

    columns: Mapping[str, str] | None = None
    channels: Sequence[str] = ()
    names: Sequence[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    data_line: int | None = None
    missing: Sequence[str] = ()
    text: Sequence[str] = ()
    transpose: bool = False
    long: Sequence[str] | bool | None = None
    sheet: str | None = None
    variable: str | None = None
    time: str | bool | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    resample: float | None = None
    interpolation: str = "linear"
    max_gap: float | None = None
    kept_bytes: int = 0  # no keyword: the file's size, if all its pieces are to be joined

    def __post_init__(self) -> None:
        tidy: dict[str, Any] = {
            key: _texts(getattr(self, key), key) for key in ("channels", "names", "missing", "text")
        }
        tidy |= {key: _seconds(getattr(self, key), key) for key in ("resample", "max_gap")}
        tidy["names"] = tidy["names"] or None
        tidy["long"] = _long(self.long)
        tidy["columns"] = _mapping(self.columns)
        tidy["separator"] = _separator(self.separator)
        tidy["encoding"] = None if self.encoding is None else known_encoding(self.encoding)
        vars(self).update(tidy)
        units = [*UNITS_PER_SECOND, *SECONDS_PER_UNIT, "spreadsheet"]
        require_known([self.time_unit or "s"], units, "time_unit")
        require_known([self.decimal or "."], [".", ","], "decimal mark")
        require_known([self.interpolation], ["linear", "hold", "none"], "interpolation")
        _check_line(self.header_line, "header_line", 0)
        _check_line(self.data_line, "data_line", (self.header_line or 0) + 1)
        for key in ("day_first", "transpose"):
            if getattr(self, key) not in (None, True, False):
                raise PolydiagError(f"{key} must be True or False.")
        if not (self.time is None or self.time is False or isinstance(self.time, str)):
            raise PolydiagError("time must be the name of a column, or False to ignore time.")


def log_options(given: Mapping[str, Any]) -> LogOptions:
    """Check keywords, suggesting the spelling of an unknown one."""
    require_known(given, [field.name for field in fields(LogOptions)[:-1]], "log option")
    return LogOptions(**{key: value for key, value in given.items() if value is not None})


def option(name: str, value: Any = ...) -> str:
    """An option for a message, spelt for Python and for the command line."""
    flag = "--" + {"channels": "channel"}.get(name, name).replace("_", "-")
    if value is ...:
        return f"{name} ({flag})"
    if isinstance(value, bool):
        flag = flag if value else "--month-first" if name == "day_first" else f"--no-{name}"
    else:
        flag += " " + shlex.quote(",".join(value) if isinstance(value, list) else str(value))
    return f"{name}={value!r} ({flag})"


def _texts(given: Any, key: str) -> tuple[str, ...]:
    if given is None:
        return ()
    items = [given] if isinstance(given, str | Real) else list(given)
    if key != "missing" and not all(isinstance(item, str) and item.strip() for item in items):
        raise PolydiagError(f"{key} must be a list of column names, not {given!r:.60}.")
    return tuple(str(item).strip() for item in items)


def _long(given: Any) -> tuple[str, ...] | bool | None:
    if given is None or given is False:
        return given
    if given is True or len(pair := _texts(given, "long")) != 2:
        raise PolydiagError('long must be the columns of tags and values: ["tag", "value"].')
    return pair


def _mapping(given: Any) -> dict[str, str] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and name.strip() for pair in given.items() for name in pair
    ):
        raise PolydiagError('columns must map names in the log to signals: {"Pitch": "y1"}.')
    return dict(given)


def _seconds(given: Any, key: str) -> float | None:
    if given is None:
        return None
    if not isinstance(given, Real) or isinstance(given, bool) or not 0 < float(given) < math.inf:
        raise PolydiagError(f"{key} must be a positive number of seconds, not {given!r}.")
    return float(given)


def _separator(given: Any) -> str | None:
    if given is None:
        return None
    mark = _SEPARATOR_WORDS.get(str(given), str(given))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise PolydiagError(
            f"separator must be one punctuation mark, 'tab' or 'space', not {given!r}."
        )
    return mark


def _check_line(given: Any, key: str, least: int) -> None:
    if given is not None and (
        not isinstance(given, Integral) or isinstance(given, bool) or int(given) < least
    ):
        raise PolydiagError(f"{key} must be a line number, {least} or more, not {given!r}.")
