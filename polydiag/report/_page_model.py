"""A model and its relations as plain text and cells, for the report."""

from typing import Any

import numpy as np
from sympy import Float, Rational, sstr

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis import Diagnoser
from polydiag.methods.linear.relations import parity_basis
from polydiag.models import STATE_SPACE, kind_of

_MOST_ENTRIES = 150
_MOST_STATES_FOR_RELATIONS = 60


def signal_groups(model: Any) -> dict[str, tuple[str, ...]]:
    keys = ("inputs", "outputs", "disturbances", "unknowns", "faults", "varying", "constant")
    return {key: getattr(model, key) for key in keys if getattr(model, key, ())}


def definitions(model: Any) -> dict[str, Any]:
    """Equations by name, and matrices by letter; a matrix too large to read is given its shape."""
    kind = kind_of(model)
    equations, matrices = {}, {}
    if kind == "EquationModel":
        for name, variables in model.structure.items():
            sides = model.equations.get(name, ())
            equations[name] = " = ".join(map(_text, sides)) or f"involves {', '.join(variables)}"
    elif getattr(model, "transfer", None):
        matrices = dict(model.transfer)
    elif kind == "LinearModel" and model.has_delays:
        matrices = {letter: getattr(model.delays.core, letter) for letter in ("A", "Bu", "C", "Du")}
    elif kind == "LinearModel":
        letters = [letter for letter in STATE_SPACE if letter != "E" or model.is_descriptor]
        view = model.symbolic if model.symbols else lambda letter: getattr(model, letter)
        matrices = {letter: view(letter) for letter in letters}
    else:
        matrices = {key: getattr(model, key).to_sympy() for key in STATE_SPACE if key != "E"}
    matrices |= {
        f"noise {key}": np.atleast_2d(m) for key, m in vars(model.noise).items() if m is not None
    }
    arrays = {letter: np.array(matrix) for letter, matrix in matrices.items()}
    parameters = {name: _text(value) for name, value in model.parameters.items()}
    for key in ("input_delays", "output_delays"):
        if model.arguments.get(key) is not None:
            parameters[key] = str(model.arguments[key])
    intervals = getattr(model, "intervals", {})
    return {
        "parameters": parameters | {k: f"[{a:g}, {b:g}]" for k, (a, b) in intervals.items()},
        "equations": equations,
        "matrices": {
            letter: _cells(array) for letter, array in arrays.items() if (array != 0).any()
        },
    }


def _cells(array: np.ndarray) -> list[list[str]]:
    if array.size > _MOST_ENTRIES:
        rows, columns = array.shape
        return [[f"{rows} by {columns}, {np.count_nonzero(array)} entries not zero"]]
    return [[_text(entry) for entry in row] for row in array]


def _text(value: Any) -> str:
    if isinstance(value, float) or getattr(value, "is_number", False):
        return f"{float(value):.6g}"
    decimals = {x: Float(x, 6) for x in value.atoms(Rational) if x.q > 2}
    return sstr(value.xreplace(decimals), full_prec=False).replace("**", "^")


def relations(model: Any, diagnoser: Diagnoser | None) -> dict[str, list[str]]:
    """Under a heading each: what the residuals evaluate, and the model's own least relations."""
    found = {}
    if diagnoser is not None and diagnoser.details.get("relations"):
        found["What the residuals evaluate"] = [str(r) for r in diagnoser.details["relations"]]
    is_plain = kind_of(model) == "LinearModel" and not model.has_delays
    if is_plain and model.states <= _MOST_STATES_FOR_RELATIONS:
        try:
            lines = str(parity_basis(model)).splitlines()
        except PolydiagError as error:
            lines = [str(error)]
        found["A minimal basis of all relations"] = lines
    return found
