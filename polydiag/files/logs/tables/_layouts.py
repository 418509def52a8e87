"""Recognising by their column names the tables that are not a row for each sample."""

import re
from collections.abc import Mapping, Sequence

from polydiag._support.errors import PolydiagError, suggest
from polydiag.diagnosis.signals import folded
from polydiag.files.logs.tables._options import LogOptions, option
from polydiag.files.logs.tables._time import is_time_name

_TAG = re.compile(
    r"_?(tag|signal|channel|variable|sensor|parameter|metric|point|item|node|topic|field|pid|key)"
    r"[ _]?(name|id|path)?|name"
)
_VALUE = re.compile(r"_?(tag|signal|sensor)?[ _]?(value|val|reading)")


def tag_and_value(kinds: Mapping[str, str | None], options: LogOptions) -> tuple[str, str] | None:
    """The two columns of a long table, which has a row for each value of each signal."""
    if options.long is False:
        return None
    if isinstance(options.long, tuple):
        columns = {folded(name): name for name in kinds}
        for name in options.long:
            if folded(name) not in columns:
                raise PolydiagError(
                    f"{option('long')} names {name!r}, which is no column of the log. "
                    f"{suggest(name, kinds)}"
                )
        return columns[folded(options.long[0])], columns[folded(options.long[1])]
    tags = [name for name in kinds if kinds[name] == "text" and _TAG.fullmatch(folded(name))]
    values = [name for name in kinds if _VALUE.fullmatch(folded(name))]
    dated = {"stamp", "date", "clock"} & set(kinds.values())
    timed = dated or options.time or any(map(is_time_name, kinds))
    return (tags[0], values[0]) if tags and len(values) == 1 and timed else None


def numbered_times(names: Sequence[str]) -> list[str]:
    """Where each signal has a time column beside it, those become `time`, `time.1`, ..."""
    return [
        f"{name}.{count}" if is_time_name(name) and (count := names[:k].count(name)) else name
        for k, name in enumerate(names)
    ]


def repeated_times(names: Sequence[str]) -> list[int]:
    """The places of time columns that are numbered so, or none."""
    for first, name in enumerate(names):
        if f"{name}.1" in names[first:] and is_time_name(name):
            again = re.compile(rf"{re.escape(name)}(\.\d+)?")
            return [k for k, other in enumerate(names) if again.fullmatch(other)]
    return []
