"""Polynomial relations from the floating-point back end, where coefficients can hold them."""

from collections.abc import Sequence
from functools import partial

import flint
import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag.algebra.polynomials import RATIONALS, PolyMatrix, divided, from_rows, pivot_of
from polydiag.algebra.staircase import NONZERO, echelon_rows, evaluate_rows, margins
from polydiag.methods.linear.relations._float_plant import FloatPlant, Reduction

_HIGHEST_DEGREE = 100  # powers beyond this span more than doubles hold


def float_rows(
    plant: FloatPlant, found: Reduction, unknown: Sequence[int], variable: sympy.Symbol
) -> PolyMatrix | None:
    """Rows on the known signals and the others of `found`, or None if they fail to decouple."""
    known, others = len(plant.signals.known), len(found.others)
    if not found.degrees:
        return from_rows([], known + others, RATIONALS, variable)
    if found.degrees[-1] > _HIGHEST_DEGREE:
        return None
    try:
        with np.errstate(all="ignore"):
            copies = echelon_rows(found.system, found.blocks, known, others)
    except np.linalg.LinAlgError:
        return None
    if not np.isfinite(copies).all():
        return None
    copies[..., known:] *= [not plant.hides(unknown, signal) for signal in found.others]
    # Dropping coefficients that are noise reads better, unless their errors cancelled others.
    floor = found.system.rounding * np.abs(copies[0]).max(axis=2, keepdims=True)
    noise = (margins(copies, floor) <= NONZERO) & (copies[0] != 1)
    options = [np.where(noise, 0.0, copies[0]), copies[0]]
    clean, raw = (plant.leakage(partial(evaluate_rows, rows), found, unknown) for rows in options)
    best = 0 if clean <= min(max(10 * raw, 1e3 * found.system.rounding), plant.tolerable) else 1
    if best and raw > plant.tolerable:
        return None
    rows = [_in_own_units(row, found, known) for row in options[best]]
    return from_rows(rows, known + others, RATIONALS, variable)


def _in_own_units(row: Floats, found: Reduction, known: int) -> list[flint.fmpq_poly]:
    """Undo the balancing exactly. Rounding coefficients in z would lose what z - 1 holds."""
    system = found.system
    balanced = flint.fmpq_poly([-_exact(system.shift), 1]) / _exact(system.rate)
    entries = [
        flint.fmpq_poly([*map(_exact, column)])(balanced) / _exact(unit)
        for column, unit in zip(row.T, system.units, strict=False)
    ]
    pivot = entries[pivot_of(entries[:known], "first")]
    return divided(entries, pivot.leading_coefficient(), RATIONALS)


def _exact(value: float) -> flint.fmpq:
    return flint.fmpq(*float(value).as_integer_ratio())
