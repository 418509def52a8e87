"""Which of the faults that could explain an alarm is likeliest.

Every method ranks by a cost that is quadratic in the normalized residuals z. That one form covers
the angle to a fault direction, the distance to a subspace, and a Gaussian learnt from a log.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One way in which fault number `fault` may show.

    Its cost is ``offset + sum(weights * (matrix @ z - center) ** 2)``, where by default the
    weights are 1 and the center is 0. With a `limit`, it is rejected where the cost, less the
    offset, exceeds that. A fault's cost is the least of its hypotheses that stand.
    """

    fault: int
    matrix: Floats
    offset: float = 0.0
    center: Any = None
    weights: Any = None
    limit: float | None = None

    def __post_init__(self) -> None:
        matrix = fields.float_array(self.matrix, (-1, -1), "A hypothesis's matrix")
        rows = (len(matrix),)
        center = np.zeros(rows) if self.center is None else self.center
        weights = np.ones(rows) if self.weights is None else self.weights
        fields.settle(
            self,
            fault=fields.whole_number(self.fault, 0, 10**6, "A hypothesis's fault"),
            matrix=matrix,
            offset=fields.real(self.offset, "A hypothesis's offset"),
            limit=None if self.limit is None else fields.real(self.limit, "A hypothesis's limit"),
            center=fields.float_array(center, rows, "A hypothesis's center"),
            weights=fields.float_array(weights, rows, "A hypothesis's weights"),
        )


@dataclass(frozen=True, eq=False)
class Ranking:
    """Hypotheses for the faults; a fault with none is never named.

    `energy_weight` times |z|^2 is added to each cost: with it, a unit direction u of weight -1
    costs the squared distance from z to that line. `limit_growth` times |z|^2 is added to each
    limit, which turns it into an angle for large faults. `size_gains @ z` estimates fault sizes.
    """

    hypotheses: tuple[Hypothesis, ...]
    energy_weight: float = 0.0
    limit_growth: float = 0.0
    size_gains: Floats | None = None

    def __post_init__(self) -> None:
        weight = fields.real(self.energy_weight, "energy_weight")
        fields.settle(self, hypotheses=tuple(self.hypotheses), energy_weight=weight)
        fields.settle(self, limit_growth=fields.real(self.limit_growth, "limit_growth"))
        if self.size_gains is not None:
            gains = fields.float_array(self.size_gains, (-1, -1), "size_gains")
            fields.settle(self, size_gains=gains)

    def check(self, faults: int, residuals: int) -> None:
        for hypothesis in self.hypotheses:
            fields.whole_number(hypothesis.fault, 0, faults - 1, "A hypothesis's fault")
            if len(hypothesis.matrix):
                fields.float_array(hypothesis.matrix, (-1, residuals), "A hypothesis's matrix")
        if self.size_gains is not None:
            fields.float_array(self.size_gains, (faults, residuals), "size_gains")

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{**data, "hypotheses": [Hypothesis(**item) for item in data["hypotheses"]]})


def fewest_silent_tests(signature: Flags) -> Ranking:
    """For methods with no noise model: prefer the fault that predicts the fewest other tests."""
    counts = np.asarray(signature).sum(axis=0).tolist()
    return Ranking(tuple(Hypothesis(i, np.zeros((0, 0)), count) for i, count in enumerate(counts)))
