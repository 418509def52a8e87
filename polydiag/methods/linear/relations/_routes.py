"""The exact routes to the minimal basis. Each ends in the same Popov form, pivots first."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError
from polydiag.algebra import (
    MatrixFraction,
    PolyMatrix,
    decoupling_basis,
    generic_null_basis,
    left_mfd_from_state_space,
    left_null_basis,
    rational_null_basis,
    right_mfd_from_state_space,
)
from polydiag.algebra.polynomials import RATIONALS, from_rows, steered_popov
from polydiag.methods.linear.relations._plants import exact_plant
from polydiag.methods.linear.relations._signals import number_signals, unknown_columns
from polydiag.models import LinearModel

ROUTES = ("system", "transfer", "right_mfd", "left_mfd")


def variable_of(model: LinearModel) -> sympy.Symbol:
    """The model's s or z, primed with underscores if a parameter has taken the name."""
    name = model.variable.name
    while any(symbol.name == name for symbol in model.symbols):
        name += "_"
    return sympy.Symbol(name)


def by_system_matrix(model: LinearModel, decouple: Sequence[str], zero_state: bool) -> PolyMatrix:
    """Section 4.2. Unless `zero_state`, the faults' columns follow: ``[W, -R]``."""
    plant, unknown = exact_plant(model), unknown_columns(model, decouple)
    known, faults = len(plant.known), [] if zero_state else number_signals(model).faults
    rows = plant.relations(unknown, faults, zero_state)
    matrix = steered_popov(from_rows(rows, known + len(faults), RATIONALS, model.variable), known)
    plant.require_annihilated(matrix._rows(), unknown, faults)
    return matrix


def _symbolic_equations(
    model: LinearModel, decouple: Sequence[str]
) -> tuple[PolyMatrix, PolyMatrix]:
    """H and P with ``H [x; d] = P [y; u; f]``, where `d` holds the decoupled faults too."""
    matrix, variable, outputs = model.symbolic, variable_of(model), len(model.outputs)
    Fd = matrix("Df").col_join(matrix("Bf"))
    H = sympy.Matrix.hstack(
        matrix("C").col_join(matrix("A") - variable * matrix("E")),
        matrix("Dd").col_join(matrix("Bd")),
        Fd[:, [model.faults.index(fault) for fault in decouple]],
    )
    P = sympy.Matrix.hstack(sympy.eye(H.rows, outputs), -matrix("Du").col_join(matrix("Bu")), -Fd)
    return PolyMatrix(H, variable), PolyMatrix(P, variable)


def symbolic_basis(
    model: LinearModel, decouple: Sequence[str], zero_state: bool
) -> tuple[PolyMatrix, tuple[sympy.Expr, ...]]:
    """Rows that are polynomial in the parameters, and what must not vanish for them to hold."""
    H, P = _symbolic_equations(model, decouple)
    steps = [generic_null_basis(H, times=P[:, : P.shape[1] - len(model.faults)], pivot="first")]
    if zero_state:  # the left null space of the right one lacks the common left factor
        steps.append(generic_null_basis(steps[-1].matrix.T))
        steps.append(generic_null_basis(steps[-1].matrix.T, pivot="first"))
    conditions = {condition for step in steps for condition in step.conditions}
    return steps[-1].matrix, tuple(sorted(conditions, key=sympy.default_sort_key))


def symbolic_with_faults(model: LinearModel, decouple: Sequence[str]) -> PolyMatrix:
    """``[W, -R]`` for any initial state."""
    H, P = _symbolic_equations(model, decouple)
    return steered_popov(left_null_basis(H, pivot="first") @ P, P.shape[1] - len(model.faults))


def by_transfer_matrix(model: LinearModel, decouple: Sequence[str], route: str) -> PolyMatrix:
    """Sections 4.1 and 4.3, which see only what the inputs and disturbances excite."""
    variable, inputs = variable_of(model), len(model.inputs)
    if route == "right_mfd":
        fraction = _fraction(model, decouple, right_mfd_from_state_space)
        numerator = PolyMatrix.vstack(fraction.numerator, fraction.denominator[:inputs, :])
        return left_null_basis(numerator, pivot="first")
    if model.transfer is None:
        G = _fraction(model, decouple, left_mfd_from_state_space).to_sympy()
    else:
        G = _gathered(model, decouple, [model.transfer[key] for key in ("Gu", "Gd", "Gf")])
    if route == "left_mfd":
        return decoupling_basis(G[:, :inputs], G[:, inputs:], variable, pivot="first")
    return rational_null_basis(G.col_join(sympy.eye(inputs, G.cols)), variable, pivot="first")


def _gathered(model: LinearModel, decouple: Sequence[str], parts: list[Any]) -> sympy.Matrix:
    """The columns of the inputs, the disturbances and the decoupled faults."""
    chosen = [model.faults.index(fault) for fault in decouple]
    return sympy.Matrix.hstack(parts[0], parts[1], parts[2][:, chosen])


def _fraction(
    model: LinearModel, decouple: Sequence[str], factor: Callable[..., MatrixFraction]
) -> MatrixFraction:
    B, D = (
        _gathered(model, decouple, [model.symbolic(letter + kind) for kind in "udf"])
        for letter in "BD"
    )
    A, C, E = map(model.symbolic, "ACE")
    return factor(A, B, C, D, E=E, variable=variable_of(model))


def require_regular(model: LinearModel, route: str) -> None:
    A, variable = model.symbolic("A"), variable_of(model)
    if PolyMatrix(A - variable * model.symbolic("E"), variable).rank() < max(A.shape):
        raise PolydiagError(
            f"{model.name!r} has no transfer matrix, since its pencil is not regular, so route "
            f'{route!r} cannot serve it. Use route="system".'
        )
