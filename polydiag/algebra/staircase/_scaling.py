"""Balancing a system, so that the units of its states, signals and time stop mattering.

All factors are powers of two, which change no digit.
"""

from dataclasses import dataclass, replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra._scale_factors import (
    largest,
    signal_factors,
    state_factors,
    surroundings,
)
from polydiag.algebra.staircase._perturbed_copies import EPSILON, NONZERO, disturbed, margins

SMALL_SYSTEM = 100  # states or outputs; larger systems get fewer copies and frequencies


@dataclass(frozen=True, eq=False)
class Copies:
    """Copies of ``q E x = A x + B w``, ``0 = C x + D w``. `E` is None for the identity.

    The original variable is ``shift + rate * q``, and the original signals ``units * w``.
    """

    E: Floats | None
    A: Floats
    B: Floats
    C: Floats
    D: Floats
    rate: float
    shift: float
    units: Floats
    rounding: float

    def in_own_units(self, units: Floats) -> tuple[Floats, ...]:
        """A, B, C and D of the data themselves, in the original variable. E is the identity."""
        A = self.A[0] * self.rate + self.shift * np.eye(self.A.shape[1])
        return A, self.B[0] * self.rate / units, self.C[0].copy(), self.D[0] / units


def balanced_copies(
    E: Floats | None,
    A: Floats,
    B: Floats,
    C: Floats,
    D: Floats,
    *,
    shift: float,
    rounding: float,
    digits: float,
) -> Copies:
    """Balance ``E x' = A x + B w``, ``y = C x + D w``. The signals become ``[w, y]``.

    `rounding` is the relative precision of the data, or 0 if only storing them rounded them.
    An entry that is as small as `digits` beside its neighbours may be a rounded zero.
    A `shift` of 1 suits discrete time, where the dynamics lie in ``A - E``.
    """
    if E is None:
        seen = reaching_outputs(A, C)
        A, B, C = A[np.ix_(seen, seen)], B[seen], C[:, seen]
    E_full = np.eye(len(A)) if E is None else E
    dust = NONZERO * digits
    shifted = A - shift * E_full
    clean = [
        _above(E_full, dust * surroundings(E_full)),
        _above(shifted, np.maximum(dust * surroundings(A), NONZERO * rounding * np.abs(A))),
        _above(B, dust * largest(B, 0)),
        _above(C, dust * largest(C, 1)),
    ]
    rows, states, rate = state_factors(None if E is None else clean[0], *clean[1:])
    outputs, signals = signal_factors(rows * clean[2] / rate, clean[3] * states, D)
    factors = [
        rows * states,
        rows * states / rate,
        rows * signals / rate,
        outputs * states,
        outputs * signals,
    ]
    blocks = [M * f for M, f in zip((E_full, shifted, B, C, D), factors, strict=True)]
    errors = _errors(blocks, A * factors[1], rounding)
    for error, block, kept in zip(errors, blocks, clean, strict=False):
        error += np.abs(block) * (kept == 0)
    rng, count = np.random.default_rng(0), 7 if max(len(A), len(C)) <= SMALL_SYSTEM else 3
    E_all, A, B, C, D = (disturbed(*pair, count, rng) for pair in zip(blocks, errors, strict=True))
    identity = np.broadcast_to(np.eye(len(outputs)), (count + 1, len(outputs), len(outputs)))
    return Copies(
        None if E is None else E_all,
        A,
        np.concatenate([B, np.zeros((*B.shape[:2], len(outputs)))], axis=2),
        C,
        np.concatenate([D, -identity], axis=2),
        rate,
        shift,
        np.concatenate([signals, 1 / outputs[:, 0]]),
        max(rounding, EPSILON),
    )


def rebalanced(system: Copies) -> Copies:
    """Balance a computed state-space system, going by the entries that are not noise."""
    blocks = system.A, system.B, system.C, system.D
    A, B, C, D = (M[0] * (margins(M, system.rounding) > NONZERO) for M in blocks)
    rows, states, rate = state_factors(None, A, B, C)
    outputs, signals = signal_factors(rows * B / rate, C * states, D)
    outputs = outputs * (np.any(C, axis=1) | np.any(D, axis=1))[:, None]
    live = np.any(B, axis=0) | np.any(D, axis=0)
    return replace(
        system,
        A=system.A * (rows * states / rate),
        B=system.B * (rows * signals * live / rate),
        C=system.C * (outputs * states),
        D=system.D * (outputs * signals * live),
        rate=system.rate * rate,
        units=system.units * signals,
    )


def reaching_outputs(A: Floats, C: Floats) -> np.ndarray:
    """The states from which some chain of non-zero entries leads to an output."""
    seen = fresh = np.any(C, axis=0)
    while np.any(fresh):
        fresh = np.any(A[fresh], axis=0) & ~seen
        seen = seen | fresh
    return np.flatnonzero(seen)


def _above(matrix: Floats, level: Floats) -> Floats:
    """Without the entries that may be rounded zeros, which balancing must not magnify."""
    return np.where(np.abs(matrix) > level, matrix, 0.0)


def _errors(blocks: list[Floats], unshifted: Floats, rounding: float) -> list[Floats]:
    """Computed entries are off in proportion to their neighbours; exact zeros are meant."""
    E, A, B, C, D = blocks
    if not rounding:
        return [EPSILON * np.abs(M) for M in (E, unshifted, B, C, D)]
    sizes = [
        np.sqrt(largest(E, 0) * largest(E, 1)) * (E != 0),
        np.maximum(np.sqrt(largest(A, 0) * largest(A, 1)), np.abs(unshifted)) * (unshifted != 0),
        largest(B, 0) * (B != 0),
        largest(C, 1) * (C != 0),
        np.minimum(largest(np.vstack([B, D]), 0), largest(np.hstack([C, D]), 1)) * (D != 0),
    ]
    return [rounding * size for size in sizes]
