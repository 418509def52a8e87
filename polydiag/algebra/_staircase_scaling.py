"""Balancing a system, so that the units of its states, signals and time stop mattering.

All factors are powers of two, which change no digit.
"""

from dataclasses import dataclass, replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra._staircase_copies import EPSILON, NONZERO, disturbed, margins

_SWEEPS = 300
_SMALL_SYSTEM = 100  # states; larger systems get fewer copies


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


def balanced_copies(
    E: Floats | None, A: Floats, B: Floats, C: Floats, D: Floats, *, shift: float, rounding: float
) -> Copies:
    """Balance ``E x' = A x + B w``, ``y = C x + D w``. The signals become ``[w, y]``.

    `rounding` is the relative precision of the data, or 0 if only storing them rounded them.
    A `shift` of 1 suits discrete time, where the dynamics lie in ``A - E``.
    """
    if E is None:
        seen = reaching_outputs(A, C)
        A, B, C = A[np.ix_(seen, seen)], B[seen], C[:, seen]
    E_full = np.eye(len(A)) if E is None else E
    dust = NONZERO * rounding
    shifted = A - shift * E_full
    clean = [
        _above(E_full, dust * _surroundings(E_full)),
        _above(shifted, dust * _surroundings(A)),
        _above(B, dust * _largest(B, 0)),
        _above(C, dust * _largest(C, 1)),
    ]
    rows, states, rate = _state_factors(None if E is None else clean[0], *clean[1:])
    outputs, signals = _signal_factors(rows * clean[2] / rate, clean[3] * states, D)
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
    rng, count = np.random.default_rng(0), 7 if len(A) <= _SMALL_SYSTEM else 3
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
    rows, states, rate = _state_factors(None, A, B, C)
    outputs, signals = _signal_factors(rows * B / rate, C * states, D)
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


def _largest(matrix: Floats, axis: int) -> Floats:
    return np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)


def _surroundings(matrix: Floats) -> Floats:
    return np.minimum(_largest(matrix, 0), _largest(matrix, 1))


def _above(matrix: Floats, level: Floats) -> Floats:
    """Without the entries that may be rounded zeros, which balancing must not magnify."""
    return np.where(np.abs(matrix) > level, matrix, 0.0)


def _errors(blocks: list[Floats], unshifted: Floats, rounding: float) -> list[Floats]:
    """Computed entries are off in proportion to their neighbours; exact zeros are meant."""
    E, A, B, C, D = blocks
    if not rounding:
        return [EPSILON * np.abs(M) for M in (E, unshifted, B, C, D)]
    sizes = [
        _surroundings(E) * (E != 0),
        np.maximum(_surroundings(A), np.abs(unshifted)) * (unshifted != 0),
        _largest(B, 0) * (B != 0),
        _largest(C, 1) * (C != 0),
        np.minimum(_largest(np.vstack([B, D]), 0), _largest(np.hstack([C, D]), 1)) * (D != 0),
    ]
    return [rounding * size for size in sizes]


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


def _inverse(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, 1.0)


def _signal_factors(B: Floats, C: Floats, D: Floats) -> tuple[Floats, Floats]:
    """Factors, for outputs (a column) and signals, that bring each one's largest entry near 1."""
    outputs = _inverse(_largest(C, 1))
    static = ~np.any(C, axis=1)
    signals = _inverse(_largest(np.vstack([B, (outputs * D)[~static]]), 0))
    outputs[static] = _inverse(_largest(D * signals, 1))[static]
    signals = _inverse(_largest(np.vstack([B, outputs * D]), 0))
    return _power_of_two(outputs), _power_of_two(signals[0])


def _state_factors(
    E: Floats | None, A: Floats, B: Floats, C: Floats
) -> tuple[Floats, Floats, float]:
    """Factors for the equations (a column) and for the states, and the unit of frequency.

    Rows of [A, B] and columns of [A; C] are made alike in norm, as in Osborne's method, or in
    Sinkhorn's for a descriptor system. Each signal counts as much as the largest row of A.
    """
    size = float(np.abs(A).max(initial=0.0)) or 1.0
    mass = 1.0 if E is None else float(np.abs(E).max(initial=0.0)) or 1.0
    A2, E2 = (A / size) ** 2, None if E is None else (E / mass) ** 2
    B2, C2 = (B * _inverse(_largest(B, 0))) ** 2, (C * _inverse(_largest(C, 1))) ** 2
    left, right, rate = np.ones(A.shape[0]), np.ones(A.shape[1]), 1.0  # all three squared
    for _ in range(_SWEEPS):
        across, down = left * (A2 @ right), (left @ A2) * right
        weight = 1.0 if E2 is None else float(left @ E2 @ right)
        total = across.max(initial=0.0) if E2 is None else across.sum()
        rate = total / weight if total and weight else 1.0
        across = across / rate + left * (B2 @ _inverse(left @ B2))
        down = down / rate + right * (_inverse(C2 @ right) @ C2)
        if E2 is None:
            step = np.where((across > 0) & (down > 0), across * _inverse(down), 1.0) ** 0.25
            left, right = left / step, right * step
        else:
            across, down = across + left * (E2 @ right), down + (left @ E2) * right
            step = np.concatenate([_inverse(across), _inverse(down)]) ** 0.5
            left, right = left * step[: len(left)], right * step[len(left) :]
            step = step / np.median(step) if step.size else step
        if np.abs(np.log(step)).max(initial=0.0) < 0.01:
            break
    states = _power_of_two(np.sqrt(right))
    rows = 1 / states if E is None else _power_of_two(np.sqrt(left) / mass)
    return rows[:, None], states, float(_power_of_two(np.sqrt(rate) * size / mass))
