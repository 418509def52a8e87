"""What the user asks of any design method, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.decision import Rule
from polydiag.diagnosis.signals import GAP, as_table, seconds, time_column


@dataclass(frozen=True, eq=False)
class DesignRequest:
    """`dt` is the model's own, else the user's, else that of `normal`; None stays continuous.

    `normal`, and each value of `faulty`, is a log or a list of logs.
    """

    dt: float | None = None
    false_alarm: float = 0.01
    normal: Any = None
    faulty: Mapping[str, Any] = field(default_factory=dict)
    rule: Rule = None


def log_step(log: Any, model: Any) -> float:
    signals = (*model.outputs, *model.inputs)
    times = time_column(as_table(log, signals), signals)
    steps = np.zeros(0) if times is None else np.diff(seconds(times))
    steps = steps[steps > 0]
    if not len(steps):
        raise PolydiagError(
            f"{model.name!r} is continuous and the fault-free log has no time column, so give dt."
        )
    return float(f"{steps[steps <= GAP * np.median(steps)].mean():.7g}")
