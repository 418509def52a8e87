"""Logs from a plant that differs from its model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from polydiag.evaluation._plant import Plant
from polydiag.models import LinearModel, kind_of


def simulate_with_error(
    plant: Plant, error: float, samples: int, seed: np.random.SeedSequence
) -> pd.DataFrame:
    """A fault-free log, with every coefficient off by a factor uniform in 1 +/- `error`.

    The coefficients are the entries of A, Bu and C, or an equation model's parameters. Equations
    without parameters get the error in their sensors' gains.
    """
    model, rng = plant.model, np.random.default_rng(seed.spawn(1)[0])

    def disturbed(values: Any) -> Any:
        return values * (1 + error * rng.uniform(-1, 1, np.shape(values)))

    if kind_of(model) != "EquationModel":
        linear = model if isinstance(model, LinearModel) else model.nominal()
        plain = linear.sample(plant.dt) if linear.has_delays else linear
        changed = _disturbed_linear(plain, disturbed, linear.has_delays)
        return replace(plant, model=changed).log(samples, seed)
    if model.parameters:
        values = {name: float(disturbed(float(value))) for name, value in model.parameters.items()}
        return replace(plant, model=model.replace(parameters=values)).log(samples, seed)
    log = plant.log(samples, seed)
    log[list(model.outputs)] *= disturbed(np.ones(len(model.outputs)))
    return log


def _disturbed_linear(model: LinearModel, disturbed: Any, delayed: bool) -> LinearModel:
    # In discrete time it is the change per sample that is uncertain, not the state carried over.
    carried = np.zeros_like(model.A) if model.dt is None else model.E * (model.A != 0)
    if delayed:  # dead time has become states that pass a value on unchanged
        carried = np.where(model.A == 1, 1, carried)
    kept = ("E", "Bd", "Bf", "Du", "Dd", "Df", "dt", "inputs", "outputs", "disturbances", "faults")
    return LinearModel(
        carried + disturbed(model.A - carried),
        disturbed(model.Bu),
        disturbed(model.C),
        **{key: getattr(model, key) for key in (*kept, "noise", "operating_point")},
    )
