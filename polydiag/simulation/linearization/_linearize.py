"""`linearize`: the `LinearModel` of an `EquationModel` near a steady state.

The Jacobian gives J_x x + J_z z + J_w w = 0, for the states x, the inputs, disturbances and faults
w, and the rest z: the outputs, the other unknowns and the highest derivatives. Where J_z is
invertible, z = -J_z^-1 (J_x x + J_w w) holds A, B, C and D. Otherwise z stays, as algebraic states.
"""

from collections.abc import Mapping
from typing import Any

import flint
import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.balancing import equilibrated
from polydiag._support.errors import PolydiagError
from polydiag.expressions import EPSILON, named_numbers
from polydiag.models import EquationModel, LinearModel, Matrix, kind_of
from polydiag.simulation.linearization._slopes import Slopes
from polydiag.simulation.linearization._steady_state import steady_state
from polydiag.solving import System

_MOST_EQUATIONS = 500
_SINGULAR = 1e12


def linearize(model: EquationModel, point: Mapping[str, Any] | None = None) -> LinearModel:
    """The linear model near a steady state, which is found from what `point` gives.

    Parameters
    ----------
    point : mapping, optional
        Values of any inputs, outputs, unknowns or disturbances, such as ``{"pump": 2}`` or
        ``{"level": 1.5}``. What they leave open is taken from the model's `operating_point` and
        `initial`. Disturbances are otherwise zero.

    Returns
    -------
    LinearModel
        With the steady state as its `operating_point`, so that it reads the same logs.
        `descriptions` says what each state is. Equations that cannot be solved for the
        derivatives and the outputs give a descriptor model.
    """
    _require_equations(model)
    signals = [name for name in model.variables if name not in model.faults]
    system = System(model)
    system.require_written("linearized")
    slopes = Slopes(system)
    values = steady_state(slopes, named_numbers(point, signals, "point", model.parameters))
    jacobian = slopes.at(values)[1]
    for row, column in np.argwhere(~np.isfinite(jacobian))[:1]:
        raise PolydiagError(
            f"At this point {list(system.equations)[row]!r} has no finite slope in "
            f"{slopes.symbols[column].name!r}, as a square root has none at zero. Choose another."
        )
    matrices, states, pushed = _state_space(system, jacobian)
    if model.dt is not None:  # there der(x) is the forward difference
        matrices["A"] = matrices["E"] + model.dt * matrices["A"]
        matrices["B"], pushed = model.dt * matrices["B"], model.dt * pushed
    groups = {key: getattr(model, key) for key in ("inputs", "disturbances", "faults")}
    edges = np.cumsum([len(model.inputs), len(model.disturbances)])
    for letter in "BD":
        parts = np.hsplit(matrices.pop(letter), edges)
        matrices |= {letter + role: part for role, part in zip("udf", parts, strict=True)}
    steady = dict(zip(slopes.symbols, values.tolist(), strict=True))
    known = (*model.inputs, *model.outputs, *model.disturbances)
    labels = model._labels_of([*known, *model.faults])
    for number, state in enumerate(states, 1):
        if f"x{number}" not in (*known, *model.faults):
            labels["descriptions"][f"x{number}"] = f"{state.name} less {steady[state]:.6g}"
    noise = dict(vars(model.noise))
    if model.noise.Bv is not None:
        noise["Bv"] = pushed @ model.noise.Bv
    given: dict[str, Any] = {key: Matrix(value + 0.0, EPSILON) for key, value in matrices.items()}
    return LinearModel(
        **given, **groups, **labels, outputs=model.outputs, dt=model.exact_dt, name=model.name,
        noise=noise, fault_sizes=model.fault_sizes,
        operating_point={name: steady[model.variables[name]] for name in known},
    )  # fmt: skip


def _require_equations(model: Any) -> None:
    if kind_of(model) != "EquationModel":
        remedy = " Use model.nominal()." if kind_of(model) == "UncertainModel" else ""
        raise PolydiagError(
            f"linearize takes an EquationModel, not a {type(model).__name__}.{remedy}"
        )
    if len(model.equations) > _MOST_EQUATIONS:
        raise PolydiagError(
            f"{model.name!r} has {len(model.equations):,} equations, and the limit for "
            f"linearizing is {_MOST_EQUATIONS}. Split the model."
        )


def _state_space(system: System, jacobian: Floats) -> tuple[dict[str, Floats], list[Any], Floats]:
    """E, A, B, C and D; the symbol of each state; and where noise on `model.states` enters."""
    model, symbols = system.model, list(system.origin)
    unit = dict(zip(symbols, np.eye(len(symbols)), strict=True))

    def picking(chosen: list[Any]) -> Floats:
        return np.reshape([unit[symbol] for symbol in chosen], (-1, len(symbols)))

    driven = [model.variables[x] for x in (*model.inputs, *model.disturbances, *model.faults)]
    states = [symbol for chain in system.chains.values() for symbol in chain[:-1]]
    rest = [symbol for symbol in symbols if symbol not in {*states, *driven}]
    rates = picking([system.shifted(state, 1) for state in states])
    outputs = picking([model.variables[name] for name in model.outputs])
    # Noise enters the highest derivative that is integrated.
    pushed = picking(states) @ picking([system.chains[name][-2] for name in model.states]).T
    given = picking(states + driven).T
    is_explicit = {*states}.isdisjoint(driven)
    solved = _solved(jacobian @ picking(rest).T, jacobian @ given) if is_explicit else None
    if solved is not None:
        whole = given - picking(rest).T @ solved
        (A, B), (C, D) = (np.hsplit(rows @ whole, [len(states)]) for rows in (rates, outputs))
        return {"E": np.eye(len(states)), "A": A, "B": B, "C": C, "D": D}, states, pushed

    # Every symbol is a state, and the driven ones are tied to their signals.
    rows = np.vstack([rates, jacobian, -picking(driven)])
    extra = [(0, len(rows) - len(states)), (0, 0)]
    E, B = np.pad(picking(states), extra), np.eye(len(rows))[:, len(rows) - len(driven) :]
    D = np.zeros((len(outputs), len(driven)))
    return {"E": E, "A": rows, "B": B, "C": outputs, "D": D}, symbols, np.pad(pushed, extra)


def _solved(square: Floats, right: Floats) -> Floats | None:
    """In exact arithmetic, so that a zero stays zero. None where `square` has no inverse."""
    if len(square) != square.shape[1] or np.linalg.cond(equilibrated(square)) > _SINGULAR:
        return None
    exact: flint.fmpq_mat = Matrix(square).exact().solve(Matrix(right).exact())
    return np.array(exact.tolist(), dtype=float).reshape(right.shape)
