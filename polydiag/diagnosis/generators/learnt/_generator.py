"""The generator that runs learnt relations, and the matrices of their linear terms."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import warn
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.diagnosis.generators.learnt._history import FEATURES, PREDICTED, feature_filter
from polydiag.diagnosis.generators.learnt._relations import MEMORY, Relations


class LearntRelations(KernelGenerator):
    """Each relation's z, then their means, each signal's being stuck, and the largest of each."""

    kind = "learnt_relations"
    kernel = Relations

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Files of version 2 have no baselines; up to 3, no ratios and one mean per relation."""
        none = np.zeros(np.shape(data["values"]["spread"]))
        values = {"pace": none, "reach": none, "undeniable": 1e300}
        values |= {"slow_count": 0, "slow_gains": [], "scatter_gain": none, "weighs_doubt": 0}
        values |= {"pair_count": 0, "pair": [], "pair_relation": [], "floors": [], "fits": []}
        values |= {"least_ratio": [], "ratio_span": [], "pair_patience": []}
        values |= {"level_range": np.zeros((len(data["signals"]), 2))}
        values |= data["values"]
        return super().from_dict({**data, "values": values})

    @property
    def bridges_gaps(self) -> bool:
        return True

    @property
    def offset(self) -> Floats:
        """Each signal's usual value."""
        return self.values["center"]

    @property
    def owners(self) -> Indices:
        """The signal that each residual tests, but for the last three."""
        return np.r_[self.values["target"], self.values["target"], range(len(self.signals))]

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        warn(
            "These matrices hold only the linear terms of the learnt relations, without their "
            'constants, products and trees. For a wholly linear diagnoser, fit with method="pca".'
        )
        return self.linear_terms()

    def linear_terms(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A, B, C and D. Residuals with no such terms, as being stuck, get rows of zeros."""
        v, count = self.values, self.values["relation_count"]
        errors = np.zeros((count, len(self.signals), FEATURES))
        errors[range(count), v["target"], 0] = 1
        for r, span in enumerate(v["term_span"]):
            for i in range(*span):
                if v["term_kind"][i, 1] == PREDICTED:
                    errors[r, v["term_signal"][i, 0], v["term_kind"][i, 0]] -= v["weight"][i]
        z = errors.reshape(count, -1) / np.maximum(v["spread"], v["least_spread"])[:, None]
        each = np.eye(len(self.signals))
        A, B, C, D = (np.kron(each, matrix) for matrix in feature_filter())
        sudden = z @ np.hstack([C, np.zeros((len(C), count)), D / v["scale"]])
        means = sudden / (MEMORY * v["usual"][:, None])
        means[:, len(A) : len(A) + count] = (1 - 1 / MEMORY) * np.eye(count)
        step = np.vstack([np.hstack([A, np.zeros((len(A), count)), B / v["scale"]]), means])
        shown = np.zeros((len(self.residuals), step.shape[1]))
        shown[: 2 * count] = v["gains"].mean(axis=1, keepdims=True) * np.vstack([sudden, means])
        n = len(step)
        return step[:, :n], step[:, n:], shown[:, :n], shown[:, n:]
