"""What happens during a simulation, whatever the kind of model: inputs, faults, noise."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known


@dataclass(frozen=True)
class Fault:
    """How a fault develops. Times are counted in samples.

    Parameters
    ----------
    size : float, optional
        The full magnitude; by default the model's `fault_sizes` entry.
    start, stop : int
        The first faulty sample, and the first that is healthy again.
    ramp : int
        Samples taken to grow to full size; 0 is a step.
    period : int, optional
        Makes the fault intermittent: present in the first half of each period.
    """

    size: float | None = None
    start: int = 0
    stop: int | None = None
    ramp: int = 0
    period: int | None = None

    def __post_init__(self) -> None:
        for key, least in (("start", 0), ("stop", self.start + 1), ("ramp", 0), ("period", 2)):
            value = getattr(self, key)
            if value is not None and (not isinstance(value, Integral) or value < least):
                raise PolydiagError(
                    f"A fault's {key} counts samples, so it must be a whole number of at least "
                    f"{least}, not {value!r}."
                )

    def profile(self, samples: int, typical_size: float = 1.0) -> Floats:
        """The fault's value at each sample."""
        age = np.arange(samples) - self.start
        shape = np.clip((age + 1) / max(self.ramp, 1), 0, 1)
        if self.period is not None:
            shape[age % self.period >= self.period / 2] = 0
        shape[samples if self.stop is None else self.stop :] = 0
        return shape * (typical_size if self.size is None else self.size)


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

    def input_values(self, default: Floats) -> Floats:
        """A column per input: the user's where given, else that of `default`."""
        return _merged(self.model.inputs, self.inputs, default, self.samples)

    def disturbance_values(self, default: Floats) -> Floats:
        return _merged(self.model.disturbances, self.disturbances, default, self.samples)

    def stabilizes(self, asked: bool | None) -> bool:
        """Whether an unstable plant gets state feedback: by default, unless inputs were given."""
        return not self.inputs if asked is None else asked

    def controlled(self, sample: int, measured: Floats) -> Floats:
        """The feedback function's inputs, for outputs measured just before they apply."""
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


def _merged(
    names: Sequence[str], given: Mapping[str, Floats], default: Floats, samples: int
) -> Floats:
    values = np.broadcast_to(default, (samples, len(names))).astype(float)
    for name, column in given.items():
        values[:, names.index(name)] = column
    return values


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
