"""Simulation of an `UncertainModel`, with its variables drawn inside the box or at its corners."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.progress import progress
from polydiag.algebra.multivariate import beside, stacked
from polydiag.simulation._linear import stabilizing_gain
from polydiag.simulation._scenario import Scenario, columns_by_name, signal_values

if TYPE_CHECKING:
    from polydiag.models import UncertainModel

_DRAWS = ("random", "extreme", "nominal")
_VALUES_AT_ONCE = 2**19


class Plant:
    """The discrete [[A, B], [C, D]] at points of the box, exact for a continuous model too.

    The columns are the states, inputs, disturbances and faults.
    """

    def __init__(self, model: "UncertainModel", dt: float) -> None:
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
        _, (scale, _) = scipy.linalg.matrix_balance(
            np.abs(square).max(axis=0), permute=False, separate=True
        )
        ratios = scale / scale[:, None]
        systems[:, : self.states] = (scipy.linalg.expm(square * ratios) / ratios)[:, : self.states]
        return systems[which.ravel()]


def simulate_uncertain(
    model: "UncertainModel",
    scenario: Scenario,
    *,
    uncertainty: str = "random",
    values: Any = None,
    stabilize: bool | None = None,
) -> pd.DataFrame:
    require_known([uncertainty], _DRAWS, "uncertainty")
    count, states, known = scenario.samples, model.states, len(model.inputs)
    u0, y0, d0 = (
        np.array([model.operating_point[name] for name in names])
        for names in (model.inputs, model.outputs, model.disturbances)
    )
    u = scenario.input_values(u0 + scenario.rng("inputs").standard_normal((count, known)))
    d = scenario.disturbance_values(d0 + scenario.rng("d").standard_normal((count, len(d0))))
    points = _points(model, scenario, uncertainty, values)
    y = y0 + _noise(model, scenario, uncertainty)
    w = np.hstack([u - u0, d - d0, scenario.faults])
    state, plant = _initial_state(model, scenario.initial), Plant(model, scenario.dt)
    centre = plant.at(np.zeros((1, len(model.variables))))[0, :states]
    free = scenario.stabilizes(stabilize) and scenario.feedback is None
    gain = (
        stabilizing_gain(centre[:, :states], centre[:, states : states + known]) if free else None
    )

    block = max(1, _VALUES_AT_ONCE // max(plant.terms.values[0].size, len(plant.terms.values)))
    with np.errstate(over="ignore", invalid="ignore"), progress("Simulating", count) as advance:
        for first in range(0, count, block):
            rows = slice(first, first + block)
            systems = plant.at(points[rows])
            if scenario.feedback is not None:
                x = _under_feedback(scenario, systems, state, first, (w, u, y), u0)
            else:
                x = _states(systems[:, :states], gain, state, w[rows])
                if gain is not None:
                    w[rows, :known] -= x[:-1] @ gain.T
                    u[rows] = u0 + w[rows, :known]
            y[rows] += np.einsum("nij,nj->ni", systems[:, states:], np.hstack([x[:-1], w[rows]]))
            state = x[-1]
            advance(len(systems))
    hidden = zip([*model.disturbances, *model.variables], [*d.T, *points.T], strict=True)
    return scenario.log(u, y, dict(hidden))


def _drawn(rng: np.random.Generator, shape: tuple[int, int], uncertainty: str) -> Floats:
    inside = rng.uniform(-1, 1, shape)
    if uncertainty == "extreme":
        return np.copysign(1.0, inside)
    return inside if uncertainty == "random" else np.zeros(shape)


def _points(model: "UncertainModel", scenario: Scenario, uncertainty: str, values: Any) -> Floats:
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


def _noise(model: "UncertainModel", scenario: Scenario, uncertainty: str) -> Floats:
    shape = scenario.samples, len(model.outputs)
    if model.noise.bound is None or not scenario.noise:
        return np.zeros(shape)
    draw = "extreme" if uncertainty == "extreme" else "random"
    return model.noise.bound * _drawn(scenario.rng("measurement"), shape, draw)


def _initial_state(model: "UncertainModel", initial: Any) -> Floats:
    if initial is not None:
        merged = model.initial | initial if isinstance(initial, dict) else initial
        model = model.replace(initial=merged)
    return np.array(list(model.initial.values()))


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


def _under_feedback(
    scenario: Scenario,
    systems: Floats,
    state: Floats,
    first: int,
    signals: tuple[Floats, Floats, Floats],
    u0: Floats,
) -> Floats:
    """The states, with the user's control written into the drive and the inputs of `signals`."""
    (w, u, offset), states, known = signals, len(state), len(u0)
    x = [state]
    for sample, system in enumerate(systems, first):
        w[sample, :known] = w[sample - 1, :known] if sample else 0
        measured = system[states:] @ np.r_[x[-1], w[sample]] + offset[sample]
        u[sample] = scenario.controlled(sample, measured)
        w[sample, :known] = u[sample] - u0
        x.append(system[:states] @ np.r_[x[-1], w[sample]])
    return np.array(x)
