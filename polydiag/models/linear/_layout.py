"""Fits the matrices and names given for a linear model together, or says which one does not fit."""

from collections.abc import Mapping
from numbers import Number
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
_MOST_TRANSFER_ENTRIES = 50_000
_COARSEST = 0.01
_PREFIXES = {"inputs": "u", "outputs": "y", "disturbances": "d", "faults": "f"}
_FAULT_MATRICES = {"Bf", "Df", "Gf"}
_FAULT_SITES = {"actuators": ["inputs"], "sensors": ["outputs"], "all": ["inputs", "outputs"]}


class Layout(NamedTuple):
    matrices: dict[str, Matrix]
    names: dict[str, tuple[str, ...]]
    transfer: dict[str, sympy.ImmutableMatrix] | None
    rounding: float
    delays: Delays | None
    added: dict[str, str]  # the faults that are added to a signal, with its name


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
    sites = _fault_sites(given)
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
    if sites:
        names["faults"] += tuple(f"f_{name}" for site in sites for name in names[site])
    added = _added_faults(given, names, sites)
    stated = stated_delays(given, names, parameters)
    matrices = _with_faults(matrices, names, added)
    if is_transfer and stated and variable.name == "s":
        matrices, stated = _with_dead_time(matrices, names, stated, added, variable), {}
    values = table_of(given.get("parameters"), "parameters").values()
    rounding = max([*(matrix.rounding for matrix in matrices.values()), *map(rounding_of, values)])
    transfer = delays = None
    if is_transfer:
        if (entries := sum(G.entries.size for G in matrices.values())) > _MOST_TRANSFER_ENTRIES:
            raise PolydiagError(
                f"The transfer matrices have {entries:,} entries, and the limit is "
                f"{_MOST_TRANSFER_ENTRIES:,}. Give the model in state space."
            )
        transfer = {letter: matrix.symbolic() for letter, matrix in matrices.items()}
        if variable.name == "s" and any(has_dead_time(G, variable) for G in transfer.values()):
            matrices, delays = realize_delayed(transfer, variable, rounding)
        else:
            matrices = realize(transfer, variable, rounding)
    if stated:
        matrices, delays = delayed_state_space(matrices, names, stated, added)
        transfer = None
    if "precision" in given:
        rounding = _stated_precision(given["precision"])
        matrices = {letter: Matrix(matrix.entries, rounding) for letter, matrix in matrices.items()}
    return Layout(matrices, names, transfer, rounding, delays, added)


def _fault_sites(given: Mapping[str, Any]) -> list[str]:
    """The groups of signals that `faults` asks for by a word, where it names no fault."""
    faults = given.get("faults")
    words = [faults] if isinstance(faults, str) else faults
    if given.keys() & _FAULT_MATRICES:  # these have columns to name, so only the plain word counts
        return _FAULT_SITES.get(faults, []) if isinstance(faults, str) else []
    if not isinstance(words, list | tuple) or not all(isinstance(word, str) for word in words):
        return []
    spelt = {word.rstrip("s"): sites for word, sites in _FAULT_SITES.items()}
    found = [spelt.get(word.strip().casefold().rstrip("s")) for word in words]
    return sorted({site for sites in found for site in sites or ()}) if all(found) else []


def _added_faults(
    given: Mapping[str, Any], names: Mapping[str, tuple[str, ...]], sites: list[str]
) -> dict[str, str]:
    """With no matrix of faults, one named f_<signal> is added to that signal too."""
    if not given.keys() & _FAULT_MATRICES:
        sites = _FAULT_SITES["all"]
    signals = {f"f_{name}": name for site in sites for name in names[site]}
    return {fault: signals[fault] for fault in names["faults"] if fault in signals}


def _with_faults(
    matrices: dict[str, Matrix], names: Mapping[str, tuple[str, ...]], added: Mapping[str, str]
) -> dict[str, Matrix]:
    """With a column for each of the `added` faults: that of its input, or one on its output."""
    if not added:
        return matrices
    changed = {}
    for letter in matrices.keys() & _FAULT_MATRICES:
        own, inputs = matrices[letter], matrices[letter[0] + "u"]
        shape = own.shape[0], len(names["outputs"])
        sensors = Matrix(np.zeros(shape) if letter == "Bf" else np.eye(*shape))
        pool = side_by_side(inputs, sensors, own)
        place = {name: j for j, name in enumerate((*names["inputs"], *names["outputs"]))}
        first = inputs.shape[1] + shape[1]
        columns = [
            place[added[name]] if name in added else first + j
            for j, name in enumerate(names["faults"])
        ]
        changed[letter] = Matrix(pool.entries[:, columns], pool.rounding)
    return matrices | changed


def _with_dead_time(
    transfer: Mapping[str, Matrix],
    names: Mapping[str, tuple[str, ...]],
    delays: Mapping[str, Any],
    added: Mapping[str, str],
    s: sympy.Symbol,
) -> dict[str, Matrix]:
    def factor(output: str, signal: str) -> sympy.Expr:
        before = delays.get(signal, delays.get(added.get(signal, signal), 0))
        at_once = added.get(signal) == output and signal not in delays
        return sympy.S.One if at_once else sympy.exp(-s * (before + delays.get(output, 0)))

    delayed = {}
    for letter, G in transfer.items():
        factors = [[factor(y, w) for w in names[TRANSFER[letter][1]]] for y in names["outputs"]]
        delayed[letter] = Matrix(G.expressions() * np.array(factors, object), G.rounding)
    return delayed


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
    # As in MATLAB, a bare 0 is a zero matrix of any size.
    zeros = [key for key in axes if key != "E" and _is_bare_zero(given.get(key))]
    for letter, (rows, columns) in axes.items():
        if letter not in given or letter in zeros:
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
    sizes = {axis: 1 for letter in zeros for axis in axes[letter]} | sizes
    sizes = {axis: sizes.get(axis, 0) for pair in axes.values() for axis in pair}
    for letter, (rows, columns) in axes.items():
        default = np.eye(sizes[rows]) if letter == "E" else np.zeros((sizes[rows], sizes[columns]))
        matrices.setdefault(letter, Matrix(default))
    return matrices, sizes


def _is_bare_zero(given: Any) -> bool:
    return (
        given.strip() == "0" if isinstance(given, str) else isinstance(given, Number) and not given
    )


def _make_square(sizes: dict[str, int], sources: dict[str, str]) -> None:
    for known, other in (("equations", "states"), ("states", "equations")):
        if known in sizes:
            sources.setdefault(other, sources[known])
            if sizes.setdefault(other, sizes[known]) != sizes[known]:
                raise PolydiagError(
                    f"A has shape {sizes['equations']} by {sizes['states']}, but must be square "
                    "unless E is given."
                )
