"""The signals of a model in matrices, which acts on deviations from its operating point."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag.simulation._scenario import Scenario


class Deviations:
    """`w` stacks those of the inputs and disturbances, the faults and any process noise.

    `u` is as logged. `y` starts as the operating point with `noise`; the plant adds its response.
    """

    def __init__(self, scenario: Scenario, noise: Floats, *process: Floats) -> None:
        model = scenario.model
        self.scenario = scenario
        self.u0, y0, d0 = (
            np.array([model.operating_point[name] for name in names])
            for names in (model.inputs, model.outputs, model.disturbances)
        )
        self.u = self._drawn(model.inputs, scenario.inputs, self.u0, "inputs")
        self.d = self._drawn(model.disturbances, scenario.disturbances, d0, "d")
        self.w = np.hstack([self.u - self.u0, self.d - d0, scenario.faults, *process])
        self.y = y0 + noise
        if (initial := scenario.initial) is not None:
            merged = model.initial | initial if isinstance(initial, dict) else initial
            model = model.replace(initial=merged)
        self.initial = np.array(list(model.initial.values()))

    def _drawn(
        self, names: tuple[str, ...], given: Mapping[str, Floats], centre: Floats, purpose: str
    ) -> Floats:
        shape = self.scenario.samples, len(names)
        values = centre + self.scenario.rng(purpose).standard_normal(shape)
        for name, column in given.items():
            values[:, names.index(name)] = column
        return values

    def set_inputs(self, rows: int | slice, values: Floats) -> None:
        self.u[rows], self.w[rows, : len(self.u0)] = values, values - self.u0

    def log(self, hidden: Mapping[str, Floats] | None = None) -> pd.DataFrame:
        disturbances = dict(zip(self.scenario.model.disturbances, self.d.T, strict=True))
        return self.scenario.log(self.u, self.y, disturbances | dict(hidden or {}))
