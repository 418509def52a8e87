"""Residuals that the user composes from the rows of `parity_basis`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag.algebra.polynomials import PolyMatrix
from polydiag.methods.linear.filters import Route, Sources, Target
from polydiag.methods.linear.precise import (
    ANY_POINT,
    Relations,
    coefficients,
    from_matrix,
    largest,
    value_at,
)
from polydiag.methods.linear.relations import parity_basis

_ROUNDING = 1e-10
_HIGHEST_POWER = 50


def read_combination(given: Any, count: int | None) -> list[Any]:
    """A list of rows, `count` of them if that is given."""
    given = given.to_sympy() if isinstance(given, PolyMatrix) else given
    rows = given.tolist() if hasattr(given, "tolist") else given
    if not isinstance(rows, list | tuple) or not rows:
        raise PolydiagError(
            f"combination takes a weight for each row of the basis, or a list of such lists, "
            f"not {given!r:.60}."
        )
    rows = list(rows) if all(isinstance(row, list | tuple) for row in rows) else [rows]
    if count not in (None, len(rows)):
        raise PolydiagError(
            f"combination has {len(rows)} row(s), for {count} signature(s). Give one each."
        )
    return rows


def composed(
    sources: Sources, weights: Sequence[Any], target: Target, initial_state: str, *, strict: bool
) -> tuple[Target, Route]:
    """The one relation that `weights` make, and `target` cut down to the faults that it sees."""
    model = sources.in_doubles
    own_arithmetic = sources.arithmetic if sources.step is None else "float"
    basis = parity_basis(model, target.blind, initial_state, arithmetic=own_arithmetic)
    if len(weights) != len(basis.degrees):
        raise PolydiagError(
            f"The combination {list(weights)!r:.60} needs {len(basis.degrees)} weight(s), one for "
            f"each row of parity_basis(model, decouple={list(target.blind)})."
        )
    multiplier = None
    with suppress(PolydiagError):
        multiplier = PolyMatrix([list(weights)], model.variable)
    if multiplier is None or multiplier.parameters or not 0 <= multiplier.degree <= _HIGHEST_POWER:
        raise PolydiagError(
            f"The combination {list(weights)!r:.60} must hold finite numbers or sympy polynomials "
            f"in {model.variable} of degree at most {_HIGHEST_POWER}, not all zero."
        )

    def route(blind: Sequence[str], _: bool) -> Relations:
        return from_matrix(multiplier @ basis.matrix, sources.relations(blind, False))

    def responding() -> frozenset[str]:
        gains = from_matrix(basis.matrix, sources.relations(target.blind, False)).faults_at(
            ANY_POINT
        )
        factors = value_at(coefficients(multiplier)[0], ANY_POINT)
        floor = largest(factors) * (0 if own_arithmetic == "exact" else _ROUNDING)
        return frozenset(
            fault
            for fault, column in zip(model.faults, gains.T, strict=True)
            if abs(np.dot(factors, column)) > floor * largest(column)
        )

    seen = sources.precisely(responding) & target.seen
    if target.seen - seen and (strict or not seen):
        raise PolydiagError(
            f"The combination {list(weights)!r:.60} does not respond to "
            f"{listed(sorted(target.seen - seen))}. Give weight to a row that does."
        )
    return replace(target, seen=seen, lasting=frozenset()), route
