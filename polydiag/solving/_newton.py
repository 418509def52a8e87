"""Statements for a guarded Newton iteration: x <- x - J^-1 e(x), with J by forward differences.

A step that does not lower the error, leaves a declared range or meets an undefined value is
halved. The iteration starts from the last solution, then from each of a few fixed guesses; if none
converges, the result is NaN.
"""

import math
from collections.abc import Sequence

from polydiag.programs import (
    NAN,
    PRECISION,
    Builder,
    Statement,
    Term,
    apply,
    assign,
    leave,
    repeat,
    total,
    when,
    where,
)

_ITERATIONS = 80
_TOLERANCE = 0.07 * PRECISION  # on the last step, after which the error is far smaller
_DIFFERENCE = 7 * PRECISION
_HUGE = 1e38


def newton(
    builder: Builder,
    unknowns: Sequence[Term],
    evaluate: Sequence[Statement],
    errors: Sequence[Term],
    guesses: Sequence[Sequence[float]],
    ranges: Sequence[tuple[float, float]],
) -> list[Statement]:
    """Move `unknowns` until the `errors` that `evaluate` sets are zero. A guess is a full point."""
    last, solved = [builder.memory("last root") for _ in unknowns], builder.memory("solved")
    attempt = builder.local("attempt")
    iterate = _iteration(builder, unknowns, evaluate, errors, guesses[0], ranges, solved)
    start = [assign(x, value) for x, value in zip(unknowns, last, strict=True)]
    for number, guess in enumerate(guesses):
        start.append(when(attempt - number, [*map(assign, unknowns, guess)]))
    tries = [*start, *iterate, leave(solved), leave(attempt - (len(guesses) - 0.5))]
    tries.append(assign(attempt, attempt + 1))
    return [
        assign(attempt, 1 - solved),
        assign(solved, 0),
        repeat(len(guesses) + 1, tries),
        when(solved, [*map(assign, last, unknowns)], [assign(x, NAN) for x in unknowns]),
        *evaluate,
    ]


def _iteration(
    builder: Builder,
    unknowns: Sequence[Term],
    evaluate: Sequence[Statement],
    errors: Sequence[Term],
    typical: Sequence[float],
    ranges: Sequence[tuple[float, float]],
    solved: Term,
) -> list[Statement]:
    size = len(unknowns)
    base, step = ([builder.local(name) for _ in unknowns] for name in ("base", "step"))
    rows = [[builder.local("jacobian") for _ in range(size + 1)] for _ in unknowns]
    best, norm, nudge = map(builder.local, ("best", "norm", "nudge"))
    scales = [
        apply("abs", x) + 1e-3 * (abs(value) or 1.0) for x, value in zip(base, typical, strict=True)
    ]

    measure = [*evaluate, assign(norm, total([apply("square", error) for error in errors]))]
    for x, (low, high) in zip(unknowns, ranges, strict=True):
        gaps = [gap for end, gap in ((low, low - x), (high, x - high)) if math.isfinite(end)]
        measure += [when(gap, [assign(norm, NAN)]) for gap in gaps]

    accept = [assign(best, norm), *map(assign, base, unknowns)]
    accept += [assign(row[-1], -error) for row, error in zip(rows, errors, strict=True)]
    accept.append(when(norm, [], [assign(solved, 1), leave(1.0)]))
    for column, (x, scale) in enumerate(zip(unknowns, scales, strict=True)):
        accept += [assign(nudge, _DIFFERENCE * scale), assign(x, x + nudge), *evaluate]
        accept += [
            assign(row[column], (e + row[-1]) / nudge) for row, e in zip(rows, errors, strict=True)
        ]
        accept.append(assign(x, base[column]))
    accept += eliminate(rows, step, nudge)
    length = total([apply("abs", d) / scale for d, scale in zip(step, scales, strict=True)])
    accept.append(when(_TOLERANCE - length, [assign(solved, 1)]))

    halve = [assign(d, 0.5 * d) for d in step]
    move = [assign(x, b + d) for x, b, d in zip(unknowns, base, step, strict=True)]
    stuck = where(apply("finite", total(step)), 0, 1)
    body = [*measure, when(best - norm, accept, halve), *move, leave(solved + stuck)]
    return [assign(best, _HUGE), *(assign(d, NAN) for d in step), repeat(_ITERATIONS, body)]


def eliminate(rows: list[list[Term]], solution: Sequence[Term], spare: Term) -> list[Statement]:
    """Gaussian elimination with partial pivoting. The last column is the right-hand side."""
    statements = []
    for k, pivot in enumerate(rows):
        for row in rows[k + 1 :]:
            pairs = zip(pivot[k:], row[k:], strict=True)
            swap = [s for a, b in pairs for s in (assign(spare, a), assign(a, b), assign(b, spare))]
            statements.append(when(apply("abs", row[k]) - apply("abs", pivot[k]), swap))
        for row in rows[k + 1 :]:
            statements.append(assign(spare, row[k] / pivot[k]))
            pairs = zip(pivot[k + 1 :], row[k + 1 :], strict=True)
            statements += [assign(b, b - spare * a) for a, b in pairs]
    for k, row in reversed(list(enumerate(rows))):
        later = zip(row[k + 1 : -1], solution[k + 1 :], strict=True)
        known = total([a * x for a, x in later])
        statements.append(assign(solution[k], (row[-1] - known) / row[k]))
    return statements
