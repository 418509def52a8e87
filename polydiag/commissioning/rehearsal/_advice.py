"""What to tell the user of faults that a rehearsal missed or misnamed."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from polydiag._support.errors import listed
from polydiag.commissioning.rehearsal._trials import Outcome
from polydiag.diagnosis import UNKNOWN

ENOUGH = 0.8  # of the samples


def shortfalls(model: Any, outcomes: Mapping[str, Outcome], unsure: Sequence[str]) -> list[str]:
    """A sentence for each such fault. `unsure` are parameters that the log left open."""
    knowing = f", or known values for {listed(unsure, 4)}" if unsure else ""
    lines = []
    for fault, outcome in outcomes.items():
        opening = f"At its size of {model.fault_sizes[fault]:g}, {fault!r} would be"
        if outcome.detected < ENOUGH and math.isinf(outcome.smallest):
            lines.append(
                f"{opening} missed, and so would a far larger one. It needs a sensor nearer to "
                "where it acts, or a livelier log if it shows only while the plant moves."
            )
        elif outcome.detected < ENOUGH:
            lines.append(
                f"{opening} missed on {1 - outcome.detected:.0%} of samples; it is found from "
                f"{outcome.smallest:.2g}. A less noisy sensor near it would help, or a longer and "
                f"livelier log{knowing}."
            )
        elif outcome.named < ENOUGH * outcome.detected:
            other = outcome.taken_for
            remedy = (
                "Check how it enters the model, and that its size is realistic."
                if other == UNKNOWN
                else f"It needs a sensor that tells it from {other!r}, or a livelier log."
            )
            also = " (though listed too)" if outcome.listed >= ENOUGH * outcome.detected else ""
            lines.append(f"{opening} misnamed as {other!r}{also}. {remedy}")
    return lines
