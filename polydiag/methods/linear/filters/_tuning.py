"""Choosing one filter's combination of basis rows and its poles, for fault-to-noise ratio.

High precision turns the relations into an orthonormal set for the current poles. In those
coordinates doubles suffice, and a quasi-Newton search moves the weights and the poles together.
It starts from the poles that whiten the residual, of which the best filter is a low-pass version.
"""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from polydiag._support.arrays import Floats
from polydiag.methods.linear.filters import _poles
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._merit import TINY, Goal, Sensitivity
from polydiag.methods.linear.precise import Frame, Relations, Row, Space

_ROUNDS, _WORTH_A_ROUND = 6, 0.1


@dataclass(frozen=True, eq=False)
class Tuned:
    """A relation, its poles, and how it does.

    `memory` is how many samples of the residual are worth one, for an estimate of its variance.
    """

    row: Row
    poles: np.ndarray
    ratios: Floats
    memory: float

    @property
    def order(self) -> int:
        return len(self.poles)

    def realized(self, step: float | None, poles: np.ndarray | None = None) -> System:
        """Tustin's substitution by any `step` is undone. `poles` spares given ones that detour."""
        if poles is None:
            poles = self.poles if step is None else 2 / step * (self.poles - 1) / (self.poles + 1)
        return System(*self.row.realized(poles, step))


class _Rated(Frame):
    """A frame with its gains from the faults at the points that a horizon calls for."""

    def __init__(self, space: Space, poles: np.ndarray, goal: Goal, horizon: float) -> None:
        super().__init__(space, poles)
        self.horizon, self.points = horizon, goal.points(horizon)
        steps = int(4 * horizon + 2 * len(poles))  # the trapezoid rule then errs by about exp(-8)
        self.circle = np.exp(1j * np.pi * (np.arange(steps) + 0.5) / steps)
        self.sensitivity = Sensitivity(self.gains(self.points), goal)

    def first_weights(self, earlier: Row | None = None) -> Floats:
        return self.sensitivity.good_weights(None if earlier is None else self.weights_of(earlier))

    def tuned(self, weights: Floats) -> Tuned:
        values = self.basis_at(self.circle) @ np.tensordot(weights, self.noise, 1)
        spectrum = (np.abs(values) ** 2).sum(axis=1)
        memory = float(np.mean(spectrum**2) / np.mean(spectrum) ** 2)
        return Tuned(self.row(weights), self.poles, self.sensitivity.ratios(weights), memory)


class Search:
    """The merit as a function of the weights and, unless they are fixed, the poles."""

    def __init__(self, frame: _Rated, *, free_poles: bool) -> None:
        self._frame, self._radius = frame, float(np.exp(-1 / frame.horizon))
        circle = frame.circle if free_poles else frame.circle[:0]
        values = frame.basis_at(circle)
        self._basis = np.stack([values.real, values.imag])
        z = np.concatenate([frame.points, circle])
        self._s = (z - self._radius) / (z + self._radius)
        factors = (z[:, None] - frame.poles) / (z[:, None] + self._radius)
        self._old_power = 2 * np.log(np.abs(factors)).sum(axis=1)
        self.sections = _poles.to_sections(frame.poles, self._radius) if free_poles else np.zeros(0)

    def loss(self, x: Floats) -> tuple[float, Floats]:
        """Minus the merit, and its gradient."""
        sensitivity, marks = self._frame.sensitivity, len(self._frame.points)
        weights, sections = np.split(x, [len(sensitivity.gains)])
        boost, slopes = np.ones(marks), np.zeros((0, marks))
        variance, pull, shift = weights @ weights, weights, np.zeros(0)
        if len(sections):
            power, slopes = _poles.log_power(sections, self._s)
            boost = np.exp(self._old_power - power - (self._old_power - power).max())
            spectrum = self._basis @ np.tensordot(weights, self._frame.noise, 1)
            weighted = spectrum * boost[marks:, None] / spectrum.shape[1]
            density = (weighted * spectrum).sum(axis=(0, 2))
            pull = np.tensordot(self._frame.noise, (self._basis.mT @ weighted).sum(axis=0), 2)
            variance = density.sum() + TINY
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


def with_poles(relations: Relations, poles: np.ndarray, goal: Goal, horizon: float) -> Tuned:
    """The best combination for poles that are given."""
    return _combined(goal.space(relations, len(poles)), poles, goal, horizon)


def _combined(space: Space, poles: np.ndarray, goal: Goal, horizon: float) -> Tuned:
    frame = _Rated(space, poles, goal, horizon)
    weights = frame.first_weights()
    if len(weights) > 1 and goal.faults:
        weights = Search(frame, free_poles=False).run(weights)[0]
    return frame.tuned(weights)


def tune(space: Space, goal: Goal, horizon: float, start: Tuned | None = None) -> Tuned:
    """The best combination and poles, these within a radius of exp(-1 / horizon)."""
    radius = float(np.exp(-1 / horizon))
    if start is None or not space.order:
        start = _combined(space, np.full(space.order, radius**2), goal, horizon)
    if not space.order:
        return start
    poles = start.row.whitening_poles(radius)
    # Zeros near -1 come from sampling. Cancelling them would magnify what happens between samples.
    poles = np.where(np.abs(np.angle(poles)) > 0.9 * np.pi, poles / 4, poles)
    frame = _Rated(space, poles, goal, horizon)
    weights = frame.first_weights(start.row)
    for _ in range(_ROUNDS if goal.faults else 0):
        weights, poles, gain = Search(frame, free_poles=True).run(weights)
        found, frame = frame.row(weights), _Rated(space, poles, goal, horizon)
        weights = frame.first_weights(found)
        if gain < _WORTH_A_ROUND:
            break
    return frame.tuned(weights)
