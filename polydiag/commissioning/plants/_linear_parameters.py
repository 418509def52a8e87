"""What can be fitted in a linear model: its named parameters, or else its entries that are not 0.

A fault or a disturbance whose column is a multiple of an input's stays that multiple, so that what
could be decoupled still can.
"""

from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.plants._dead_time import delays_by_name, without_delays
from polydiag.commissioning.plants._plant import PARAMETER_DOUBT, Parameter
from polydiag.models import STATE_SPACE, LinearModel, stacked_inputs


def named_parameters(model: LinearModel) -> list[Parameter]:
    """Those that are given as numbers, and on which a matrix depends."""
    found, written = [], model.arguments.get("parameters", {})
    for name, value in model.parameters.items():
        given = written[name]
        derived = isinstance(given, str) and any(other in given for other in written)
        if value.is_number and value != 0 and not derived and _matters(model, name, value):
            found.append(Parameter(name, "parameter", float(value), PARAMETER_DOUBT, True))
    return found


def _matters(model: LinearModel, name: str, value: Any) -> bool:
    try:
        moved = model.substitute({name: value * sympy.Rational(101, 100)})
    except PolydiagError:  # such as an exponent, which must stay whole
        return False
    if model.has_delays:
        return moved.states == model.states
    return moved.states == model.states and any(
        not np.array_equal(getattr(moved, letter), getattr(model, letter)) for letter in STATE_SPACE
    )


def with_factors(model: LinearModel) -> LinearModel:
    """Bare transfer functions with dead time, with a factor on each one's gain and on each lag.

    A lag that several share has one factor, since the model's order would else change with it.
    """
    assert model.transfer
    s, rows = model.variable, model.transfer["Gu"].tolist()
    gains, lags = list[str](), dict[Any, Any]()
    for i, j in np.ndindex(model.transfer["Gu"].shape):
        place, changes = f"{i + 1}_{j + 1}", {}
        for power in [] if model.dt else _divisors(rows[i][j], s):
            number, factors = sympy.factor_list(power.base, s)
            for factor, times in factors:
                taken = sum(x.name.startswith(f"lag_{place}") for x in lags.values())
                name = sympy.Symbol(f"lag_{place}{'_' + str(taken + 1) if taken else ''}")
                lag = 1 if factor == s else lags.setdefault(sympy.monic(factor, s), name)
                number *= factor.subs(s, lag * s) ** times
            changes[power] = number**power.exp
        gains += [f"gain_{place}"] * (rows[i][j] != 0)
        rows[i][j] = str(sympy.Symbol(f"gain_{place}") * rows[i][j].xreplace(changes))
    parameters = dict.fromkeys([*gains, *map(str, lags.values())], 1)
    return model.replace(Gu=rows, parameters=model.arguments.get("parameters", {}) | parameters)


def _divisors(entry: Any, s: Any) -> list[Any]:
    powers = sorted(entry.atoms(sympy.Pow), key=str)
    return [x for x in powers if x.exp.is_negative and x.base.has(s) and x.base.is_polynomial(s)]


class Entries:
    """A model of bare matrices as the table [[A, B], [C, D]], whose free entries are parameters."""

    def __init__(self, model: LinearModel) -> None:
        self.is_plain = not model.is_descriptor and not model.has_delays
        self.model = model = without_delays(model)
        B, D = stacked_inputs(model)
        self._table = table = np.block([[model.A, B], [model.C, D]])
        rows, n, known = len(model.A), model.states, len(model.inputs)
        free = (table != 0) & (np.arange(table.shape[1]) < n + known)
        free[rows:] &= free[rows:].sum(axis=1, keepdims=True) > 1  # a lone entry is a sensor's gain
        # In a discrete model, how far a state is from holding its value is what is known to 10%.
        nearness = np.abs(table)
        if model.dt and self.is_plain:
            diagonal = np.diag_indices(n)
            nearness[diagonal] = np.minimum(nearness[diagonal], 3 * np.abs(1 - table[diagonal]))
        self._places = np.nonzero(free & (nearness > 0))
        self.parameters = [
            Parameter(self._name(i, j), "parameter", table[i, j], PARAMETER_DOUBT * nearness[i, j])
            for i, j in zip(*self._places, strict=True)
        ]
        self._ties = [
            (column, leader, factor)
            for column in range(n + known, table.shape[1])
            for leader in range(n, n + known)
            if (factor := _multiple(table[:, column], table[:, leader]))
        ]

    def _name(self, i: int, j: int) -> str:
        rows, n = len(self.model.A), self.model.states
        letter = (("A", "Bu"), ("C", "Du"))[int(i >= rows)][int(j >= n)]
        return f"{letter}[{i - rows * (i >= rows) + 1}, {j - n * (j >= n) + 1}]"

    def matrices(self, values: Floats) -> tuple[Floats, ...]:
        table = self._table.copy()
        table[self._places] = values
        for column, leader, factor in self._ties:
            table[:, column] = factor * table[:, leader]
        top, bottom = np.split(table, [len(self.model.A)])
        return *np.hsplit(top, [self.model.states]), *np.hsplit(bottom, [self.model.states])

    def model_at(self, values: Floats, delayed: LinearModel) -> LinearModel:
        """With these entries, and the other model's parameters and dead time."""
        model, (A, B, C, D) = self.model, self.matrices(values)
        edges = np.cumsum([len(model.inputs), len(model.disturbances), len(model.faults)])
        *driven, Bv = np.split(B, edges, axis=1)
        matrices = dict(zip(("A", "C", "Bu", "Bd", "Bf"), (A, C, *driven), strict=True))
        matrices |= dict(zip(("Du", "Dd", "Df"), np.split(D, edges, axis=1), strict=False))
        given = {key: value for key, value in model.arguments.items() if key[0] != "G"}
        given |= {key: _tidy(matrix) for key, matrix in matrices.items() if matrix.size}
        given |= {
            key: getattr(model, key) for key in ("inputs", "outputs", "disturbances", "faults")
        }
        noise = vars(model.noise) | ({"Bv": _tidy(Bv)} if Bv.size else {})
        given["noise"] = noise
        given["parameters"] = delayed.arguments.get("parameters", {})
        given |= delays_by_name(delayed)
        return LinearModel(**given)


def _tidy(matrix: Floats) -> list[list[float]]:
    """With few enough digits to count as exact, so that tied columns stay exact multiples."""
    return [[float(f"{entry:.12g}") for entry in row] for row in matrix]


def _multiple(column: Floats, leader: Floats) -> float:
    factor = float(f"{column @ leader / (leader @ leader or 1):.12g}")
    return factor if np.allclose(column, factor * leader, rtol=1e-9, atol=0) else 0.0
