"""Pole sets for the tuning: where to start, and coordinates in which they stay in bounds.

The map s = (z - radius) / (z + radius) takes the disc of allowed poles to the left half plane.
There a denominator is a product of sections s^2 + a s + b, and at most one s + c, which is stable
exactly when a, b and c are positive. Their logarithms are the coordinates.
"""

import flint
import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.linear.precise import Balls, bilinear, product

LOG_BOUND = 16.0
_ROOT_BITS = 64


def whitening_poles(noise: Balls, radius: float) -> np.ndarray:
    """The spectral factor's roots, for a row of polynomials on the circle of this radius.

    These poles make the residual white, as nearly as a memory that fades by `radius` can.
    """
    order = len(noise) - 1
    spectrum = flint.arb_poly([])
    signs = np.array([(-1) ** power for power in range(order + 1)], dtype=object)
    for column in product(bilinear(order, (radius, radius), (1, -1)), noise).T:
        spectrum += flint.arb_poly(column.tolist()) * flint.arb_poly((column * signs).tolist())
    squares = _roots(spectrum.coeffs()[::2])
    roots = [-np.sqrt(x) if x.imag else -np.sqrt(abs(x)) + 0j for x in squares]
    s = np.array([*roots, *[-1] * (order - len(roots))], dtype=complex)
    return radius * (1 + s) / (1 - s)


def _roots(coefficients: list[flint.arb]) -> list[complex]:
    """Through integers, since FLINT's root finder for those copes with repeated roots."""
    bits = _ROOT_BITS + 2 * len(coefficients)
    with flint.ctx.workprec(bits):
        parts = [(0, 0) if x.contains(0) else (+x).mid().man_exp() for x in coefficients]
    least = min((exponent for mantissa, exponent in parts if mantissa), default=0)
    whole = flint.fmpz_poly([int(m) << int(e - least) if m else 0 for m, e in parts])
    with flint.ctx.workprec(53):
        return [complex(root) for root, count in whole.complex_roots() for _ in range(count)]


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
