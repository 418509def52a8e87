"""All the relations up to a degree, in coordinates that doubles can search.

A filter is sum(w[m] N[m](z)) / d(z), where each N[m] is a basis row times a power of z. For given
poles, a change of the weights w makes the members' responses to the noise orthonormal. That change
is ill-conditioned at high orders, and is then found in balls. The weights always meet the rows in
balls, so their own accuracy bears on the tuning alone, and never on the decoupling.
"""

from dataclasses import dataclass
from functools import cached_property

import flint
import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.linear.precise import _orthonormal as orthonormal
from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    bilinear,
    largest,
    orthonormalized,
    precision,
    product,
    rounded,
    solved,
    zeros,
)
from polydiag.methods.linear.precise._relations import Relations

_ROOT_BITS = 64
_LOW_ORDER, _WELL_CONDITIONED = 6, 1e6  # within both, doubles find the change of weights


class Space:
    """The relations of degree at most `order`, with some white noises and some of the faults.

    `noise` maps unit white noises to the signals and the process noise.
    """

    def __init__(self, relations: Relations, order: int, noise: Floats, faults: list[int]) -> None:
        self.relations, self.order, self.noise, self.faults = relations, order, noise, faults
        self.members = [
            (row, shift)
            for row, degree in enumerate(relations.degrees)
            for shift in range(order - degree + 1)
        ]
        self.numerators = zeros(len(self.members), order + 1, len(noise))
        for numerator, (row, shift) in zip(self.numerators, self.members, strict=True):
            numerator[shift : shift + len(relations.rows[row])] = relations.rows[row]
        self._gains: dict[tuple[complex, bool], np.ndarray] = {}

    @cached_property
    def noise_in_balls(self) -> Balls:
        flat = product(self.numerators.reshape(-1, len(self.noise)), self.noise)
        return flat.reshape(len(self.members), self.order + 1, -1)

    @cached_property
    def noise_in_doubles(self) -> Floats:
        return self.numerators.astype(float) @ self.noise

    def faults_at(self, point: complex, *, in_balls: bool) -> np.ndarray:
        """The members' gains from the faults, before any poles."""
        if (point, in_balls) not in self._gains:
            z = flint.acb(point) if in_balls else point
            gains = self.relations.faults_at(flint.acb(point))[:, self.faults]
            gains = gains if in_balls else gains.astype(complex)
            self._gains[point, in_balls] = np.array([gains[row] * z**k for row, k in self.members])
        return self._gains[point, in_balls]


@dataclass(frozen=True, eq=False)
class Row:
    """One relation of a space, by its weights on the members."""

    space: Space
    weights: np.ndarray

    @cached_property
    def _numerator(self) -> Balls:
        numerators = self.space.numerators
        flat = product(self.weights, numerators.reshape(len(numerators), -1))
        return flat.reshape(numerators.shape[1:])

    def whitening_poles(self, radius: float) -> np.ndarray:
        return whitening_poles(product(self._numerator, self.space.noise), radius)

    def window(self) -> Floats:
        """The coefficients on the known signals, the largest of them 1."""
        numerator = self._numerator[:, : self.space.relations.signals]
        return rounded(numerator / largest(numerator))

    def realized(self, poles: np.ndarray, step: float | None = None) -> orthonormal.StateSpace:
        """The filter with these poles. With the `step` of Tustin's map, both are continuous."""
        numerator = self._numerator[:, : self.space.relations.signals]
        if step is not None:
            numerator = product(bilinear(len(numerator) - 1, (2, step), (2, -step)), numerator)
        return orthonormal.realize(numerator, poles, discrete=step is None)


class Frame:
    """A space over given poles, in a basis whose residuals are uncorrelated with variance 1.

    `noise` holds their coordinates over the functions of `basis_at`, a column for each noise.
    """

    def __init__(self, space: Space, poles: np.ndarray) -> None:
        self.space, self.poles = space, np.asarray(poles, dtype=complex)
        self._A, self._C = orthonormal.output_normal(poles, discrete=True)
        basis = orthonormal.basis_numerators(self._A, self._C)
        found: tuple[np.ndarray, Floats] = self._in_doubles(basis) or self._in_balls(basis)
        self._change, noise = found
        self.noise = noise.reshape(len(noise), len(basis), -1)

    def _in_doubles(self, basis: Balls) -> tuple[Floats, Floats] | None:
        if self.space.order > _LOW_ORDER:
            return None
        numerators, floats = self.space.noise_in_doubles, basis.astype(float)
        with np.errstate(all="ignore"):
            rows = np.linalg.solve(floats, numerators).reshape(len(numerators), -1)
            sizes = np.linalg.norm(rows, axis=1)
        if not ((sizes > 1e-100) & (sizes < 1e100)).all() or len(rows) > rows.shape[1]:
            return None
        U, singular, Vt = np.linalg.svd(rows / sizes[:, None], full_matrices=False)
        if singular[0] * np.linalg.cond(floats) > _WELL_CONDITIONED * singular[-1]:
            return None
        return U.T / singular[:, None] / sizes, Vt

    def _in_balls(self, basis: Balls) -> tuple[Balls, Floats]:
        count, terms, _ = self.space.noise_in_balls.shape
        flat = self.space.noise_in_balls.transpose(1, 0, 2).reshape(terms, -1)
        found = solved(basis, flat).reshape(terms, count, -1)
        return orthonormalized(found.transpose(1, 0, 2).reshape(count, -1))

    def basis_at(self, points: np.ndarray) -> np.ndarray:
        return orthonormal.basis_values(self._A, self._C, points)

    def gains(self, points: np.ndarray) -> np.ndarray:
        """From the faults, by point, residual and fault."""
        bottom = flint.acb_poly(orthonormal.denominator(self._A))
        return np.array([self._gains(point, bottom(flint.acb(point))) for point in points.tolist()])

    def _gains(self, point: complex, bottom: flint.acb) -> np.ndarray:
        if self._change.dtype != object:
            return self._change @ self.space.faults_at(point, in_balls=False) / complex(bottom)
        values = self.space.faults_at(point, in_balls=True) / bottom
        real, imaginary = (
            product(self._change, np.frompyfunc(getattr, 2, 1)(values, part)).astype(float)
            for part in ("real", "imag")
        )
        return real + 1j * imaginary

    def row(self, weights: Floats) -> Row:
        times = product if self._change.dtype == object else np.matmul
        return Row(self.space, times(weights[None], self._change))

    def weights_of(self, row: Row) -> Floats:
        if object not in (self._change.dtype, row.weights.dtype):
            own = np.linalg.solve(self._change.T, row.weights[0])
            return own / np.abs(own).max()
        own = solved(self._change.T, row.weights.T)[:, 0]
        return (own / largest(own)).astype(float)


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
    with precision(bits):
        parts = [(0, 0) if x.contains(0) else (+x).mid().man_exp() for x in coefficients]
    least = min((exponent for mantissa, exponent in parts if mantissa), default=0)
    whole = flint.fmpz_poly([int(m) << int(e - least) if m else 0 for m, e in parts])
    with precision(53):
        return [complex(root) for root, count in whole.complex_roots() for _ in range(count)]
