"""What the user asks of any design method, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polydiag._support import fields
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.thresholds import sample_time
from polydiag.diagnosis.decision import Rule


@dataclass(frozen=True, eq=False)
class DesignRequest:
    """`dt` is the model's own, else the user's, else that of `normal`; None stays continuous.

    `normal`, and each value of `faulty`, is a log or a list of logs. `fitted` is the
    `FittedModel`, where `normal` was used for a fit.
    """

    dt: float | None = None
    false_alarm: float = 0.01
    normal: Any = None
    faulty: Mapping[str, Any] = field(default_factory=dict)
    rule: Rule = None
    simultaneous: int = 1
    model_error: float = 0.0
    fitted: Any = None

    def __post_init__(self) -> None:
        if self.simultaneous is True:  # as a number, that would be the very opposite
            fields.settle(self, simultaneous=2)
        fields.whole_number(self.simultaneous, 1, 2, "simultaneous, the most faults named at once,")
        if not 0 <= fields.real(self.model_error, "model_error") < 1:
            raise PolydiagError(
                f"model_error is a share, from 0 to below 1, not {self.model_error:g}. Write 0.05 "
                "for 5%."
            )
        if self.model_error and self.normal is not None:
            raise PolydiagError("Give model_error or a fault-free log, which shows it; not both.")


def log_step(log: Any, model: Any) -> float:
    step = sample_time(log, (*model.outputs, *model.inputs))
    if step is None:
        raise PolydiagError(
            f"{model.name!r} is continuous and the fault-free log has no time column, so give dt."
        )
    return step
