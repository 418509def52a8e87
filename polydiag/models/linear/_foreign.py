"""python-control and scipy.signal systems as `LinearModel` arguments.

They are recognised by their attributes, so neither library is imported.
"""

from typing import Any

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError
from polydiag._support.names import numbered, signal_names
from polydiag.expressions import sample_time
from polydiag.models._matrix import read_matrix

_ROLES = {"u": "inputs", "d": "disturbances", "f": "faults"}


def is_system(given: Any) -> bool:
    return hasattr(given, "dt") and any(hasattr(given, key) for key in ("C", "num", "to_tf"))


def system_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The same arguments, with each system replaced by plain matrices."""
    result = dict(given)
    for key in ("A", "Gu", "Gd", "Gf"):
        system = given.get(key)
        if not is_system(system):
            continue
        _take_sample_time(result, system, key)
        if key == "A":
            del result["A"]
            result = _whole_system(system, result)
        elif hasattr(system, "C"):
            raise PolydiagError(f"{key} is a state-space system. Write LinearModel(system).")
        else:
            result[key] = _transfer_matrix(system, "dt" in result)
    return result


def _take_sample_time(keywords: dict[str, Any], system: Any, key: str) -> None:
    wanted = sample_time(keywords.get("dt"))
    if system.dt is True:
        if wanted is None:
            raise PolydiagError(f"The system given as {key} has no definite sample time. Give dt.")
    elif wanted is None:
        keywords.update({"dt": system.dt} if system.dt else {})
    elif abs((system.dt or 0) - wanted) > 1e-9 * wanted:
        own = f"has dt = {system.dt:g}" if system.dt else "is continuous"
        raise PolydiagError(
            f"The system given as {key} {own}, but the model has dt = {float(wanted):g}. "
            "Leave dt out, and give it to design or to model.sample instead."
        )


def _whole_system(system: Any, given: dict[str, Any]) -> dict[str, Any]:
    if hasattr(system, "C"):
        made = {"A": system.A, "C": system.C}
        by_input = {"B": np.asarray(system.B), "D": np.asarray(system.D)}
    else:
        made, by_input = {}, {"G": _transfer_matrix(system, "dt" in given)}
    outputs, inputs = list(by_input.values())[-1].shape
    labels = _labels(system, "input_labels", "u", inputs)
    roles = dict.fromkeys(labels, "u")
    for suffix in "df":
        roles |= dict.fromkeys(signal_names(given.get(_ROLES[suffix]), _ROLES[suffix]), suffix)
    for suffix, key in _ROLES.items():
        names = [name for name in signal_names(given.get(key), key) if name in labels]
        if suffix == "u" and (not names or len(names) != len(signal_names(given[key], key))):
            names = [name for name in labels if roles[name] == "u"]
        if names:
            columns = [labels.index(name) for name in names]
            made |= {letter + suffix: matrix[:, columns] for letter, matrix in by_input.items()}
            given = {key: names} | given
    for letter in sorted(made.keys() & given.keys()):
        raise PolydiagError(f"{letter} is given, but the system already sets it. Leave it out.")
    return {"outputs": _labels(system, "output_labels", "y", outputs)} | made | given


def _labels(system: Any, attribute: str, prefix: str, count: int) -> list[str]:
    labels = list(getattr(system, attribute, []))
    is_default = labels in ([], [f"{prefix}[{index}]" for index in range(count)])
    return list(numbered(prefix, count)) if is_default else labels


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
    numerator, denominator = (
        sum(
            (float(value) * variable**power for power, value in enumerate(values[::-1])),
            sympy.S.Zero,
        )
        for values in (read_matrix(side, "the system", {}).floats[0] for side in (top, bottom))
    )
    # Left unevaluated, since sympy would divide the coefficients in floating point.
    return sympy.Mul(numerator, sympy.Pow(denominator, -1, evaluate=False), evaluate=False)
