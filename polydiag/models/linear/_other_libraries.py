"""python-control and scipy.signal systems as `LinearModel` arguments, matched by their labels.

They are recognised by their attributes, so neither library is imported.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.names import numbered, require_distinct, signal_names
from polydiag.expressions import sample_time
from polydiag.models._matrix import read_matrix

_ROLES = {"u": "inputs", "d": "disturbances", "f": "faults"}
_FAULT_WORDS = ("all", "actuator", "sensor")


def is_system(given: Any) -> bool:
    return hasattr(given, "dt") and any(hasattr(given, key) for key in ("to_tf", "ninputs"))


def system_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The same arguments, with each system replaced by plain matrices."""
    systems = {key: given[key] for key in ("A", "Gu", "Gd", "Gf") if is_system(given.get(key))}
    for key, system in systems.items():
        if hasattr(system, "ninputs") and not (hasattr(system, "C") or hasattr(system, "num")):
            raise PolydiagError(
                f"The {type(system).__name__} given as {key} has no matrices or polynomials. Fit "
                "a transfer function to frequency-response data, or linearize a nonlinear system."
            )
    result = given | _sample_time(systems, given.get("dt"))
    for key, system in systems.items():
        if key == "A":
            del result["A"]
            result = _whole_system(system, result)
        elif hasattr(system, "C"):
            raise PolydiagError(f"{key} is a state-space system. Write LinearModel(system).")
        else:
            matrix = _transfer_matrix(system, result.get("dt") is not None)
            for axis, (role, side) in enumerate([("outputs", "output"), (_ROLES[key[1]], "input")]):
                labels = _own_labels(system, side)
                if labels and not _is_word(result.get(role)):
                    result.setdefault(role, labels)
                    matrix = matrix.take(_places(result[role], labels, role, key), axis)
            result[key] = matrix
    return result


def _sample_time(systems: dict[str, Any], stated: Any) -> dict[str, Any]:
    """The one time base of all the systems and of `dt`."""
    steps: dict[str, Any] = {} if stated is None else {"The model": sample_time(stated)}
    for key, system in systems.items():
        if system.dt is not None or not hasattr(system, "ninputs"):  # there None suits any
            steps[f"The system given as {key}"] = system.dt or 0
    owner, step = next(((k, dt) for k, dt in steps.items() if dt is not True), ("", None))
    for other, own in steps.items():
        if step is None:
            raise PolydiagError(f"{other} has no definite sample time. Give dt.")
        if not step if own is True else abs(own - step) > 1e-9 * step:
            remedy = "Leave dt out, and give it to design or to model.sample instead."
            raise PolydiagError(
                f"{other} {_time_base(own)}, but {owner[0].lower()}{owner[1:]} {_time_base(step)}. "
                + ("Sample them alike." if stated is None else remedy)
            )
    return {"dt": step} if step and stated is None else {}


def _time_base(step: Any) -> str:
    if step is True:
        return "is discrete"
    return f"has dt = {float(step):g}" if step else "is continuous"


def _whole_system(system: Any, given: dict[str, Any]) -> dict[str, Any]:
    if hasattr(system, "C"):
        made = {"A": system.A, "C": np.asarray(system.C)}
        by_input = {"B": np.asarray(system.B), "D": np.asarray(system.D)}
    else:
        made, by_input = {}, {"G": _transfer_matrix(system, given.get("dt") is not None)}
    count, width = list(by_input.values())[-1].shape
    outputs = _own_labels(system, "output") or list(numbered("y", count))
    labels = _own_labels(system, "input") or list(numbered("u", width))
    given = {"outputs": outputs} | given
    rows = _places(given["outputs"], outputs, "outputs", "A")
    for matrices in (made, by_input):
        matrices |= {key: matrices[key][rows] for key in matrices.keys() & {"C", "D", "G"}}

    chosen = {role: _among_inputs(given, role, labels, outputs) for role in "df"}
    require_distinct({_ROLES[role]: names for role, names in chosen.items()})
    free = [name for name in labels if name not in chosen["d"] + chosen["f"]]
    given = {"inputs": free} | given
    chosen["u"] = [free[j] for j in _places(given["inputs"], free, "inputs", "A")]
    for role, names in chosen.items():
        columns = [labels.index(name) for name in names]
        made |= {letter + role: matrix[:, columns] for letter, matrix in by_input.items() if names}
    for letter in sorted(made.keys() & given.keys()):
        raise PolydiagError(f"{letter} is given, but the system already sets it. Leave it out.")
    return made | given


def _among_inputs(
    given: dict[str, Any], role: str, labels: list[str], outputs: list[str]
) -> list[str]:
    """The system's inputs that are named as disturbances or faults."""
    key = _ROLES[role]
    names = signal_names(given.get(key), key)
    if not set(names) & set(labels):
        signals = [*signal_names(given.get("inputs", labels), "inputs"), *outputs]
        added = {f"f_{name}" for name in (*signals, *signal_names(given["outputs"], "outputs"))}
        if given.keys() & {letter + role for letter in "BDG"} or (
            role == "f" and all(name in added or _is_word(name) for name in names)
        ):
            return []
    require_known(names, labels, f"input of the system, in {key}:")
    return list(names)


def _is_word(faults: Any) -> bool:
    return isinstance(faults, str) and faults.casefold().rstrip("s") in _FAULT_WORDS


def _places(given: Any, labels: Sequence[str], role: str, key: str) -> list[int]:
    """Where each name is among the labels. As many names that are all new rename them in order."""
    names = signal_names(given, role)
    moved = [x for x, label in zip(names, labels, strict=False) if x != label and x in labels]
    is_numbered = tuple(labels) == numbered(labels[0][0], len(labels)) if labels else False
    if len(names) == len(labels) and not (moved if is_numbered else set(names) & set(labels)):
        return list(range(len(labels)))
    require_known(
        names, labels, f"label of the system{'' if key == 'A' else ' ' + key}, in {role}:"
    )
    return [labels.index(name) for name in names]


def _own_labels(system: Any, side: str) -> list[str]:
    """Empty where python-control has only numbered them."""
    labels = list(getattr(system, f"{side}_labels", []))
    letter = "u" if side == "input" else "y"
    return [] if labels == [f"{letter}[{index}]" for index in range(len(labels))] else labels


def _transfer_matrix(system: Any, discrete: bool) -> np.ndarray:
    if hasattr(system, "ninputs"):
        pairs = [list(zip(*row, strict=True)) for row in zip(system.num, system.den, strict=True)]
    else:
        single_input = system.to_tf()
        pairs = [[(top, single_input.den)] for top in np.atleast_2d(single_input.num)]
    variable = sympy.Symbol("z" if discrete else "s")
    entries = [[_ratio(top, bottom, variable) for top, bottom in row] for row in pairs]
    return np.array(entries, dtype=object)


def _ratio(top: Any, bottom: Any, variable: sympy.Symbol) -> sympy.Expr:
    def polynomial(given: Any) -> sympy.Expr:
        rising = read_matrix(given, "the system", {}).floats[0, ::-1].tolist()
        return sympy.Add(*(value * variable**power for power, value in enumerate(rising)))

    # Left unevaluated, since sympy would divide the coefficients in floating point.
    divisor = sympy.Pow(polynomial(bottom), -1, evaluate=False)
    return sympy.Mul(polynomial(top), divisor, evaluate=False)
