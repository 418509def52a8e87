"""What the user asks of any design method, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from polydiag.diagnosis._rules import Rule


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
