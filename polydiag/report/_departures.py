"""How far the measured outputs stray from what the fault-free model expected."""

import numpy as np
import pandas as pd

from polydiag._support.arrays import Indices
from polydiag.diagnosis import Result

_FEWEST_QUIET = 30


def departures(result: Result, rows: Indices) -> pd.DataFrame:
    """In these rows, each output's `mean` error, its `rms`, and how many `times` the usual that is.

    The furthest comes first. What is usual is taken from the samples without an alarm, or, for
    want of those, from the error's jitter.
    """
    errors = (result.measured[list(result.expected)] - result.expected).reset_index(drop=True)
    quiet = errors[~result.alarm.to_numpy()]
    jitter = errors.diff().abs().median() / np.sqrt(2)
    usual = quiet.abs().median().where(quiet.count() >= _FEWEST_QUIET, jitter)
    own = errors.iloc[rows]
    table = pd.DataFrame({"mean": own.mean(), "rms": (own**2).mean() ** 0.5})
    table["times"] = 0.6745 * table["rms"] / usual.where(usual > 0)
    return table.dropna().sort_values("times", ascending=False, kind="stable")
