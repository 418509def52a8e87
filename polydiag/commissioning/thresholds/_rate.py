"""The false-alarm rate that the user asks for: a share of the samples, or events in a time."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, suggest
from polydiag.diagnosis.signals import GAP, as_table, seconds, time_column

SECONDS = {"minute": 60, "hour": 3600, "day": 86_400, "week": 604_800, "year": 31_557_600}
_SHORT = {"min": "minute", "h": "hour", "hr": "hour", "d": "day", "wk": "week", "yr": "year"}
_NUMBER = r"(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[-+]?\d{1,2})?"
_PER_TIME = re.compile(rf"({_NUMBER})\s*(?:/|per\b)\s*({_NUMBER})?\s*([a-z]{{1,20}}?)s?")
_RAREST, _COMMONEST = 1e-15, 5e-3  # events per sample; commoner ones would run into each other


class Rate(float):
    """A probability per sample: that an event starts if `per_time`, and else that it alarms.

    `per_time` is the rate in words, such as "1/day", or is empty. With it come the sample time
    `dt`, and whether the rule over time is left to be chosen.
    """

    per_time: str = ""
    dt: float = 1.0
    chooses_rule: bool = False


def is_per_time(false_alarm: Any) -> bool:
    """Whether `checked_rate` will need the sample time."""
    return isinstance(false_alarm, str) or bool(getattr(false_alarm, "per_time", ""))


def checked_rate(false_alarm: Any, dt: float | None = None, rule: Any = None) -> Rate:
    """`rule` is as the user gave it, so that "instant" differs from no wish at all."""
    if isinstance(false_alarm, Rate) and false_alarm.per_time:
        rate = _per_time(false_alarm.per_time, dt)
        rate.chooses_rule = false_alarm.chooses_rule and rule is None
    elif isinstance(false_alarm, str):
        rate = _per_time(false_alarm, dt)
        rate.chooses_rule = rule is None
    elif isinstance(false_alarm, Real) and 0 < float(false_alarm) < 1:
        rate = Rate(false_alarm)
    else:
        raise _refusal(false_alarm)
    return rate


def _refusal(given: Any) -> PolydiagError:
    return PolydiagError(
        "false_alarm is a probability per sample, which must lie between 0 and 1, or a number of "
        f"events in a time, not {given!r:.40}. Write 0.01 for 1%, or '1/day'."
    )


def _per_time(text: str, dt: float | None) -> Rate:
    match = _PER_TIME.fullmatch(text[:100].strip().lower())
    if not match or not (events := float(match[1])) or not (span := float(match[2] or 1)):
        raise _refusal(text)
    unit = _SHORT.get(match[3], match[3])
    if unit not in SECONDS:
        raise PolydiagError(f"Unknown time in false_alarm = {text!r:.40}. {suggest(unit, SECONDS)}")
    words = f"{events:g}/{unit}" if span == 1 else f"{events:g}/{span:g} {unit}s"
    if dt is None:
        raise PolydiagError(
            f"false_alarm = {words!r} needs the sample time. Give dt, or a log with a time column."
        )
    rate = Rate(events * dt / (span * SECONDS[unit]))
    if not _RAREST <= rate <= _COMMONEST:
        raise PolydiagError(
            f"false_alarm = {words!r} is an event in every {1 / rate:.3g} samples of {dt:g} s, and "
            f"the limits are {1 / _COMMONEST:g} and {1 / _RAREST:g}. Ask for another rate, or give "
            "a probability per sample, such as 0.01."
        )
    rate.per_time, rate.dt = words, dt
    return rate


def sample_time(log: Any, signals: Sequence[str]) -> float | None:
    """A log's mean step, leaving out its gaps; None if it has no time."""
    times = time_column(as_table(log, signals), signals)
    steps = np.zeros(0) if times is None else np.diff(seconds(times))
    steps = steps[steps > 0]
    return float(f"{steps[steps <= GAP * np.median(steps)].mean():.7g}") if len(steps) else None


def duration(length: float) -> str:
    """Such as "3.5 hours"."""
    unit = max(
        (u for u in SECONDS if 2 * SECONDS[u] <= length), key=SECONDS.__getitem__, default="second"
    )
    return f"{float(f'{length / SECONDS.get(unit, 1):.2g}'):g} {unit}s"
