"""The filter with the widest gap between the faults and what it cannot be rid of.

    gap = min over faults j of max over w of |Rf_j(w)|, divided by max over w of |Rn(w)|

for the responses R to the faults and to the noises n. Poles that make |Rn| flat lose nothing.
So where the poles are free, the weights
maximize the peaks of |Rf_j| / |Rn|, in which the poles cancel, and the poles then whiten.
"""

import numpy as np
import scipy.optimize

from polydiag._support.arrays import Floats
from polydiag.methods.linear.filters._merit import TINY, Goal
from polydiag.methods.linear.filters._tuning import Tuned
from polydiag.methods.linear.precise import Frame, Space

# Dense near both ends, which stand for the slowest and the fastest of a continuous plant.
_ANGLES = np.union1d(2 * np.arctan(np.geomspace(1e-5, 1e5, 71)), np.linspace(0.05, 3.1, 50))
_ROUNDS, _STARTS, _POLISHED = 2, 128, 3


def widest_gap(space: Space, goal: Goal, poles: np.ndarray | None, radius: float) -> Tuned:
    """Poles that are not given stay within `radius`. Each of the result's ratios is its gap."""
    if poles is not None or not space.order:
        return _Gaps(Frame(space, np.zeros(0) if poles is None else poles), goal).best(free=False)
    gaps, found = _Gaps(Frame(space, np.full(space.order, 0.5)), goal), []
    for _ in range(_ROUNDS):
        poles = gaps.best(free=True).row.whitening_poles(1.0)
        gaps = _Gaps(Frame(space, poles * np.minimum(1, radius / (np.abs(poles) + TINY))), goal)
        found.append(gaps.best(free=False))
    return max(found, key=lambda tuned: tuned.ratios[0])


class _Gaps:
    """A task is a fault at its best frequency, or at one that the goal names."""

    def __init__(self, frame: Frame, goal: Goal) -> None:
        peaks = np.angle(frame.poles[frame.poles.imag > 0])
        points = np.exp(1j * np.concatenate([goal.frequencies, _ANGLES, peaks]) + 1e-12)
        self.frame, chosen, faults = frame, len(goal.frequencies), len(goal.faults)
        self.noise = (frame.basis_at(points) @ frame.noise).transpose(1, 2, 0)
        gains = (frame.gains(points[: chosen or None]) * goal.sizes).transpose(2, 0, 1)
        places = np.broadcast_to(np.arange(gains.shape[1]), (faults, gains.shape[1]))
        shape = (faults * chosen, 1) if chosen else places.shape
        self.gains, self.places = gains.reshape(*shape, -1), places.reshape(shape)

    def _noise_power(self, weights: Floats) -> tuple[Floats, Floats]:
        """At each point, with its gradient."""
        values = self.noise @ weights
        slopes = 2 * (values.conj()[:, None] @ self.noise)[:, 0].real
        return (np.abs(values) ** 2).sum(axis=1) + TINY, slopes

    def _peaks(self, weights: Floats, free: bool) -> tuple[Floats, Floats]:
        """log of each task's squared peak, over the noise if `free`, with its gradient."""
        values, tasks = self.gains @ weights, np.arange(len(self.gains))
        power, slopes = self._noise_power(weights)
        squares = np.abs(values) ** 2 + TINY
        logs = np.log(squares / power[self.places] if free else squares)
        top = tasks, logs.argmax(axis=1)
        own = 2 * (values[top].conj()[:, None] * self.gains[top]).real / squares[top][:, None]
        return logs[top], own - free * (slopes / power[:, None])[self.places[top]]

    def _scaled(self, weights: Floats) -> Floats:
        return weights / np.sqrt(self._noise_power(weights)[0].max())

    def _merit(self, weights: Floats, free: bool) -> float:
        return float(np.nan_to_num(self._peaks(self._scaled(weights), free)[0].min(), nan=-np.inf))

    def _polished(self, weights: Floats, free: bool) -> Floats:
        """Raise t, which no peak may fall below, while the noise stays under 1."""

        def margins(x: Floats) -> Floats:
            peaks, power = self._peaks(x[:-1], free)[0], self._noise_power(x[:-1])[0]
            return np.concatenate([peaks - x[-1], 1 - power])

        def slopes(x: Floats) -> Floats:
            peaks, power = self._peaks(x[:-1], free)[1], self._noise_power(x[:-1])[1]
            return -np.block(
                [[-peaks, np.ones((len(peaks), 1))], [power, np.zeros((len(power), 1))]]
            )

        start = np.append(self._scaled(weights), self._merit(weights, free))
        with np.errstate(all="ignore"):
            return scipy.optimize.minimize(
                lambda x: (-x[-1], -np.eye(len(x))[-1]),
                start,
                jac=True,
                method="SLSQP",
                constraints={"type": "ineq", "fun": margins, "jac": slopes},
                options={"maxiter": 60, "ftol": 1e-9},
            ).x[:-1]

    def best(self, *, free: bool) -> Tuned:
        count = self.noise.shape[2]
        trials = list(
            np.random.default_rng(0).standard_normal((_STARTS if count > 1 else 1, count))
        )
        trials = sorted(trials, key=lambda weights: -self._merit(weights, free))[:_POLISHED]
        if count > 1:
            trials += [self._polished(weights, free) for weights in trials]
        weights = max(trials, key=lambda weights: self._merit(weights, free))
        gap = np.exp(self._merit(weights, False) / 2)
        return Tuned(self.frame.row(weights), self.frame.poles, np.array([gap]), 1.0)
