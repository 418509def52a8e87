"""Choosing one filter's combination of basis rows and its poles, for fault-to-noise ratio.

High precision turns the relations into an orthonormal set for the current poles. In those
coordinates doubles suffice, and a quasi-Newton search moves the weights and the poles together.
It starts from the poles that whiten the residual, of which the best filter is a low-pass version.
"""

from dataclasses import dataclass

import flint
import numpy as np
import scipy.optimize

from polydiag._support.arrays import Floats
from polydiag.methods.linear.filters import _orthonormal as orthonormal
from polydiag.methods.linear.filters import _poles
from polydiag.methods.linear.filters._merit import POINTS, TINY, Goal, Sensitivity
from polydiag.methods.linear.precise import (
    Balls,
    Relations,
    largest,
    orthonormalized,
    product,
    solved,
    zeros,
)

_ROUNDS, _WORTH_A_ROUND = 6, 0.1


@dataclass(frozen=True, eq=False)
class Tuned:
    """A row on the signals and process noise, its weights in its space, and how it does.

    `memory` is how many samples of the residual are worth one, for an estimate of its variance.
    """

    numerator: Balls
    weights: Balls
    poles: np.ndarray
    ratios: Floats
    memory: float

    @property
    def order(self) -> int:
        return len(self.poles)


class Space:
    """The relations of degree at most `order`: each basis row times each power that fits."""

    def __init__(self, relations: Relations, order: int, goal: Goal) -> None:
        self.relations, self.order, self.goal = relations, order, goal
        self._members = [
            (row, shift)
            for row, degree in enumerate(relations.degrees)
            for shift in range(order - degree + 1)
        ]
        self.numerators = zeros(len(self._members), order + 1, len(goal.noise))
        for numerator, (row, shift) in zip(self.numerators, self._members, strict=True):
            numerator[shift : shift + len(relations.rows[row])] = relations.rows[row]
        flat = product(self.numerators.reshape(-1, len(goal.noise)), goal.noise)
        self.noise = flat.reshape(len(self._members), order + 1, -1)

    def faults_at(self, point: flint.acb) -> Balls:
        gains = self.relations.faults_at(point)[:, self.goal.faults]
        return np.array([gains[row] * point**shift for row, shift in self._members])


class _Frame:
    """A space over given poles, in a basis whose residuals are uncorrelated with variance 1."""

    def __init__(self, space: Space, poles: np.ndarray, horizon: float) -> None:
        self.space, self.poles, self.horizon = space, poles, horizon
        self.A, self.C = orthonormal.output_normal(poles, discrete=True)
        count, terms, _ = space.noise.shape
        flat = space.noise.transpose(1, 0, 2).reshape(terms, -1)
        found = orthonormal.coordinates(flat, self.A, self.C).reshape(terms, count, -1)
        self.change, noise = orthonormalized(found.transpose(1, 0, 2).reshape(count, -1))
        self.noise = noise.reshape(count, terms, -1)
        self.points = np.exp(POINTS / horizon)
        steps = int(4 * horizon + 2 * len(poles))  # the trapezoid rule then errs by about exp(-8)
        self.circle = np.exp(1j * np.pi * (np.arange(steps) + 0.5) / steps)
        gains = np.array([self._gains(flint.acb(point)) for point in self.points])
        self.sensitivity = Sensitivity(gains, space.goal)

    def _gains(self, point: flint.acb) -> np.ndarray:
        bottom = flint.acb_poly(orthonormal.denominator(self.A))(point)
        values = self.space.faults_at(point) / bottom
        real, imaginary = (
            product(self.change, np.frompyfunc(getattr, 2, 1)(values, part)).astype(float)
            for part in ("real", "imag")
        )
        return real + 1j * imaginary

    def first_weights(self, earlier: Balls | None = None) -> Floats:
        if earlier is None:
            return self.sensitivity.good_weights()
        own = solved(self.change.T, earlier.T)[:, 0]
        return self.sensitivity.good_weights((own / largest(own)).astype(float))

    def tuned(self, weights: Floats) -> Tuned:
        on_members, numerators = product(weights[None], self.change), self.space.numerators
        numerator = product(on_members, numerators.reshape(len(weights), -1))
        ratios = self.sensitivity.ratios(weights)
        values = orthonormal.basis_values(self.A, self.C, self.circle)
        spectrum = (np.abs(values @ np.tensordot(weights, self.noise, 1)) ** 2).sum(axis=1)
        memory = float(np.mean(spectrum**2) / np.mean(spectrum) ** 2)
        numerator = numerator.reshape(numerators.shape[1:])
        return Tuned(numerator, on_members, self.poles, ratios, memory)


class Search:
    """The merit as a function of the weights and, unless they are fixed, the poles."""

    def __init__(self, frame: _Frame, *, free_poles: bool) -> None:
        self._frame, self._radius = frame, float(np.exp(-1 / frame.horizon))
        circle = frame.circle if free_poles else frame.circle[:0]
        values = orthonormal.basis_values(frame.A, frame.C, circle) @ frame.noise
        self._spectra = np.concatenate([values.real, values.imag], axis=2)
        z = np.concatenate([frame.points, circle])
        self._s = (z - self._radius) / (z + self._radius)
        factors = (z[:, None] - frame.poles) / (z[:, None] + self._radius)
        self._old_power = 2 * np.log(np.abs(factors)).sum(axis=1)
        self.sections = _poles.to_sections(frame.poles, self._radius) if free_poles else np.zeros(0)

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """Minus the merit, and its gradient."""
        sensitivity, marks = self._frame.sensitivity, len(POINTS)
        weights, sections = np.split(x, [len(sensitivity.gains)])
        boost, slopes = np.ones(marks), np.zeros((0, marks))
        variance, pull, shift = weights @ weights, weights, np.zeros(0)
        if len(sections):
            power, slopes = _poles.log_power(sections, self._s)
            boost = np.exp(self._old_power - power - (self._old_power - power).max())
            spectrum = np.tensordot(weights, self._spectra, 1)
            weighted = spectrum * boost[marks:, None] / len(spectrum)
            density = (weighted * spectrum).sum(axis=1)
            variance, pull = density.sum() + TINY, np.tensordot(self._spectra, weighted, 2)
            shift = slopes[:, marks:] @ density / variance
        gains = weights @ sensitivity.gains
        boosts = np.repeat(boost[:marks], len(gains) // marks) / variance
        parts = np.abs(gains) ** 2 * boosts
        squares = sensitivity.terms @ parts
        value, by_logs = sensitivity.merit(squares)
        by_parts = by_logs / (squares + TINY) @ sensitivity.terms
        by_weights = 2 * (sensitivity.gains @ (gains.conj() * boosts * by_parts)).real
        by_points = (by_parts * parts).reshape(marks, -1).sum(axis=1)
        by_variance = by_points.sum()  # one half, unless a fault is missed altogether
        on_weights = 2 * by_variance * pull / variance - by_weights
        on_sections = slopes[:, :marks] @ by_points - by_variance * shift
        return -float(value), np.concatenate([on_weights, on_sections])

    def run(self, weights: Floats) -> tuple[Floats, np.ndarray, float]:
        """Better weights and poles, and the gain in merit."""
        start = np.concatenate([weights, self.sections])
        limits = np.where(np.arange(len(start)) < len(weights), np.inf, _poles.LOG_BOUND)
        found = scipy.optimize.minimize(
            self.loss,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(-limits, limits),
            options={"maxiter": 60, "ftol": 1e-5, "gtol": 2e-3},
        )
        weights, sections = np.split(found.x, [len(weights)])
        poles = _poles.from_sections(sections, self._radius) if len(sections) else self._frame.poles
        return weights / np.linalg.norm(weights), poles, self.loss(start)[0] - float(found.fun)


def with_poles(space: Space, poles: np.ndarray, horizon: float) -> Tuned:
    """The best combination for poles that are given."""
    frame = _Frame(space, np.asarray(poles, dtype=complex), horizon)
    weights = frame.first_weights()
    if len(weights) > 1 and space.goal.faults:
        weights = Search(frame, free_poles=False).run(weights)[0]
    return frame.tuned(weights)


def tune(space: Space, horizon: float, start: Tuned | None = None) -> Tuned:
    """The best combination and poles, these within a radius of exp(-1 / horizon)."""
    radius = float(np.exp(-1 / horizon))
    if start is None or not space.order:
        start = with_poles(space, np.full(space.order, radius**2), horizon)
    if not space.order:
        return start
    poles = _poles.whitening_poles(product(start.numerator, space.goal.noise), radius)
    # Zeros near -1 come from sampling. Cancelling them would magnify what happens between samples.
    poles = np.where(np.abs(np.angle(poles)) > 0.9 * np.pi, poles / 4, poles)
    frame = _Frame(space, poles, horizon)
    weights = frame.first_weights(start.weights)
    for _ in range(_ROUNDS if space.goal.faults else 0):
        weights, poles, gain = Search(frame, free_poles=True).run(weights)
        found, frame = product(weights[None], frame.change), _Frame(space, poles, horizon)
        weights = frame.first_weights(found)
        if gain < _WORTH_A_ROUND:
            break
    return frame.tuned(weights)
