"""Feedback from a residual to the integrators that produce it.

The gain is that of least squares for the initial state, with old samples forgotten over `memory`
samples. It starts high, so a wrong start is soon corrected. It ends as the least gain that makes
every error fade within about that time, so that it hides as little of a fault as it can.
"""

import math
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats

_DENSE_AGES, _AGES_PER_DOUBLING = 12, 4
_MOST_GROWTH = 30.0  # over one stride of the recursion; more would cost it digits


class Linearized(NamedTuple):
    """Errors e in the remembered values evolve as A e, and show in the next residual as C e."""

    A: Floats
    C: Floats

    def radius(self, gain: Floats | None = None) -> float:
        A = self.A if gain is None else self.A + np.outer(gain, self.C)
        return float(np.abs(np.linalg.eigvals(A)).max())


def strides(horizon: float) -> list[int]:
    """The gaps between the ages at which the gain is tabulated: single at first, then doubling."""
    gaps = [1] * _DENSE_AGES
    while sum(gaps) < horizon:
        gaps += [2 * gaps[-1]] * _AGES_PER_DOUBLING
    return gaps


def gain_schedule(
    linear: Linearized, memory: float, doubt: Floats, delay: int, gaps: list[int]
) -> tuple[Floats, Floats]:
    """Ages, and the gain to each remembered value at each age.

    `doubt` is how wrong each state may start, as a multiple of what the residual's noise would
    hide. The first residual comes `delay` samples after the start.
    """
    A, C = linear
    size, fading = len(A), math.exp(0.5 / memory)
    spread = np.zeros(size)
    spread[: len(doubt)] = doubt / _visibility(linear, memory)[: len(doubt)]
    root = np.linalg.matrix_power(A, max(delay - 1, 0)) * spread
    P, transition, information, stride = root @ root.T, fading * A, np.outer(C, C), 1
    growth, ages, gains = math.log(max(fading * linear.radius(), 1.0)), [delay], []
    for gap in (*gaps, 1):
        gains.append(-(A @ P @ C) / (1 + C @ P @ C))
        while stride < gap and stride < memory and 2 * stride * growth < math.log(_MOST_GROWTH):
            information = information + transition.T @ information @ transition
            transition, stride = transition @ transition, 2 * stride
        P = transition @ np.linalg.solve(np.eye(size) + P @ information, P) @ transition.T
        P = (P + P.T) / 2
        ages.append(ages[-1] + stride)
    table = np.array(gains)
    table[np.abs(table) < 1e-12 * np.abs(table).max(axis=0)] = 0
    return np.array(ages[:-1], dtype=float), table


def _visibility(linear: Linearized, memory: float) -> Floats:
    """The most that a unit error in each value moves the residual; infinite if it never does."""
    power = linear.A / max(linear.radius(), 1.0)
    rows = [linear.C]
    for _ in range(len(power)):
        rows.append(rows[-1] @ power)
    for _ in range(int(math.log2(max(memory, 2)))):
        power = power @ power
        rows.append(linear.C @ power)
    seen = np.abs(rows).max(axis=0)
    return np.where(seen > 0, seen, np.inf)
