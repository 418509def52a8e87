"""A signal's values at times other than its own.

Between its samples (t0, y0) and (t1, y1), a measurement is y0 + (y1 - y0) (t - t0) / (t1 - t0),
and anything else keeps y0. Nothing is made up across a gap, where the signal itself was lost.
"""

from dataclasses import dataclass

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.signals import GAP
from polydiag.files.logs.tables import LogOptions


@dataclass(frozen=True)
class Filling:
    """A sample stands for `lasts` seconds, or up to the next if that is within `reach`."""

    linear: bool
    reach: float
    lasts: float

    def at(self, rows: Floats, times: Floats, values: np.ndarray, slack: float) -> np.ndarray:
        """The values at `rows`. A sample up to `slack` later than a row may count as its own."""
        kind = object if values.dtype == object else float
        latest = np.searchsorted(times, rows + slack, side="right") - 1
        before, after = np.maximum(latest, 0), np.minimum(latest + 1, len(times) - 1)
        age, span = rows - times[before], times[after] - times[before]
        known = (latest >= 0) & (age < max(self.lasts - slack, slack))
        known |= (span > 0) & (span <= self.reach)
        result = np.where(known, values[before].astype(kind), np.nan)
        if self.linear:
            after = np.minimum(np.searchsorted(times, rows), len(times) - 1)
            before = np.maximum(after - 1, 0)
            age, span = rows - times[before], times[after] - times[before]
            inside = (1e-6 * span < age) & (age < (1 - 1e-6) * span) & (span <= self.reach)
            first, second = values[before[inside]].astype(float), values[after[inside]]
            with np.errstate(invalid="ignore", over="ignore"):
                result[inside] = first + (second - first) * (age[inside] / span[inside])
        return result


def filling(times: Floats, values: np.ndarray, options: LogOptions) -> Filling:
    """A signal with no steady rate was logged when it changed, so it holds until it does again."""
    if options.interpolation == "none":
        return Filling(False, 0, 0)
    steps = np.diff(times)
    step = float(np.median(steps)) if len(steps) else np.inf
    if len(steps) < 3 or np.mean(np.abs(steps - step) < step / 2) < 2 / 3:
        return Filling(False, options.max_gap or np.inf, options.max_gap or np.inf)
    clocked = np.mean(np.abs(steps / step - np.round(steps / step)) < 0.25) > 0.9
    usual = step if clocked else float(np.quantile(steps, 0.95))  # as when a bus is polled
    linear = options.interpolation == "linear" and _is_measurement(values)
    return Filling(linear, (options.max_gap or GAP * usual) * (1 + 1e-6), step)


def _is_measurement(values: np.ndarray) -> bool:
    """Not a mode, a gear or a flag, between whose few whole values there is nothing."""
    if values.dtype.kind != "f":
        return False
    return bool((np.floor(values) < values).any()) or len(np.unique(values)) > 8
