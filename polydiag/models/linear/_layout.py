"""Fits the matrices and names given for a linear model together, or says which one does not fit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError
from polydiag._support.names import numbered, signal_names
from polydiag.expressions import EPSILON, Names, real_number, rounding_of, table_of
from polydiag.models._matrix import Matrix, read_matrix, side_by_side
from polydiag.models.linear._delays import (
    Delays,
    delayed_state_space,
    has_dead_time,
    realize_delayed,
    stated_delays,
)
from polydiag.models.linear._realization import realize

# What the rows and the columns of each matrix stand for.
STATE_SPACE = {
    "A": ("equations", "states"),
    "E": ("equations", "states"),
    "C": ("outputs", "states"),
    "Bu": ("equations", "inputs"),
    "Bd": ("equations", "disturbances"),
    "Bf": ("equations", "faults"),
    "Du": ("outputs", "inputs"),
    "Dd": ("outputs", "disturbances"),
    "Df": ("outputs", "faults"),
}
TRANSFER = {
    "Gu": ("outputs", "inputs"),
    "Gd": ("outputs", "disturbances"),
    "Gf": ("outputs", "faults"),
}
_COARSEST = 0.01
_PREFIXES = {"inputs": "u", "outputs": "y", "disturbances": "d", "faults": "f"}
_FAULT_SITES = {"actuators": ["inputs"], "sensors": ["outputs"], "all": ["inputs", "outputs"]}


class Layout(NamedTuple):
    matrices: dict[str, Matrix]
    names: dict[str, tuple[str, ...]]
    transfer: dict[str, sympy.ImmutableMatrix] | None
    rounding: float
    delays: Delays | None


def lay_out(given: Mapping[str, Any], parameters: Names, variable: sympy.Symbol) -> Layout:
    """Complete state-space matrices and signal names from a constructor's arguments.

    With dead time, the matrices are those of the core that `delays` surround.
    """
    is_transfer = bool(given.keys() & TRANSFER.keys())
    if is_transfer:
        for letter in sorted(given.keys() & STATE_SPACE.keys()):
            raise PolydiagError(f"{letter} is given beside transfer matrices. Use one form only.")
        if variable.name in parameters:
            raise PolydiagError(f"The parameter {variable.name!r} hides the variable. Rename it.")
    faults = given.get("faults")
    sites = _FAULT_SITES.get(faults, []) if isinstance(faults, str) else []
    names = {
        key: signal_names(given[key], key)
        for key in _PREFIXES
        if key in given and not (key == "faults" and sites)
    }
    scope = {**parameters, variable.name: variable} if is_transfer else parameters
    matrices, sizes = _read_all(given, TRANSFER if is_transfer else STATE_SPACE, names, scope)
    names = {key: names.get(key) or numbered(_PREFIXES[key], sizes[key]) for key in _PREFIXES}
    if not names["outputs"]:
        raise PolydiagError("The model has no outputs. Give C, or the transfer matrix Gu.")
    stated = stated_delays(given, names, parameters)
    if is_transfer and stated and variable.name == "s":
        matrices, stated = _with_dead_time(matrices, names, stated, variable), {}
    for site in sites:
        _add_faults(matrices, site)
        names["faults"] += tuple(f"f_{name}" for name in names[site])
    values = table_of(given.get("parameters"), "parameters").values()
    rounding = max([*(matrix.rounding for matrix in matrices.values()), *map(rounding_of, values)])
    transfer = delays = None
    if is_transfer:
        transfer = {letter: matrix.symbolic() for letter, matrix in matrices.items()}
        if variable.name == "s" and any(has_dead_time(G, variable) for G in transfer.values()):
            matrices, delays = realize_delayed(transfer, variable, rounding)
        else:
            matrices = realize(transfer, variable, rounding)
    if stated:
        matrices, delays = delayed_state_space(matrices, names, stated, "inputs" in sites)
        transfer = None
    if "precision" in given:
        rounding = _stated_precision(given["precision"])
        matrices = {letter: Matrix(matrix.entries, rounding) for letter, matrix in matrices.items()}
    return Layout(matrices, names, transfer, rounding, delays)


def _with_dead_time(
    transfer: Mapping[str, Matrix],
    names: Mapping[str, tuple[str, ...]],
    delays: Mapping[str, Any],
    s: sympy.Symbol,
) -> dict[str, Matrix]:
    def factors(axis: str) -> np.ndarray:
        return np.array([sympy.exp(-s * delays.get(name, 0)) for name in names[axis]], object)

    return {
        letter: Matrix(G.expressions() * np.outer(*map(factors, TRANSFER[letter])), G.rounding)
        for letter, G in transfer.items()
    }


def _stated_precision(given: Any) -> float:
    precision = real_number(given, "precision")
    if not 0 <= precision <= _COARSEST:
        raise PolydiagError(
            f"precision is the relative error of the numbers, such as 1e-9, from 0 (exact) to "
            f"{_COARSEST}; not {precision:g}. For larger errors, give parameters as [low, high]."
        )
    return precision and max(precision, EPSILON)


def _read_all(
    given: Mapping[str, Any],
    axes: Mapping[str, tuple[str, str]],
    names: Mapping[str, tuple[str, ...]],
    scope: Names,
) -> tuple[dict[str, Matrix], dict[str, int]]:
    sizes = {key: len(group) for key, group in names.items()}
    sources = {key: f"{key} lists {size}" for key, size in sizes.items()}
    matrices = {}
    for letter, (rows, columns) in axes.items():
        if letter not in given:
            continue
        is_column = sizes.get(rows, 1) != 1 and letter != "C"
        matrix = read_matrix(given[letter], letter, scope, flat="column" if is_column else "row")
        if not matrix.entries.size:
            continue
        for axis, size, part in zip(
            (rows, columns), matrix.shape, ("rows", "columns"), strict=True
        ):
            sources.setdefault(axis, f"{letter} has {size} {part}")
            if sizes.setdefault(axis, size) != size:
                raise PolydiagError(
                    f"{letter} has shape {matrix.shape[0]} by {matrix.shape[1]}, but needs "
                    f"{sizes[axis]} {part}, one for each of the {axis}, since {sources[axis]}."
                )
        matrices[letter] = matrix
        if "E" not in given and (letter == "A" or "A" not in given):
            _make_square(sizes, sources)
    sizes = {axis: sizes.get(axis, 0) for pair in axes.values() for axis in pair}
    for letter, (rows, columns) in axes.items():
        default = np.eye(sizes[rows]) if letter == "E" else np.zeros((sizes[rows], sizes[columns]))
        matrices.setdefault(letter, Matrix(default))
    return matrices, sizes


def _make_square(sizes: dict[str, int], sources: dict[str, str]) -> None:
    for known, other in (("equations", "states"), ("states", "equations")):
        if known in sizes:
            sources.setdefault(other, sources[known])
            if sizes.setdefault(other, sizes[known]) != sizes[known]:
                raise PolydiagError(
                    f"A has shape {sizes['equations']} by {sizes['states']}, but must be square "
                    "unless E is given."
                )


def _add_faults(matrices: dict[str, Matrix], site: str) -> None:
    for letter in matrices.keys() & {"Bf", "Df", "Gf"}:
        if site == "inputs":
            added = matrices[letter[0] + "u"]
        elif letter == "Bf":
            added = Matrix(np.zeros((matrices["A"].shape[0], matrices["C"].shape[0])))
        else:
            added = Matrix(np.eye(matrices[letter].shape[0]))
        matrices[letter] = side_by_side(matrices[letter], added)
