"""Slopes of programs against central differences."""

import numpy as np
import pytest

from polydiag.programs import (
    Builder,
    Differentiator,
    Foreign,
    Runner,
    Table,
    apply,
    assign,
    input_slot,
    output_slot,
)
from polydiag.programs._terms import ARITY


@pytest.mark.parametrize("name", [*(name for name in ARITY if ARITY[name]), "table", "call"])
def test_every_operation(name):
    builder, body, (a, b) = Builder(), [], map(input_slot, range(2))
    operands = [a * b + (1 if name == "acosh" else -0.1), b - 0.3 * a, a * a]
    if name == "table":
        term = builder.lookup(
            Table(((0.0, 1.0), (-1.0, 1.0, 4.0)), (0, 1, 2, 3, 5, 8)), *operands[:2]
        )
    elif name == "call":
        term = builder.call(Foreign("f", 2, lambda x, y: x * y**3), *operands[:2])
    else:
        term = apply(name, *operands[: ARITY[name]])
    differentiator = Differentiator(builder, body)
    for direction, slot in enumerate((a, b)):
        differentiator.seed(slot, {direction: 1.0})
    value = differentiator.value(term)
    results = [value, *(differentiator.slopes[value].get(k, 0.0) for k in range(2))]
    runner = Runner(
        builder.finish(2, 3, [*body, *(assign(output_slot(k), x) for k, x in enumerate(results))])
    )
    for point in np.random.default_rng(0).uniform(0.55, 0.95, (5, 2)):
        found = runner.run(runner.start(), point + 1e-6 * np.r_[[[0, 0]], np.eye(2), -np.eye(2)])
        np.testing.assert_allclose(found[0, 1:], (found[1:3, 0] - found[3:, 0]) / 2e-6, 1e-5, 1e-8)
