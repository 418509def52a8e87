"""What kind of signal each column is, by how it behaves in the fault-free log."""

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.methods.learning._training_log import TrainingLog
from polydiag.methods.pca import MOST_WORDS

MEASURED, SWITCH, MODE, SET_POINT, CONSTANT = (
    "measured", "on/off", "text mode", "set point", "constant",
)  # fmt: skip
_LEAST_PRESENT, _FEWEST_VALUES = 0.5, 20
_HELD, _RARELY = 5, 0.05  # a set point stays for so many samples, and changes in so few
_SHORTEST_FREEZE, _FREEZE_MARGIN = 20, 3
NEVER = 1e30


def runs_of(values: Floats, breaks: Flags) -> tuple[Floats, Indices]:
    """The value and the length of each run of equal values, passing over missing ones."""
    present = ~np.isnan(values)
    values, stretch = values[present], breaks.cumsum()[present]
    starts = np.flatnonzero(np.r_[True, (np.diff(values) != 0) | (np.diff(stretch) != 0)])
    return values[starts], np.diff(starts, append=len(values))


def patience_of(values: Floats) -> int:
    """For a signal that is sampled more slowly than the log, how many rows it usually skips."""
    skipped = np.diff(np.flatnonzero(~np.isnan(values))) - 1
    slow = len(skipped) >= _FEWEST_VALUES and np.median(skipped) >= 1
    return int(np.quantile(skipped, 0.95, method="higher")) if slow else 0


def reason_to_drop(values: Floats, log: TrainingLog, words: list[str] | None) -> str:
    present = ~np.isnan(values)
    if present.mean() * (1 + patience_of(values)) < _LEAST_PRESENT:
        return "mostly empty"
    values, within = values[present], np.diff(log.logs[present]) == 0
    steps = np.diff(values)[within]
    if words is not None:
        return "text" if len(words) > MOST_WORDS or not steps.any() else ""
    rises, falls = (steps > 0).sum(), steps < 0
    # A counter falls only to start again, from below its lowest tenth.
    resets = values[1:][within][falls] <= values.min() + 0.1 * np.ptp(values)
    restarting = resets.all() and (steps[falls] < -10 * steps.max(initial=0)).all()
    return "counter" if rises >= 2 and restarting else ""


def kind_of(values: Floats, breaks: Flags, words: list[str] | None, repeats: float) -> str:
    """The logger `repeats` even its liveliest signal for so many rows, which is no holding."""
    levels, lengths = runs_of(values, breaks)
    distinct, steps = len(np.unique(levels)), np.abs(np.diff(levels))
    if distinct == 1:
        return CONSTANT
    if words is not None:
        return SWITCH if distinct == 2 else MODE
    held = np.median(lengths) >= _HELD
    if distinct == 2 and (held or set(levels) == {0, 1}):
        return SWITCH
    rare = np.count_nonzero(steps) <= _RARELY * lengths.sum()
    large = np.median(steps[steps > 0]) >= 0.5 * np.nanstd(values)
    held &= np.median(lengths) >= _HELD * repeats
    return SET_POINT if held and rare and large else MEASURED


def resolution_of(values: Floats) -> float:
    """The least difference between values, but no finer than arithmetic can be trusted."""
    distinct = np.unique(values[~np.isnan(values)])
    least = np.diff(distinct).min() if len(distinct) > 1 else 0.0
    return float(max(least, 1e-6 * np.ptp(distinct), 1e-12 * np.abs(distinct).max(), 1e-30))


def freezing_limit(values: Floats, log: TrainingLog) -> tuple[float, Floats]:
    """The longest run of equal values that is no fault, and three values where any run is none.

    Those are zero and the ends of the range, if the signal has rested there: a pump that is off,
    a valve that is wide open.
    """
    levels, lengths = runs_of(values, log.breaks)
    ends = np.array([0, levels.min(), levels.max()])
    between = lengths[~np.isin(levels, ends)]
    usual = max(2, np.quantile(between, 0.9) if len(between) else 1)
    rested = [(lengths[levels == end] > usual).any() for end in ends]
    rests = np.where(rested, ends, NEVER)
    longest = lengths[~np.isin(levels, rests)].max(initial=0)
    stretch = np.diff(log.starts, append=len(log)).max()
    if not longest or longest > stretch / 4:  # too few runs to tell how long one may be
        return NEVER, rests
    return max(_SHORTEST_FREEZE, _FREEZE_MARGIN * longest), rests
