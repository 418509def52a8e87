"""Steps as statements that also give slopes.

A loop that Newton's method solves, check(x, p) = 0, has dx/dp = -(dcheck/dx)^-1 dcheck/dp.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from polydiag.programs import Differentiator, Value
from polydiag.solving._frame import Frame
from polydiag.solving._newton import eliminate
from polydiag.solving._steps import Step, needed_steps


def differentiate(
    frame: Frame, differentiator: Differentiator, steps: Sequence[Step], wanted: Iterable[Any]
) -> None:
    """Append to the differentiator's statements those for the `wanted` symbols and their slopes."""
    for step in needed_steps(steps, wanted)[0]:
        statements = frame.compute([step], step.gives)
        if step.tears:
            differentiator.statements += statements
            _differentiate_loop(frame, differentiator, step)
        else:
            differentiator.take(statements)


def _differentiate_loop(frame: Frame, differentiator: Differentiator, step: Step) -> None:
    builder, statements = frame.builder, differentiator.statements
    for tear in step.tears:
        differentiator.seed(frame[tear], {tear: 1.0})
    checks = [differentiator.slopes.get(x, {}) for x in _evaluated(frame, differentiator, step)]
    inverse = []
    for column in range(len(checks)):
        entries = [
            [*(check.get(tear, 0.0) for tear in step.tears), -float(row == column)]
            for row, check in enumerate(checks)
        ]
        rows = [[builder.kept(entry, statements) for entry in row] for row in entries]
        inverse.append([builder.local() for _ in rows])
        statements += eliminate(rows, inverse[-1], builder.local())
    outer = [{key: x for key, x in check.items() if key not in step.tears} for check in checks]
    for tear, factors in zip(step.tears, zip(*inverse, strict=True), strict=True):
        differentiator.seed(frame[tear], differentiator.combined(zip(factors, outer, strict=True)))
    _evaluated(frame, differentiator, step)


def _evaluated(frame: Frame, differentiator: Differentiator, step: Step) -> list[Value]:
    statements = frame.formulas(step)
    checks = [frame.term(check, statements) for check in step.checks]
    differentiator.take(statements)
    return [differentiator.value(check) for check in checks]
