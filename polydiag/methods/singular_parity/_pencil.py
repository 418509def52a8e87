"""Parity equations from the null space of the pencil (section III of the paper).

Equation (14) there is the system matrix of the minimal basis method, so the null space is left to
`parity_basis`. To keep a signal out of the equations, a fault is put on it and decoupled.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed, require_known
from polydiag._support.names import numbered
from polydiag.algebra import PolyMatrix
from polydiag.methods.linear.relations import parity_basis, require_linear
from polydiag.methods.singular_parity._equations import ParityEquations
from polydiag.models import STATE_SPACE, LinearModel, Matrix, side_by_side


def pencil_parity(model: LinearModel, *, decouple: Iterable[str] = ()) -> ParityEquations:
    """A minimal basis of all parity equations, from the left null space of [zE - A; C].

    The pencil may be non-square or not regular, and the data may be rounded.

    Parameters
    ----------
    decouple : list of str
        Faults, outputs and inputs that must not occur. Disturbances never do.

    References
    ----------
    Maquin, Gaddouna and Ragot (1993), Generation of parity equations for singular systems,
    equations (13) to (15).
    """
    require_numbers(model, "pencil_parity")
    names, signals = decoupled_names(model, decouple), model.outputs + model.inputs
    absent = [name for name in signals if name in names]
    widened = _with_faults_on(model, absent) if absent else model
    count = len(model.faults)
    basis = parity_basis(
        widened, [*(f for f in model.faults if f in names), *widened.faults[count:]]
    )
    if not basis.has_coefficients:
        raise PolydiagError(
            f"The parity equations of {model.name!r} are of degree {max(basis.degrees)}, too high "
            "for rounded coefficients to decouple. Use the default method of design."
        )
    keep = np.diag([int(name not in absent) for name in signals])  # floating point leaves traces
    return ParityEquations(
        model,
        numbered("p", len(basis.degrees)),
        basis.matrix @ PolyMatrix(keep, model.variable),
        basis.fault_matrix[:, :count],
    )


def require_numbers(model: LinearModel, task: str) -> None:
    require_linear(model, task)
    if model.symbols:
        raise PolydiagError(
            f"{task} needs numbers, but {listed(map(str, model.symbols))} are symbolic. Give "
            "values with model.substitute, or use parity_basis, which keeps symbols."
        )


def column_names(model: LinearModel) -> tuple[str, ...]:
    return model.outputs + model.inputs + model.faults


def decoupled_names(model: LinearModel, decouple: Any) -> list[str]:
    if not isinstance(decouple, Iterable):
        raise PolydiagError(f"decouple takes a list of names, not {decouple!r:.60}.")
    names = [decouple] if isinstance(decouple, str) else list(decouple)
    require_known(names, column_names(model) + model.disturbances, "signal or fault")
    return names


def _with_faults_on(model: LinearModel, signals: list[str]) -> LinearModel:
    """The model with a further fault on each of `signals`, which come outputs first."""
    matrices = {letter: model._matrices[letter] for letter in STATE_SPACE}
    sensors = np.eye(len(model.outputs))[:, [name in signals for name in model.outputs]]
    chosen = [name in signals for name in model.inputs]
    Bu, Du = (Matrix(matrices[k].entries[:, chosen], matrices[k].rounding) for k in ("Bu", "Du"))
    idle = Matrix(np.zeros((Bu.shape[0], sensors.shape[1])))
    matrices["Bf"] = side_by_side(matrices["Bf"], idle, Bu)
    matrices["Df"] = side_by_side(matrices["Df"], Matrix(sensors), Du)
    taken, prefix = column_names(model) + model.disturbances, "error of "
    while any(prefix + name in taken for name in signals):
        prefix = "_" + prefix
    keywords: dict[str, Any] = {
        letter: Matrix(matrix.entries, max(matrix.rounding, model.rounding))
        for letter, matrix in matrices.items()
    }
    keywords |= {key: getattr(model, key) for key in ("name", "inputs", "outputs", "disturbances")}
    faults = [*model.faults, *(prefix + name for name in signals)]
    return LinearModel(**keywords, faults=faults, dt=model.exact_dt)
