"""One sample's signals and time, found by the rules for a log but in a few microseconds."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.signals._clock import EPOCH, seconds, time_column
from polydiag.diagnosis.signals._columns import matching_columns, signal_matrix

_EPOCH = pd.Timestamp(EPOCH).value


def read_sample(
    sample: Any, signals: tuple[str, ...], levels: Mapping[str, Sequence[str]]
) -> tuple[list[float], float | None]:
    """From values by name, or a sequence in the order of `signals`. The time is in seconds."""
    if hasattr(sample, "_asdict"):
        sample = sample._asdict()
    if not hasattr(sample, "keys"):
        try:
            return np.asarray(sample, dtype=float).reshape(len(signals)).tolist(), None
        except (TypeError, ValueError):
            raise PolydiagError(
                f"A sample must hold a number for each of {list(signals)}, not {sample!r:.80}."
            ) from None
    keys, time_key = _keys(tuple(sample.keys()), signals)
    time = None if time_key is None else _moment(sample[time_key], time_key)
    if not levels:
        try:
            return [float(sample[key]) for key in keys], time
        except (TypeError, ValueError):
            pass  # None is a missing value, and anything else is refused by name
    return signal_matrix({key: [sample[key]] for key in keys}, signals, levels)[0].tolist(), time


@lru_cache(maxsize=64)
def _keys(given: tuple[Any, ...], signals: tuple[str, ...]) -> tuple[list[Any], Any]:
    times = time_column({key: [0.0] for key in given}, signals)
    return matching_columns(given, signals), None if times is None else times.name


def _moment(stamp: Any, key: Any) -> float:
    if isinstance(stamp, (float, int)):
        return float(stamp)
    if isinstance(stamp, datetime) and stamp is not pd.NaT:
        return (pd.Timestamp(stamp).value - _EPOCH) / 1e9
    return float(seconds(pd.Index([stamp], name=key))[0])
