"""What linear and nonlinear plants share: their parameters, and the order of their arguments."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.plants._dead_time import lags_to_meet

PARAMETER_DOUBT = 0.1  # how far off a model is taken to be, until a log says that it is more
_GAIN_DOUBT, _TIMING_DOUBT = 0.02, 0.3
_NEARLY_IN_TIME, _STILL_MOVING = 0.25, 0.75  # samples; an input that moves on seems early
GROUPS = ("parameters", "inputs", "disturbances", "colours", "states", "faults", "changes")


class Unsuited(PolydiagError):
    """Kalman filters cannot follow this model."""


class Parameter(NamedTuple):
    """`doubt` is the prior's standard deviation: of the logarithm if `relative`, else of the value.

    The `kind` is "parameter", "operating point", "offset", "gain" or "timing".
    """

    name: str
    kind: str
    value: float
    doubt: float
    relative: bool = False


class Wiring(NamedTuple):
    """Each argument of a plant is origin + scale * point[column]. `one` is the column of the 1."""

    origin: Floats
    scale: Floats
    column: Indices
    one: int
    output_centre: Floats
    output_unit: Floats


class Plant(ABC):
    """A sample's outputs and the next states, from the arguments in `GROUPS`.

    A colour is the part of a sensor's noise that lasts. A change is an input's last value but one,
    less its last: a share of it, the input's timing, stands for an actuator that lags (positive)
    or an input that goes on moving between samples (negative). Whole samples of timing and of
    dead time are not the plant's: its signals are read with `lags`.
    """

    is_linear: ClassVar[bool]
    parameters: list[Parameter]
    states: tuple[str, ...]
    disturbances: tuple[str, ...]
    start: Floats  # of the disturbances and the states
    ranges: Floats  # of the states, as rows low and high
    noise_paths: Floats  # a row for each source of the model's process noise, over the states
    substeps = 0
    has_models_states: bool
    has_nominal_point = True  # False where the operating point was taken from a log

    def __init__(self, model: Any, dt: float) -> None:
        self.model, self.dt = model, dt
        self.outputs, self.inputs, self.faults = model.outputs, model.inputs, model.faults
        self.signals = (*self.outputs, *self.inputs)
        self.notes: list[str] = []
        self._timed: list[int] = []
        # The model's, in whole samples: of the outputs, inputs, disturbances and faults.
        self.dead_times = np.zeros(len(self.signals + model.disturbances + self.faults), int)

    @property
    def nominal(self) -> Floats:
        return np.array([parameter.value for parameter in self.parameters])

    def doubts(self, values: Floats) -> Floats:
        """The prior's standard deviations at these values of the first parameters."""
        pairs = zip(self.parameters, values, strict=False)
        return np.array([p.doubt * (abs(x) if p.relative else 1) for p, x in pairs])

    def span(self, group: str) -> slice:
        """Where a group stands among the arguments."""
        others = {"colours": self.outputs, "changes": self.inputs}
        sizes = [len(others[key] if key in others else getattr(self, key)) for key in GROUPS]
        first = sum(sizes[: GROUPS.index(group)])
        return slice(first, first + sizes[GROUPS.index(group)])

    def of_kind(self, kind: str) -> list[int]:
        return [index for index, parameter in enumerate(self.parameters) if parameter.kind == kind]

    def gains_and_timings(self, timed: Mapping[str, float]) -> list[Parameter]:
        """`timed` gives signals their dead time in samples, which is as doubtful as a parameter."""
        self._timed = [self.signals.index(name) for name in timed]
        doubts = {name: max(_TIMING_DOUBT, PARAMETER_DOUBT * late) for name, late in timed.items()}
        return [
            *(Parameter(f"gain of {y}", "gain", 1.0, _GAIN_DOUBT) for y in self.outputs),
            *(Parameter(f"timing of {name}", "timing", 0.0, doubts[name]) for name in timed),
        ]

    def lateness(self, values: Floats) -> Floats:
        """How many samples later than in the model each signal acts, or shows."""
        late = np.zeros(len(self.signals))
        late[self._timed] = values[self.of_kind("timing")]
        return late

    def whole_lateness(self, values: Floats) -> Indices:
        """The part of that which is had by reading the log late. The rest is interpolated."""
        outputs, inputs = np.split(self.lateness(values), [len(self.outputs)])
        # Near the model's own timing the rest is extrapolated, so that no step is taken there.
        outputs[(outputs > 0) & (outputs < _NEARLY_IN_TIME)] = 0
        inputs[(inputs < 0) & (inputs > -_STILL_MOVING)] = 0
        return np.r_[np.ceil(outputs), np.floor(inputs)].astype(int)

    def lags(self, values: Floats, *, of_faults: bool = False) -> Indices:
        """How many samples late each signal is read, so that all meet; or each fault is felt."""
        count, late = len(self.signals), self.dead_times.copy()
        late[:count] += self.whole_lateness(values)
        lags = lags_to_meet(late, len(self.outputs), count)
        if of_faults:
            return lags[count + len(self.model.disturbances) :][: len(self.faults)]
        return lags[:count]

    @property
    def filling(self) -> int:
        """The samples that fill the buffers for the model's own dead time."""
        return int(self.lags(self.nominal).max())

    @abstractmethod
    def kernel_values(self, wiring: Wiring) -> dict[str, Any]:
        """What the plant's own part of a kernel needs."""

    @abstractmethod
    def model_at(self, values: Floats) -> Any:
        """The model with these values of the parameters. Only dead time can hold the timings."""


def sensor_noise(model: Any, rows: Floats | None) -> Floats:
    """Each sensor's standard deviation: the model's, or else as second differences show it."""
    noise, count = model.noise, len(model.outputs)
    stated = np.zeros(count) if noise.bound is None else noise.bound / np.sqrt(3)
    stated = stated if noise.R is None else np.sqrt(np.diag(noise.R))
    if rows is None:
        return np.where(stated > 0, stated, 1e-6 * (stated.max() or 1.0))
    least = 1e-7 * np.fmax.reduce(np.abs(rows[:, :count]), axis=0, initial=1e-6)
    return np.where(stated > 0, stated, np.maximum(roughness(rows[:, :count]), least))


def roughness(rows: Floats) -> Floats:
    """Each column's noise, as a standard deviation, from its second differences."""
    bends = (np.abs(np.diff(column[np.isfinite(column)], 2)) for column in rows.T)
    return np.array([np.quantile(x, 0.8) if len(x) else 0.0 for x in bends]) / (1.28 * np.sqrt(6))
