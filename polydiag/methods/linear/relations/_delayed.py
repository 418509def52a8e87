"""Models without dead time that have the verdicts of one with it.

exp(-h s) is transcendental over the ratios of polynomials in s. So where every delay is a multiple
of h, ranks are those with an arbitrary number c in its place, and c^n for exp(-n h s). At rest,
where s = 0, that number is 1.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polydiag.expressions import EPSILON
from polydiag.models import LinearModel, Matrix

_ARBITRARY = sympy.Rational(9973, 10007)
_HIGHEST_EXACT_POWER = 400


def stand_in(model: LinearModel, *, at_rest: bool = False) -> LinearModel:
    """The model with a number in place of each delay. It must have no symbols."""
    delays = model.delays
    assert delays is not None
    core, times = delays.core, [*(column.delay for column in delays.columns), *delays.outputs]
    unit = Fraction(
        math.gcd(*(time.numerator for time in times)) or 1,
        math.lcm(*(time.denominator for time in times)),
    )
    exact = not model.rounding and (at_rest or max(times) <= _HIGHEST_EXACT_POWER * unit)
    weights: Any = [0 if at_rest else time for time in times]
    if exact:
        weights = np.array([_ARBITRARY ** int(time / unit) for time in weights], dtype=object)
    else:
        weights = np.exp(-0.7 * np.array(weights, dtype=float) / (float(max(times)) or 1))
    before, after = weights[: len(delays.columns)], weights[len(delays.columns) :, None]
    A, E, B, C, D = (
        np.array(core.symbolic(letter).tolist(), object).reshape(getattr(core, letter).shape)
        if exact
        else getattr(core, letter)
        for letter in ("A", "E", "Bu", "C", "Du")
    )
    groups = {key: getattr(model, key) for key in ("inputs", "disturbances", "faults")}
    edges = np.cumsum([len(names) for names in groups.values()])
    summed = before[:, None] * np.eye(edges[-1], dtype=int)[[c.source for c in delays.columns]]
    D = np.where([column.direct for column in delays.columns], D, after * D)
    matrices = {"A": A, "E": E, "C": after * C}
    for letter, matrix in (("B", B @ summed), ("D", D @ summed)):
        parts = np.hsplit(matrix, edges[:2])
        matrices |= {letter + role: part for role, part in zip("udf", parts, strict=True)}
    rounding = 0.0 if exact else max(model.rounding, EPSILON)
    given: dict[str, Any] = {key: Matrix(value, rounding) for key, value in matrices.items()}
    return LinearModel(
        **given, **groups, outputs=model.outputs, dt=model.exact_dt, name=model.name,
        precision=model.precision if model.rounding else rounding,
    )  # fmt: skip
