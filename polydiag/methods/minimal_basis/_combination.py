"""Residuals that the user composes from the rows of `parity_basis`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

from polydiag._support.errors import PolydiagError, listed
from polydiag.algebra import PolyMatrix
from polydiag.methods.linear.filters import LinearDesign, Route, Target
from polydiag.methods.linear.precise import Relations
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
    design: LinearDesign,
    weights: Sequence[Any],
    target: Target,
    initial_state: str,
    *,
    strict: bool,
) -> tuple[Target, Route]:
    """The one relation that `weights` make, and `target` cut down to the faults that it sees."""
    model = design.in_doubles
    own_arithmetic = design.arithmetic if design.step is None else "float"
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
        return design.relations(blind, False).spanning(multiplier @ basis.matrix)

    def responding() -> frozenset[str]:
        rows = design.relations(target.blind, False).spanning(basis.matrix)
        flags = rows.responding(multiplier, 0 if own_arithmetic == "exact" else _ROUNDING)
        return frozenset(compress(model.faults, flags))

    seen = design.precisely(responding) & target.seen
    if target.seen - seen and (strict or not seen):
        raise PolydiagError(
            f"The combination {list(weights)!r:.60} does not respond to "
            f"{listed(sorted(target.seen - seen))}. Give weight to a row that does."
        )
    return replace(target, seen=seen, lasting=frozenset()), route
