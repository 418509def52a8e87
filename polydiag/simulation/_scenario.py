"""What happens during a simulation, whatever the kind of model: inputs, faults, noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known

Feedback = Callable[[float, dict[str, float]], Any]


@dataclass(frozen=True, eq=False)
class Scenario:
    """One simulation's checked settings. A kind of model supplies its own default signals."""

    model: Any
    samples: int
    dt: float
    seed: np.random.SeedSequence
    noise: bool
    inputs: Mapping[str, Floats]
    feedback: Feedback | None
    disturbances: Mapping[str, Floats]
    faults: Floats
    initial: Any
    truth: bool

    def rng(self, purpose: str) -> np.random.Generator:
        """A random stream per purpose, so that changing one setting leaves other draws alone."""
        key = (*self.seed.spawn_key, *purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))

    def stabilizes(self, asked: bool | None) -> bool:
        """Whether an unstable plant gets state feedback: by default, unless inputs were given."""
        return self.feedback is None and (not self.inputs if asked is None else asked)

    def close_loop(
        self,
        measure: Callable[[int, Floats], Floats],
        advance: Callable[[int, Floats], None],
        inputs: Floats,
        samples: range | None = None,
    ) -> None:
        """Measure under the inputs so far, ask the feedback function, and apply its answer."""
        for sample in range(self.samples) if samples is None else samples:
            inputs = self._controlled(sample, measure(sample, inputs))
            advance(sample, inputs)

    def _controlled(self, sample: int, measured: Floats) -> Floats:
        assert self.feedback is not None
        names = self.model.inputs
        outputs = dict(zip(self.model.outputs, measured.tolist(), strict=True))
        answer = self.feedback(sample * self.dt, outputs)
        try:
            ordered = [answer[name] for name in names] if hasattr(answer, "keys") else answer
            values = np.asarray(ordered, dtype=float).reshape(len(names))
        except (KeyError, TypeError, ValueError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise PolydiagError(
                f"At sample {sample} the feedback function returned {answer!r:.80}. It must return "
                f"a finite value for each of {list(names)}."
            )
        return values

    def log(self, inputs: Floats, outputs: Floats, hidden: Mapping[str, Floats]) -> pd.DataFrame:
        """Time, inputs and outputs; with `truth`, also the faults and the `hidden` signals."""
        model = self.model
        for sample in np.flatnonzero(~np.isfinite(outputs).all(axis=1))[:1]:
            raise PolydiagError(
                f"The simulation of {model.name!r} diverges at sample {sample}. Simulate fewer "
                "samples, or stabilize the plant by feedback."
            )
        columns = {"time": np.arange(self.samples) * self.dt}
        columns |= dict(zip([*model.inputs, *model.outputs], [*inputs.T, *outputs.T], strict=True))
        if self.truth:
            faults = dict(zip(model.faults, self.faults.T, strict=True))
            columns |= {k: v for k, v in (dict(hidden) | faults).items() if k not in columns}
        return pd.DataFrame(columns)


def columns_by_name(given: Any, names: Sequence[str], key: str) -> dict[str, Any]:
    """A mapping, DataFrame, array or single number as a mapping from names to values."""
    if given is None:
        return {}
    if isinstance(given, pd.DataFrame):
        if len(names) and not given.columns.isin(names).any():
            require_known(given.columns, names, f"name in {key}:")
        return {name: given[name] for name in names if name in given}
    if hasattr(given, "keys"):
        require_known(given.keys(), names, f"name in {key}:")
        return dict(given)
    array = _floats(given, key)
    if array.ndim == 1:
        array = array[:, None] if len(names) == 1 else array[None, :]
    if array.ndim and array.shape[1:] != (len(names),):
        raise PolydiagError(
            f"{key} has shape {np.shape(given)}, but needs a row per sample and a column for each "
            f"of {list(names)}."
        )
    return {name: array[:, i].squeeze() if array.ndim else array for i, name in enumerate(names)}


def signal_values(given: Any, samples: int, dt: float, where: str) -> Floats:
    """A constant, a value per sample, or a function of time, as a value per sample."""
    if callable(given):
        given = [given(sample * dt) for sample in range(samples)]
    values = _floats(given, where)
    if values.shape not in ((), (samples,)):
        raise PolydiagError(f"{where} has shape {values.shape}, but there are {samples} samples.")
    if not np.isfinite(values).all():
        raise PolydiagError(f"{where} holds NaN or infinity. Give finite values.")
    return np.broadcast_to(values, samples)


def _floats(given: Any, where: str) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise PolydiagError(f"{where} must hold numbers, not {given!r:.60}.") from None
