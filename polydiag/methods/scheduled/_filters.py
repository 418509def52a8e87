"""The numbers and the program that make the scheduled filters of a model.

A parameter that moves smoothly acts over step k much as its value halfway does, which is

    p(k) + minmod(p(k) - p(k - 1), p(k - 1) - p(k - 2)) / 2.

minmod is the smaller of two steps in one direction, and otherwise 0, so a lone jump stays a jump.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError
from polydiag.commissioning import known_signals
from polydiag.diagnosis.generators import ScheduledFilters
from polydiag.methods.linear.filters import Target
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.models import LinearModel, sampled_form
from polydiag.programs import (
    Builder,
    Program,
    Statement,
    Value,
    apply,
    assign,
    input_slot,
    output_slot,
    product,
    total,
    where,
)
from polydiag.solving import Lowering

_MEMORY, _AVERAGED = 100, 8  # samples: of the state's estimate, and of the residuals


def step_of(name: str) -> sympy.Symbol:
    """In `program_of`, by how much a parameter has moved since the last sample."""
    return sympy.Symbol(f"step of {name}")


def _halfway(name: str) -> sympy.Symbol:
    return sympy.Symbol(f"{name} halfway")


def program_of(schedule: Schedule, expressions: Sequence[sympy.Expr]) -> Program:
    """From the scheduled parameters to these expressions' values."""
    builder, slots = Builder(), {name: input_slot(k) for k, name in enumerate(schedule.names)}
    body: list[Statement] = []
    values: dict[sympy.Symbol, Value] = {x: slots[x.name] for x in schedule.model.symbols}
    used = set().union(*(expression.free_symbols for expression in expressions))
    for name, now in slots.items():
        if used & {step_of(name), _halfway(name)}:
            begun, before, earlier = builder.memory(), builder.memory(), builder.memory()
            step = builder.kept(where(begun, total([now, apply("negate", before)]), 0.0), body)
            rising, falling = (apply(one, step, earlier) for one in ("min", "max"))
            slope = total([apply("max", rising, 0), apply("min", falling, 0)])
            values[_halfway(name)] = builder.kept(total([now, product([0.5, slope])]), body)
            values[step_of(name)] = step
            body += [
                assign(begun, apply("finite", now)),
                assign(before, now),
                assign(earlier, step),
            ]
    lowered = Lowering(builder, (), values, body)
    for k, expression in enumerate(expressions):
        value = lowered(expression)
        body.append(assign(output_slot(k), value))
    return builder.finish(len(slots), len(expressions), body)


def _plant(model: LinearModel, R: Floats) -> sympy.Matrix:
    """[A, Bu, Bd, Bf, process noise, 0; C, Du, Dd, Df, 0, sensor noise], with E solved for."""
    noise, states = model.noise, model.states
    process = np.zeros((states, 0))
    if noise.Q is not None and noise.Bv is not None:
        process = noise.Bv @ square_root(noise.Q)
    noises = scipy.linalg.block_diag(process, square_root(R))
    noises = sympy.Matrix(*noises.shape, noises.ravel())
    top = sympy.Matrix.hstack(*map(model.symbolic, ("A", "Bu", "Bd", "Bf")), noises[:states, :])
    bottom = sympy.Matrix.hstack(*map(model.symbolic, ("C", "Du", "Dd", "Df")), noises[states:, :])
    return (model.symbolic("E").LUsolve(top) if model.is_descriptor else top).col_join(bottom)


def _require_explicit(frozen: LinearModel) -> None:
    if frozen.is_descriptor and np.linalg.matrix_rank(frozen.E) < max(frozen.E.shape):
        raise PolydiagError(
            f"This design needs an E that can be inverted, and that of {frozen.name!r} cannot. "
            "Eliminate its algebraic equations, or write it as an EquationModel."
        )


def _units(frozen: LinearModel, dt: float | None, R: Floats) -> tuple[Floats, Floats, Floats]:
    """How much of each unknown signal, and of each state, it takes to show above the noise.

    For the states that is within a few samples, and then within the filters' memory.
    """
    A, B, C, (D, *_), to_state = sampled_form(frozen, dt or 1.0)
    A = A / np.abs(np.linalg.eigvals(A)).max(initial=1)
    whiten = np.linalg.inv(np.linalg.cholesky(R))
    seen = [whiten @ C]
    while len(seen) < max(_MEMORY, len(A)):
        seen.append(seen[-1] @ A)
    soon, own = np.vstack(seen[: len(A) + 1]), to_state
    sizes = (
        np.linalg.norm(M, axis=0)
        for M in (np.vstack([whiten @ D, soon @ B]), soon @ own, np.vstack(seen) @ own)
    )
    signals, first, lasting = (1 / np.where(size > 0, size, np.inf) for size in sizes)
    return signals[len(frozen.inputs) :], first, lasting / np.sqrt(_MEMORY)


def scheduled_filters(
    schedule: Schedule,
    targets: Sequence[Target],
    dt: float | None,
    R: Floats,
    *,
    smooth: bool = False,
) -> ScheduledFilters:
    """A residual for each target and output. `R` is the sensors' noise, and is definite."""
    model, frozen = schedule.model, schedule.model.substitute(schedule.points[0])
    _require_explicit(frozen)
    plant, (units, first, drift) = _plant(model, R), _units(frozen, dt, R)
    varying = [place for place, entry in plant.todok().items() if entry.free_symbols]
    varying = varying or [(0, 0)]  # a program must give something
    ahead = {x: _halfway(x.name) for x in model.symbols if smooth}
    entries = [plant[i, j].xreplace(ahead if i < model.states else {}) for i, j in varying]
    program = program_of(schedule, entries)
    unknowns = plant.cols - model.states - len(model.inputs)
    causes = (*model.disturbances, *model.faults)
    decoupled = np.zeros((len(targets), unknowns))
    decoupled[:, : len(causes)] = [
        [name in model.disturbances or name in target.blind for name in causes]
        for target in targets
    ]
    deviations = np.ones(decoupled.shape)
    deviations[:, : len(causes)] = decoupled[:, : len(causes)] * units[: len(causes)]
    signals, offset = known_signals(model)
    names = [f"r{k}_{y}" for k in range(1, len(targets) + 1) for y in model.outputs]
    rows, columns = np.transpose(varying)
    values = {
        "states": model.states,
        "outputs": len(model.outputs),
        "inputs": len(model.inputs),
        "parameters": len(schedule.names),
        "unknowns": unknowns,
        "filters": len(targets),
        "varying": len(varying),
        "slots": program.memory,
        "result_count": len(names),
        "nominal": np.reshape([0 if x.free_symbols else float(x) for x in plant], plant.shape),
        "rows": rows,
        "columns": columns,
        "coefficients": program,
        "hold": 0.0 if model.dt or dt is None else dt,
        "offset": np.pad(offset, (0, len(schedule.names))),
        "deviations": deviations,
        "decoupled": decoupled,
        "first": first,
        "drift": drift,
        "fading": np.exp(-1 / _AVERAGED),
    }
    states = len(targets) * (model.states + len(model.outputs))
    return ScheduledFilters((*signals, *schedule.names), tuple(names), values, states)
