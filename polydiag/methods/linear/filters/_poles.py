"""Pole sets for the tuning: coordinates in which they stay in bounds.

The map s = (z - radius) / (z + radius) takes the disc of allowed poles to the left half plane.
There a denominator is a product of sections s^2 + a s + b, and at most one s + c, which is stable
exactly when a, b and c are positive. Their logarithms are the coordinates.
"""

import numpy as np

from polydiag._support.arrays import Floats

LOG_BOUND = 16.0


def to_sections(poles: np.ndarray, radius: float) -> Floats:
    """log a and log b of each section in turn, and then any log c."""
    s = (poles - radius) / (poles + radius + 1e-12)
    real, upper = np.sort(np.abs(s[poles.imag == 0])), s[poles.imag > 0]
    pairs = [(2 * abs(p.real), abs(p) ** 2) for p in upper]
    pairs += [(p + q, p * q) for p, q in zip(real[::2], real[1::2], strict=False)]
    values = np.concatenate([np.ravel(pairs), real[len(real) - len(real) % 2 :]])
    # A section that starts on the boundary would feel no gradient.
    return np.log(values.clip((1 - radius) ** 2 * 1e-3, np.exp(LOG_BOUND / 2)))


def from_sections(logs: Floats, radius: float) -> np.ndarray:
    values = np.exp(logs)
    roots = [np.roots([1, *values[k : k + 2]]) for k in range(0, len(values), 2)]
    s = np.concatenate([np.zeros(0, dtype=complex), *roots])
    return radius * (1 + s) / (1 - s)


def log_power(logs: Floats, s: np.ndarray) -> tuple[Floats, Floats]:
    """log |denominator|^2 at each s, and its derivatives: a row for each coordinate."""
    values, paired = np.exp(logs)[:, None], len(logs) - len(logs) % 2
    a, b, c = values[:paired:2], values[1:paired:2], values[paired:]
    second, first = s * (s + a) + b, s + c
    slopes = np.empty((len(logs), len(s)))
    slopes[:paired:2], slopes[1:paired:2] = (a * s / second).real, (b / second).real
    slopes[paired:] = (c / first).real
    return 2 * (np.log(np.abs(second)).sum(0) + np.log(np.abs(first)).sum(0)), 2 * slopes
