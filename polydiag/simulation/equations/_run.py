"""Simulation of an `EquationModel`, with inputs held over each sample."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag._support.progress import progress
from polydiag.expressions import named_numbers
from polydiag.models import EquationModel
from polydiag.simulation._scenario import Scenario, columns_by_name, signal_values
from polydiag.simulation.equations._plant import MAX_SUBSTEPS, Plant
from polydiag.simulation.equations._starting_point import Point, points
from polydiag.solving import System

_CHUNK = 20_000


def simulate_equations(
    model: EquationModel, scenario: Scenario, *, unknowns: Any = None, stabilize: bool | None = None
) -> pd.DataFrame:
    """The log of one scenario.

    Parameters
    ----------
    unknowns : mapping, optional
        Signals for unknowns that the equations leave free, in the forms that inputs take.
    stabilize : bool, optional
        Whether to add state feedback to the inputs of a plant that is unstable where it starts.
        By default it is added unless the inputs are given.
    """
    count, dt = scenario.samples, scenario.dt
    given = columns_by_name(unknowns, model.unknowns, "unknowns")
    driven = {x: signal_values(value, count, dt, f"unknowns[{x!r}]") for x, value in given.items()}
    plant = _plant(model, tuple(driven))
    changed = named_numbers(scenario.initial, model.unknowns, "initial")
    settable = {*plant.free, *(state.name for state in plant.states)}
    if fixed := [name for name in changed if name not in settable]:
        raise PolydiagError(
            f"initial gives {listed(fixed)}, which the equations determine. It can set "
            f"{listed(sorted(settable)) or 'nothing'}."
        )
    stabilize = scenario.stabilizes(stabilize)
    signals = {**scenario.inputs, **scenario.disturbances, **driven}
    controlled = model.inputs if scenario.feedback else ()
    open_to_choice = set(plant.drivers) - signals.keys() - set(controlled)
    error = None
    for point in points(plant, model.initial | changed, dt, bool(open_to_choice)):
        rows = _rows(plant, scenario, point, signals)
        noise = model.noise.measurement(count, len(model.outputs), scenario.rng("measurement"))
        noise = scenario.noise * noise
        try:
            values = _run(plant, scenario, point, rows, noise, stabilize)
        except _Breakdown as breakdown:
            error = error or breakdown
            at_start, _ = plant.evaluate(point.start, rows[0, : len(plant.drivers)])
            if open_to_choice or not np.isfinite(at_start).all():
                continue
            break
        outputs, inner = np.hsplit(values, [len(model.outputs)])
        hidden = dict(zip(plant.drivers, rows.T, strict=False))
        hidden |= dict(zip(model.unknowns, inner.T, strict=False))
        return scenario.log(rows[:, : len(model.inputs)], outputs + noise, hidden)
    raise PolydiagError(str(error))


class _Breakdown(Exception):
    """The simulation left the region where the equations have a solution."""


@lru_cache(maxsize=8)
def _plant(model: EquationModel, driven: tuple[str, ...]) -> Plant:
    return Plant(System(model), driven)


def _rows(plant: Plant, scenario: Scenario, point: Point, given: dict[str, Floats]) -> Floats:
    model, count = scenario.model, scenario.samples
    drivers = point.signals(plant, count, scenario.rng("inputs"))
    for name, column in given.items():
        drivers[:, plant.drivers.index(name)] = column
    process = np.zeros((count, len(plant.states)))
    if scenario.noise and model.noise.Q is not None:
        pushes = model.noise.process(count, scenario.rng("process")) @ model.noise.Bv.T
        # Noise enters the highest derivative that is integrated.
        last = {plant.system.origin[state][0]: i for i, state in enumerate(plant.states)}
        for name, push in zip(model.states, pushes.T, strict=True):
            if name in last:
                process[:, last[name]] = push
    return np.hstack([drivers, scenario.faults, process, np.full((count, 1), scenario.dt)])


def _run(
    plant: Plant, scenario: Scenario, point: Point, rows: Floats, noise: Floats, stabilize: bool
) -> Floats:
    """The plant's outputs. Inputs that feedback chooses are written into `rows`."""
    memory, count, known = plant.memory(point.start), len(rows), len(scenario.model.inputs)
    values = np.empty((count, plant.runner.program.outputs))

    def run(start: int, chunk: Floats) -> Floats:
        results = _checked(plant, plant.runner.run(memory, chunk), start, scenario)
        values[start : start + len(chunk)] = results
        return results

    def measure(sample: int, inputs: Floats) -> Floats:
        standing = np.r_[inputs, rows[sample, known:-1], 0.0]  # a step of no time
        return run(sample, standing[None])[0, : noise.shape[1]] + noise[sample]

    def step(sample: int, inputs: Floats) -> None:
        rows[sample, :known] = inputs
        advance(len(run(sample, rows[sample : sample + 1])))

    with progress("Simulating", count) as advance:
        if scenario.feedback is not None:
            scenario.close_loop(measure, step, point.drivers[:known])
        elif stabilize and point.gain is not None:
            limits = plant.driver_ranges[:, :known]
            for sample in range(count):
                correction = point.gain @ (memory[: len(point.centre)] - point.centre)
                step(sample, np.clip(rows[sample, :known] - correction, *limits))
        else:
            for start in range(0, count, _CHUNK):
                advance(len(run(start, rows[start : start + _CHUNK])))
    return values


def _checked(plant: Plant, results: Floats, start: int, scenario: Scenario) -> Floats:
    model = scenario.model
    names = (*model.outputs, *model.unknowns)
    finite = np.isfinite(results[:, : len(names)])
    if finite.all():
        return results
    row = int(finite.all(axis=1).argmin())
    undefined = [name for name, good in zip(names, finite[row], strict=True) if not good]
    raise _Breakdown(
        f"The simulation of {model.name!r} breaks down at sample {start + row} (time "
        f"{(start + row) * scenario.dt:g}), where {listed(undefined, 6)} cannot be computed. The "
        "plant diverges, reaches a root of a negative or a division by zero, or needs over "
        f"{MAX_SUBSTEPS:,} steps a sample. Check the initial values and the inputs, or declare "
        "[ranges], within which states are held."
    )
