"""Simulation of an `UncertainModel`, with its variables drawn inside the box or at its corners."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.progress import progress
from polydiag.algebra.multivariate import beside, stacked
from polydiag.models import UncertainModel
from polydiag.simulation._deviations import Deviations
from polydiag.simulation._regulator import stabilizing_gain
from polydiag.simulation._scenario import Scenario, columns_by_name, signal_values

_DRAWS = ("random", "extreme", "nominal")
_VALUES_AT_ONCE = 2**19


class Plant:
    """The discrete [[A, B], [C, D]] at points of the box, exact for a continuous model too.

    The columns are the states, inputs, disturbances and faults.
    """

    def __init__(self, model: UncertainModel, dt: float) -> None:
        top = beside(model.A, model.Bu, model.Bd, model.Bf)
        self.terms = stacked(top, beside(model.C, model.Du, model.Dd, model.Df)).terms
        self.states, self.hold = model.states, dt if model.dt is None and model.states else None

    def at(self, points: Floats) -> Floats:
        if self.hold is None:
            return self.terms.at(points)
        distinct, which = np.unique(points, axis=0, return_inverse=True)
        systems = self.terms.at(distinct)
        square = np.zeros((len(systems), systems.shape[2], systems.shape[2]))
        square[:, : self.states] = systems[:, : self.states] * self.hold
        # Balancing keeps the small entries accurate, where a plant's units differ widely.
        _, scale = balanced(np.abs(square).max(axis=0))
        ratios = scale / scale[:, None]
        systems[:, : self.states] = (scipy.linalg.expm(square * ratios) / ratios)[:, : self.states]
        return systems[which.ravel()]


def simulate_uncertain(
    model: UncertainModel,
    scenario: Scenario,
    *,
    uncertainty: str = "random",
    values: Any = None,
    stabilize: bool | None = None,
) -> pd.DataFrame:
    require_known([uncertainty], _DRAWS, "uncertainty")
    count, states, known = scenario.samples, model.states, len(model.inputs)
    points = _points(model, scenario, uncertainty, values)
    signals = Deviations(scenario, _noise(model, scenario, uncertainty))
    w, state, plant, gain = signals.w, signals.initial, Plant(model, scenario.dt), None
    if scenario.stabilizes(stabilize):
        centre = plant.at(np.zeros((1, len(model.variables))))[0, :states]
        gain = stabilizing_gain(centre[:, :states], centre[:, states : states + known])

    block = max(1, _VALUES_AT_ONCE // max(plant.terms.values[0].size, len(plant.terms.values)))
    with np.errstate(over="ignore", invalid="ignore"), progress("Simulating", count) as advance:
        for first in range(0, count, block):
            rows = slice(first, first + block)
            systems = plant.at(points[rows])
            if scenario.feedback is not None:
                x = _under_feedback(signals, systems, state, first)
            else:
                x = _states(systems[:, :states], gain, state, w[rows])
                if gain is not None:
                    signals.set_inputs(rows, signals.u[rows] - x[:-1] @ gain.T)
            causes = np.hstack([x[:-1], w[rows]])
            signals.y[rows] += np.einsum("nij,nj->ni", systems[:, states:], causes)
            state = x[-1]
            advance(len(systems))
    return signals.log(dict(zip(model.variables, points.T, strict=True)))


def _drawn(rng: np.random.Generator, shape: tuple[int, int], uncertainty: str) -> Floats:
    inside = rng.uniform(-1, 1, shape)
    if uncertainty == "extreme":
        return np.copysign(1.0, inside)
    return inside if uncertainty == "random" else np.zeros(shape)


def _points(model: UncertainModel, scenario: Scenario, uncertainty: str, values: Any) -> Floats:
    count = scenario.samples
    held = _drawn(scenario.rng("constant"), (1, len(model.constant)), uncertainty)
    moving = _drawn(scenario.rng("varying"), (count, len(model.varying)), uncertainty)
    points = np.hstack([np.repeat(held, count, axis=0), moving])
    for name, given in columns_by_name(values, model.variables, "values").items():
        column = signal_values(given, count, scenario.dt, f"values[{name!r}]")
        if np.abs(column).max() > 1:
            raise PolydiagError(
                f"values[{name!r}] leaves [-1, 1]. Give -1 for the low end and 1 for the high end."
            )
        if name in model.constant and np.ptp(column):
            raise PolydiagError(f"{name!r} is constant, so values[{name!r}] must be one number.")
        points[:, model.variables.index(name)] = column
    return points


def _noise(model: UncertainModel, scenario: Scenario, uncertainty: str) -> Floats:
    shape = scenario.samples, len(model.outputs)
    if model.noise.bound is None or not scenario.noise:
        return np.zeros(shape)
    draw = "extreme" if uncertainty == "extreme" else "random"
    return model.noise.bound * _drawn(scenario.rng("measurement"), shape, draw)


def _states(systems: Floats, gain: Floats | None, state: Floats, w: Floats) -> Floats:
    """The states at each sample and one more: a banded triangular system, so LAPACK can loop."""
    count, states = systems.shape[:2]
    if not states:
        return np.zeros((count + 1, 0))
    A, B = systems[:, :, :states], systems[:, :, states:]
    if gain is not None:
        A = A - B[:, :, : len(gain)] @ gain
    bands = np.zeros((count + 1, states, 2 * states))
    for column in range(states):
        bands[:-1, column, states - column : 2 * states - column] = -A[:, :, column]
    forcing = np.r_[state, np.einsum("nij,nj->ni", B, w).ravel()]
    x, _ = scipy.linalg.lapack.dtbtrs(bands.reshape(-1, 2 * states).T, forcing, uplo="L", diag="U")
    return x.reshape(count + 1, states)


def _under_feedback(signals: Deviations, systems: Floats, state: Floats, first: int) -> Floats:
    """The states, with the user's control written into `signals`."""
    x = [state]

    def response(sample: int, inputs: Floats) -> Floats:
        signals.set_inputs(sample, inputs)
        return systems[sample - first] @ np.r_[x[-1], signals.w[sample]]

    signals.scenario.close_loop(
        lambda sample, inputs: response(sample, inputs)[len(state) :] + signals.y[sample],
        lambda sample, inputs: x.append(response(sample, inputs)[: len(state)]),
        signals.u[first - 1] if first else signals.u0,
        range(first, first + len(systems)),
    )
    return np.array(x)
