"""Statements that take a candidate's integrators from one sample to the next."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from polydiag.programs import Statement, Term, Value, apply, assign, repeat, total
from polydiag.solving import EVERYTHING, Frame, Step

# By order: where in the step each slope is taken, along the slope before it, and its weight.
_SCHEMES = {
    1: ((0.0, 1.0),),
    2: ((0.0, 0.5), (1.0, 0.5)),
    4: ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)),
}
MAX_SUBSTEPS = 200


def order_and_substeps(speed: float) -> tuple[int, int]:
    """A Runge-Kutta scheme for modes whose eigenvalues times dt are up to `speed` in size."""
    if speed < 0.03:
        return 2, 1
    return 4, max(math.ceil(speed / 1.2), min(math.ceil(speed / 0.4), 4))


def clipped(value: Value, span: tuple[float, float]) -> Value:
    value = apply("max", value, span[0]) if math.isfinite(span[0]) else value
    return apply("min", value, span[1]) if math.isfinite(span[1]) else value


def integrate(
    frame: Frame,
    steps: Sequence[Step],
    states: Mapping[Any, Term],
    ends: Mapping[Any, tuple[Term, Term]],
    dt: float,
    order: int,
    substeps: int,
) -> list[Statement]:
    """`ends` holds each driving signal's value at the last sample and now; it is linear between."""
    system, builder, step = frame.system, frame.builder, dt / substeps
    rates = [system.shifted(state, 1) for state in states]
    spans = [system.ranges.get(state, EVERYTHING) for state in states]
    moving = {symbol: pair for symbol, pair in ends.items() if pair[0] != pair[1]}
    frame.update({symbol: pair[0] for symbol, pair in ends.items() if symbol not in moving})
    done: Value = builder.local("done") if substeps > 1 else 0.0
    evaluate, forms, sources = frame.linear_forms(steps, rates)
    slopes, sums = [], []
    for (state, x), rate, source in zip(states.items(), rates, sources, strict=True):
        builder.label(x, source=source)
        slopes.append(builder.local(rate.name, source))
        sums.append(builder.local(f"{state.name} change", source))
    body: list[Statement] = []
    for stage, (along, weight) in enumerate(_SCHEMES[order]):
        share, final = done + along / substeps, stage == order - 1
        for symbol, (last, now) in moving.items():
            value = last if share == 0 else now if share == 1 else last + share * (now - last)
            body.append(assign(frame[symbol], value))
        for (state, x), slope, span in zip(states.items(), slopes, spans, strict=True):
            trial = clipped(x + along * step * slope, span) if along else x
            body.append(assign(frame[state], trial))
        body += evaluate
        for x, form, slope, running, span in zip(
            states.values(), forms, slopes, sums, spans, strict=True
        ):
            # The state takes the whole change in one addition, which float32 code can compensate.
            so_far = running if stage else 0.0
            if final:
                change = total([so_far, *_terms(form, weight * step)])
                body.append(assign(x, clipped(x + change, span)))
            else:
                body.append(assign(slope, total(_terms(form, 1.0))))
                body.append(assign(running, so_far + weight * step * slope))
    if not isinstance(done, Term):
        return body
    return [assign(done, 0), repeat(substeps, [*body, assign(done, done + 1 / substeps)])]


def _terms(form: Mapping[Value, float], factor: float) -> list[Value]:
    """Those computed last come last, so that the others need not wait for them."""
    slots = sorted(form, key=lambda x: x[1] if isinstance(x, tuple) and x[0] == "local" else -1)
    return [factor * form[slot] * slot for slot in slots]
