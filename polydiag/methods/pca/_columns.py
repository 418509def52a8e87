"""Which columns of a training log are signals. A name alone never rules a column out."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag._support.names import signal_names
from polydiag.diagnosis.signals import TIME_NAMES

_TIME_WORDS = {*TIME_NAMES, "epoch", "seconds", "stamp", "unix", "elapsed", "clock"}
_LABEL_WORDS = {
    "anomaly", "anomalous", "attack", "changepoint", "class", "failure", "fault", "faults",
    "faulty", "label", "labels", "outlier",
}  # fmt: skip
_LABEL_NAMES = {"id", "mode", "run", "status", "target"}  # too common as parts of other names
MOST_WORDS = 16
_LARGEST_LABEL = 30
_FEWEST_TO_COUNT = 20


def choose_signals(
    head: Mapping[Any, pd.Series], faults: Collection[str], modes: bool
) -> tuple[tuple[str, ...], dict[str, str]]:
    """The signals among a log's first rows, and the reason for leaving out each other column.

    With `modes`, text that keeps to a few words is a signal.
    """
    reasons = {str(key): _reason(str(key), column, faults, modes) for key, column in head.items()}
    left_out = {name: reason for name, reason in reasons.items() if reason}
    signals = [str(key) for key in head if str(key) not in left_out]
    if not signals:
        raise PolydiagError(
            f"The fault-free log has no signal among its columns {listed(reasons)}. "
            "Give columns of numbers, or name them with signals=."
        )
    return signal_names(signals, "the log's columns"), left_out


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufcmM" and 2 * len(_numbers(column)) < column.count()


def _numbers(column: pd.Series) -> Floats:
    numeric = column.dtype.kind in "biuf"
    numbers = column if numeric else pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(numbers.dropna(), dtype=float)


def _reason(name: str, column: pd.Series, faults: Collection[str], modes: bool) -> str:
    if not column.count():
        return "empty at the start"
    if column.dtype.kind in "mM":
        return "time"
    if column.dtype.kind == "c":
        return ""  # refused, with the reason, when it is read
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    labelling = bool(_LABEL_WORDS.intersection(words)) or name in faults
    if is_text(column):
        mode = modes and not labelling and column.nunique() <= MOST_WORDS
        return "time" if _TIME_WORDS.intersection(words) else "" if mode else "text"
    values = _numbers(column)
    if _TIME_WORDS.intersection(words) and _keeps_rising(values):
        return "time"
    if len(values) >= _FEWEST_TO_COUNT and _counts(values):
        return "row counter"
    # A flag or status that changes in a fault-free log is a mode of the plant.
    steady = bool(values.min() == values.max())
    labelling |= name.lower() in _LABEL_NAMES and (steady or not modes)
    labelling |= modes and steady and "flag" in words
    return "label" if labelling and np.isin(values, range(-1, _LARGEST_LABEL + 1)).all() else ""


def _keeps_rising(values: Floats) -> bool:
    """As a clock does, allowing for coarse stamps and for several logs joined end to end."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).sum() > max(0.005 * len(steps), 10 * (steps < 0).sum()))


def _counts(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and (np.diff(values) == 1).mean() > 0.95)
