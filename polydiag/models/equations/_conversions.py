"""Keywords for `EquationModel`, from incidence matrices, toolbox dictionaries and other models."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from polydiag._support.errors import PolydiagError, require_known, warn
from polydiag._support.names import numbered, signal_names, unused_name
from polydiag.expressions import exact_value, real_number, table_of
from polydiag.models._kinds import as_model, kind_of
from polydiag.models.equations._terms import der

_STATE, _RATE = 2, 3  # how an incidence matrix marks the two variables of a derivative equation
Keywords = dict[str, Any]


def incidence_keywords(X: Any, F: Any, Z: Any, names: Mapping[str, Any]) -> Keywords:
    """`names` may hold equations, unknowns, faults, known and inputs."""
    count = len(_marks(X, "X", None))
    blocks, columns = [], {}
    for given, letter, key in ((X, "X", "unknowns"), (F, "F", "faults"), (Z, "Z", "known")):
        blocks.append(_marks(given, letter, count))
        axis = getattr(given, "columns", None)
        columns[key] = _labels(names.get(key), axis, key, letter.lower(), blocks[-1].shape[1])
    labels = _labels(names.get("equations"), getattr(X, "index", None), "equations", "e", count)
    variables = np.array([name for group in columns.values() for name in group], dtype=object)
    equations: dict[str, Any] = {}
    for label, row in zip(labels, np.hstack(blocks), strict=True):
        if row.max(initial=0) <= 1:
            equations[label] = {"structure": list(variables[row > 0])}
        elif sorted(row[row > 0]) == [_STATE, _RATE]:
            pair = [*variables[row == _RATE], *variables[row == _STATE]]
            equations[label] = {"derivatives": pair}
        else:
            raise PolydiagError(
                f"Equation {label!r}: a row that marks a derivative holds one 3 (dx), one 2 (x) "
                "and nothing else. Mark other variables with 1."
            )
    known = _split(columns.pop("known"), names.get("inputs"))
    return {"equations": equations, **columns, **known}


def _marks(given: Any, letter: str, rows: int | None) -> np.ndarray:
    try:
        marks = np.asarray(given.toarray() if hasattr(given, "toarray") else given, dtype=float)
    except (TypeError, ValueError):
        raise PolydiagError(f"{letter} must be a matrix of 0 and 1, a row per equation.") from None
    if rows is not None and (given is None or not marks.size):
        return np.zeros((rows, 0), dtype=int)
    if marks.ndim != 2 or rows not in (None, len(marks)):
        raise PolydiagError(f"{letter} has shape {marks.shape}, but needs a row per equation.")
    if not np.isin(marks, (0, 1, _STATE, _RATE)).all():
        raise PolydiagError(
            f"{letter} may hold only 0, 1, and 3 and 2 for dx and x. Pass {letter} != 0."
        )
    return marks.astype(int)


def _labels(given: Any, axis: Any, key: str, prefix: str, count: int) -> tuple[str, ...]:
    if given is None and getattr(axis, "inferred_type", None) == "string":
        given = list(axis)
    labels = numbered(prefix, count) if given is None else signal_names(given, key)
    if len(labels) != count:
        raise PolydiagError(f"{key} has {len(labels)} names, but the matrix has room for {count}.")
    return labels


def _split(known: Sequence[str], inputs: Any) -> Keywords:
    chosen = signal_names(inputs, "inputs")
    require_known(chosen, known, "known signal in inputs:")
    return {"inputs": chosen, "outputs": [name for name in known if name not in chosen]}


def toolbox_keywords(definition: Any, inputs: Any, parameters: Any, functions: Any) -> Keywords:
    """From the model dictionary of Fault Diagnosis Toolbox."""
    given = table_of(definition, "the model dictionary")
    require_known([given.get("type")], ("Symbolic", "VarStruc", "MatrixStruc"), "model type")
    by_matrix = given["type"] == "MatrixStruc"
    for key in ["X"] if by_matrix else ["x", "rels"]:
        if key not in given:
            raise PolydiagError(f"A {given['type']} model dictionary needs the key {key!r}.")
    names = {"unknowns": given.get("x"), "faults": given.get("f"), "known": given.get("z")}
    if by_matrix:
        names["inputs"] = inputs
        return incidence_keywords(given["X"], given.get("F"), given.get("Z"), names)
    relations = [_relation(relation) for relation in given["rels"]]
    calls = [c for r in relations if isinstance(r, sympy.Basic) for c in r.atoms(AppliedUndef)]
    declared = {call.name: {"arguments": len(call.args)} for call in sorted(calls, key=str)}
    for name, value in table_of(functions, "functions").items():
        declared[name] = declared.get(name, {}) | {"python": value} if callable(value) else value
    symbolic = dict.fromkeys(signal_names(given.get("parameters"), "parameters"), "symbolic")
    return _split(signal_names(names.pop("known"), "z"), inputs) | names | {
        "equations": relations,
        "parameters": symbolic | table_of(parameters, "parameters"),
        "functions": declared,
    }  # fmt: skip


def _relation(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given
    is_derivative = len(given) == 3 and given[2] == "diff"
    return {"derivatives": given[:2]} if is_derivative else {"structure": given}


def linear_keywords(given: Any, *, structure_only: bool) -> Keywords:
    """An equation for each row of the state equation, then one for each output."""
    model = as_model(given)
    if kind_of(model) != "LinearModel":
        raise PolydiagError(f"A LinearModel or EquationModel is needed, not an {kind_of(model)}.")
    groups = model._groups
    symbols = [str(symbol) for symbol in model.symbols]
    taken = {*symbols, *(name for names in groups.values() for name in names)}
    states = [unused_name(name, taken) for name in numbered("x", model.states)]
    x, u, y, d, f = (
        [sympy.Symbol(name, real=True) for name in names] for names in [states, *groups.values()]
    )
    offsets = {} if structure_only else {k: v for k, v in model.operating_point.items() if v}
    u, y, d = (
        [s - exact_value(offsets.get(s.name, 0), {}, s.name) for s in group] for group in (u, y, d)
    )
    # In discrete time der(x) is the forward difference, so the next state is x + dt der(x).
    step = None if model.dt is None else sympy.Rational(model.exact_dt)
    advanced = [der(s) if step is None or structure_only else s + step * der(s) for s in x]

    def rows(**columns: list[Any]) -> list[list[Any]]:
        blocks = [_terms(model, letter, names, structure_only) for letter, names in columns.items()]
        return [[term for part in parts for term in part] for parts in zip(*blocks, strict=True)]

    lefts = rows(E=advanced) + [[output] for output in y]
    rights = rows(A=x, Bu=u, Bd=d, Bf=f) + rows(C=x, Du=u, Dd=d, Df=f)
    equations = {
        name: {"structure": [_spelt(term) for term in left + right]}
        if structure_only
        else (sympy.Add(*left), sympy.Add(*right))
        for name, left, right in zip(numbered("e", len(lefts)), lefts, rights, strict=True)
        if left or right
    }
    return groups | {
        "name": model.name,
        "dt": model.exact_dt,
        "equations": equations,
        "unknowns": states,
        "parameters": dict.fromkeys([] if structure_only else symbols, "symbolic"),
        "noise": None if structure_only else _state_noise(model),
        "initial": dict(zip(states, model.initial.values(), strict=True)),
        "operating_point": offsets,
        "fault_sizes": model.fault_sizes,
        **model._labels_of([*model.operating_point, *model.faults, *states]),
    }


def _terms(model: Any, letter: str, columns: list[Any], bare: bool) -> list[list[Any]]:
    numeric = bare and not model.symbols
    matrix = getattr(model, letter).tolist() if numeric else model.symbolic(letter).tolist()
    return [
        [x if bare else entry * x for entry, x in zip(row, columns, strict=True) if entry != 0]
        for row in matrix
    ]


def _spelt(term: Any) -> str:
    return term.name if term.is_Symbol else f"der({term.args[0].name})"


def _state_noise(model: Any) -> Any:
    if model.noise.Q is not None and model.is_descriptor:
        raise PolydiagError(
            "Process noise in a descriptor model has no place in an EquationModel. Model it as a "
            "disturbance, or leave out noise.Q."
        )
    if model.noise.Q is None or model.dt is None:
        return model.noise
    return vars(model.noise) | {"Bv": model.noise.Bv / model.dt}


def sensor_keywords(model: Any, variables: Any, faulty: Any, noise: Any) -> Keywords:
    """What changes in an `EquationModel` that also measures `variables`."""
    measured = [variables] if isinstance(variables, str) else list(variables)
    failing = measured if faulty is True else signal_names(faulty or None, "faulty")
    require_known([*measured, *failing], [*model.unknowns, *model.disturbances], "unknown")
    outputs, faults = list(model.outputs), list(model.faults)
    equations = dict(model._given["equations"])
    taken = {*model.variables, *model.parameters, *model.functions, *equations}
    for name in measured:
        outputs.append(unused_name(f"y_{name}", taken))
        reading = model.variables[name]
        if name in failing:
            faults.append(unused_name(f"f_{outputs[-1]}", taken))
            reading += sympy.Symbol(faults[-1])
        equations[outputs[-1]] = (sympy.Symbol(outputs[-1]), reading)
        taken.update(outputs, faults)
    wider = _sensor_noise(model, len(measured), noise)
    return {"equations": equations, "outputs": outputs, "faults": faults, "noise": wider}


def _sensor_noise(model: Any, count: int, level: Any) -> Keywords:
    old, before = model.noise, len(model.outputs)
    if count and level is None and (old.R is not None or old.bound is not None):
        warn(f"The sensors added to {model.name!r} are taken as free of noise. Give noise=...")
    added = np.full(count, 0.0 if level is None else real_number(level, "noise"))
    noise = dict(vars(old))
    if old.bound is not None:
        noise["bound"] = np.append(old.bound, added if old.R is None else 0 * added)
    if old.R is not None or (old.bound is None and level is not None):
        noise["R"] = np.diag(np.append(np.zeros(before), added))
        noise["R"][:before, :before] = 0 if old.R is None else old.R
    return noise
