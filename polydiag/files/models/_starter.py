"""A commented model file to start from, with a log's signals if there is one."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import jinja2
import numpy as np

from polydiag._support.errors import PolydiagError, collecting, listed, require_known, warn
from polydiag._support.names import unused_name
from polydiag.diagnosis.signals import TIME_NAMES, matching_columns, seconds, time_column
from polydiag.files.models._file import FORMAT, from_text
from polydiag.files.models._writing import toml_key, toml_value

KINDS = ("equations", "state_space", "transfer", "uncertain", "structure")
_MOST_SIGNALS = 100
_HEADER = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))?", re.DOTALL)
_NORMAL_MAD = 0.6745  # the median size of a standard normal value


def starter_text(
    kind: str, name: str, inputs: Sequence[str], outputs: Sequence[str], log: Any = None
) -> str:
    """The file's text. With a `log`, the outputs are by default its other numeric columns."""
    kind = kind.lower().replace("-", "_")
    require_known([kind], KINDS, "kind of model")
    if log is None:
        inputs, outputs = inputs or ["u"], outputs or ["y1", "y2"]
    else:
        inputs, outputs = _columns(log, inputs, outputs)
    if len(inputs) + len(outputs) > _MOST_SIGNALS:
        raise PolydiagError(f"That is over {_MOST_SIGNALS} signals. Choose some with --measured.")
    names, units = _names([*inputs, *outputs], in_expressions=kind in ("equations", "structure"))
    if log is not None:
        _warn_of_renamed(log, names)
    signals = {
        x: np.zeros(0) if log is None else _finite(log[column]) for column, x in names.items()
    }
    u, y = ([names[column] for column in group] for group in (inputs, outputs))
    deviations = {x: _deviation(signals[x]) for x in y}
    step, unused = _step(log), partial(unused_name, taken=set(names.values()))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("polydiag.files.models"), undefined=jinja2.StrictUndefined,
        trim_blocks=True, keep_trailing_newline=True,
    )  # fmt: skip
    environment.filters |= {"toml": toml_value, "key": toml_key}
    text = environment.get_template(f"{kind}.toml.j2").render(
        format=FORMAT, name=name, inputs=u, outputs=y, units=units, from_log=log is not None,
        dt=_short(step), time_constant=_short(20 * step), faults=[f"f_{x}" for x in (*u, *y)],
        states=[unused(f"x{i}") for i in range(1, len(y) + 1)],
        parameters=[(unused(f"gain{i}"), unused(f"lag{i}")) for i in range(1, len(y) + 1)],
        gain=unused("gain"), lag=unused("lag"),
        driving=[name for x in u for name in (x, f"f_{x}")],
        centres={x: _short(np.median(v)) if len(v) else 0 for x, v in signals.items()},
        variances={x: _short(each**2) for x, each in deviations.items()},
        bounds={x: _short(5 * each) for x, each in deviations.items()},
    )  # fmt: skip
    with collecting():
        from_text(text)
    return text


def _columns(
    log: Any, inputs: Sequence[str], outputs: Sequence[str]
) -> tuple[list[Any], list[Any]]:
    numeric = [x for x in log.select_dtypes("number") if str(x).casefold() not in TIME_NAMES]
    chosen = matching_columns(numeric, [*inputs, *outputs])
    set_, measured = chosen[: len(inputs)], chosen[len(inputs) :]
    others = [column for column in numeric if column not in chosen]
    if not set_ and len(others) + len(measured) > 1 and others:
        set_ = [others.pop(0)]
        warn(f"{set_[0]!r} was taken as the only input. Name the inputs with --input.")
    if not (set_ and (measured or others)):
        raise PolydiagError(f"A model needs an input and an output; the log has {listed(numeric)}.")
    return set_, measured or others


def _names(
    columns: Sequence[Any], *, in_expressions: bool
) -> tuple[dict[Any, str], dict[str, str]]:
    """Each column's name without its unit, and the units."""
    names: dict[Any, str] = {}
    units: dict[str, str] = {}
    for column in columns:
        found = _HEADER.fullmatch(str(column).strip())
        name, unit = (found[1], found[2] or found[3]) if found else ("signal", None)
        if in_expressions:
            name = re.sub(r"\W+", "_", name).strip("_")
            name = name if name.isidentifier() else f"signal_{name}"
        names[column] = name = unused_name(name, names.values())
        units |= {name: unit} if unit else {}
    return names, units


def _warn_of_renamed(log: Any, names: dict[Any, str]) -> None:
    flags = []
    for column, name in names.items():
        try:
            matching_columns(log.columns, [name])
        except PolydiagError:
            flags.append(f"--column {f'{column}={name}'!r}")
    if flags:
        warn(f"Some signals could not keep their columns' names. Read logs with {' '.join(flags)}.")


def _finite(column: Any) -> np.ndarray:
    values = column.to_numpy(float, na_value=np.nan)
    return values[np.isfinite(values)]


def _deviation(values: np.ndarray) -> float:
    """Of white noise, from second differences, which have six times its variance."""
    bends = np.abs(np.diff(values, 2))
    if not bends.any():
        return 0.01
    return float((np.median(bends) / _NORMAL_MAD or np.sqrt(np.mean(bends**2))) / np.sqrt(6))


def _step(log: Any) -> float:
    times = None if log is None else time_column(log, ())
    steps = np.zeros(0) if times is None else np.diff(seconds(times))
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.1


def _short(value: Any) -> float:
    return float(f"{value:.4g}")
