"""The plant that a campaign's logs come from: a model, and the inputs that drive it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.generators import checked_values
from polydiag.diagnosis.signals import missing_rows
from polydiag.simulation import simulate


@dataclass(frozen=True, eq=False)
class Plant:
    """`recorded` has a row per sample and a column per input. Without it, inputs are random."""

    model: Any
    dt: float
    recorded: Floats | None = None

    @classmethod
    def driven_by(cls, model: Any, dt: float, log: Any) -> Self:
        if log is None:
            return cls(model, dt)
        if not model.inputs:
            raise PolydiagError(f"{model.name!r} has no inputs, so leave inputs out.")
        recorded = checked_values(log, model.inputs, dt)
        if not len(recorded):
            raise PolydiagError("The log of inputs has no samples.")
        if len(missing := missing_rows(recorded)):
            raise PolydiagError(
                f"The log of inputs has a gap or a missing value at row {missing[0] + 1:,}. Give "
                "an unbroken stretch of it."
            )
        return cls(model, dt, recorded)

    def log(self, samples: int, seed: int | np.random.SeedSequence, **options: Any) -> pd.DataFrame:
        inputs = None if self.recorded is None else _replayed(self.recorded, samples, seed)
        return simulate(
            self.model, samples, dt=self.dt, inputs=inputs, seed=seed, stabilize=True, **options
        )


def _replayed(recorded: Floats, samples: int, seed: int | np.random.SeedSequence) -> Floats:
    """A stretch from a random start. A short record turns round at its ends, and so never jumps."""
    length = len(recorded)
    starts = length - samples + 1 if samples <= length else length
    rows = (np.random.default_rng(seed).integers(starts) + np.arange(samples)) % (2 * length)
    return recorded[np.minimum(rows, 2 * length - 1 - rows)]
