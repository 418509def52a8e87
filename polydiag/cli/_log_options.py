"""The flags that say how to read a log, shared by every command that reads one."""

import csv
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from polydiag._support.errors import PolydiagError

_FLAGS: dict[str, tuple[Any, str, str | None, str]] = {
    "columns": (list[str], "--column", "NAME=SIGNAL", "Read a column as a signal. Repeatable."),
    "channels": (list[str], "--channel", "NAME", "Read only this signal or group. Repeatable."),
    "names": (str, "--names", "A,B,...", "Names for all columns, as for a log with no header."),
    "encoding": (str, "--encoding", "NAME", "The code page, such as cp1251."),
    "separator": (str, "--separator", "MARK", "One character, 'tab' or 'space'."),
    "decimal": (str, "--decimal", "MARK", "The decimal mark: '.' or ','."),
    "header_line": (int, "--header-line", "N", "The line of the names; 0 for none."),
    "data_line": (int, "--data-line", "N", "The line of the first sample."),
    "missing": (list[str], "--missing", "WORD", "A further mark of a missing value. Repeatable."),
    "text": (list[str], "--text", "NAME", "A column to keep as text. Repeatable."),
    "transpose": (bool, "--transpose", None, "Each line is a signal, not a sample."),
    "long": (str, "--long", "TAG,VALUE", "The columns of a table with a row for each value."),
    "wide": (bool, "--wide", None, "Do not take the table for a long one."),
    "sheet": (str, "--sheet", "NAME", "The sheet of a workbook."),
    "variable": (str, "--variable", "NAME", "The matrix or struct in a .mat, .npz or .h5."),
    "time": (str, "--time", "NAME", "The time column."),
    "no_time": (bool, "--no-time", None, "Ignore the times: take the samples as evenly spaced."),
    "time_unit": (str, "--time-unit", "UNIT", "ns, us, ms, s, min, h, d or spreadsheet."),
    "day_first": (bool, "--day-first/--month-first", None, "How to read 01/02/2024."),
    "resample": (float, "--resample", "SECONDS", "Sort the samples and put them on an even grid."),
    "interpolation": (str, "--interpolation", "KIND", "Between samples: linear, hold or none."),
    "max_gap": (float, "--max-gap", "SECONDS", "The longest gap to fill in."),
}
_LIVE = "columns names encoding separator decimal missing time no_time time_unit day_first"


def with_log_options(command: Callable[..., Any], *, live: bool = False) -> Callable[..., Any]:
    """Turn a command's parameter `log_options` into the flags. It gets keywords for `read_log`.

    For `live` data there are only those that make sense a line at a time.
    """
    signature = inspect.signature(command)
    own = [item for name, item in signature.parameters.items() if name != "log_options"]
    keys = _LIVE.split() if live else _FLAGS
    parameters = own + [_parameter(key, *_FLAGS[key]) for key in keys]

    @functools.wraps(command)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        given = {key: kwargs.pop(f"log_{key}", None) for key in _FLAGS}
        return command(*args, **kwargs, log_options=_keywords(given))

    vars(wrapper)["__signature__"] = signature.replace(parameters=parameters)
    wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
    return wrapper


def _parameter(key: str, kind: Any, flag: str, value: str | None, text: str) -> inspect.Parameter:
    option = typer.Option(
        flag, metavar=value, help=text, rich_help_panel="Reading logs", show_default=False
    )
    annotation: Any = Annotated[kind | None, option]
    return inspect.Parameter(
        f"log_{key}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _keywords(flags: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in flags.items() if value not in (None, [], ())}
    for switch, key in (("no_time", "time"), ("wide", "long")):
        if given.pop(switch, False):
            if key in given:
                flag = _FLAGS[switch][1]
                raise PolydiagError(f"--{key} and {flag} contradict each other. Give one.")
            given[key] = False
    for key in ("names", "long"):
        if isinstance(given.get(key), str):
            given[key] = next(csv.reader([given[key].replace("\n", " ")]))
    if "columns" in given:
        given["columns"] = dict(map(_pair, given["columns"]))
    return given


def _pair(text: str) -> tuple[str, str]:
    name, _, signal = text.rpartition("=")
    if not name.strip() or not signal.strip():
        raise PolydiagError(f"--column {text!r} is not NAME=SIGNAL, as in --column 'Pitch=y1'.")
    return name, signal.strip()
