"""Filters made from a whole observable form in doubles, for orders too high for polynomials."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.response import frequency_response
from polydiag.methods.filters._injection import (
    SchurForm,
    System,
    state_covariance,
    towards_kalman,
    whitener,
)
from polydiag.methods.filters._merit import POINTS, Goal, Sensitivity
from polydiag.methods.filters._pace import paced
from polydiag.methods.linear._observable import ObservableForm

_SHORTEST_HORIZON = 8


class _Innovations(NamedTuple):
    system: System
    weights: Floats
    ratios: Floats


class Observers:
    """Stable filters for a form. Their signals are the known ones, process noise and faults."""

    def __init__(self, form: ObservableForm, goal: Goal, *, discrete: bool) -> None:
        B, D = np.hstack([form.Bz, form.Bv, form.Bf]), np.hstack([form.Dz, form.Dv, form.Df])
        self._noise = np.pad(goal.noise, [(0, form.Df.shape[1]), (0, 0)])
        self._schur = SchurForm(System(form.A, B, form.C, D), self._noise, discrete=discrete)
        self._goal, self._discrete, self._signals = goal, discrete, form.Dz.shape[1]

    def horizons(self) -> list[float]:
        """In samples, or in seconds. Hurrying n modes costs a factor of about exp(n / horizon)."""
        poles = self._schur.poles
        if self._discrete:
            first = max(_SHORTEST_HORIZON, len(poles) / len(self._schur.system.C))
            return [first, 3 * first, 9 * first]
        speeds = np.abs(poles[poles != 0])
        if not len(speeds):
            return [1.0]
        typical = max(np.quantile(speeds, 0.25), 1e-9 * speeds.max())
        return [max(4, len(poles) / 2) / typical]

    def whitened(self, horizon: float, *, refined: bool = True) -> System:
        """All the residuals, uncorrelated and of variance 1 (in continuous time, of density 1)."""
        system, discrete = self._schur.stabilized(1 / horizon), self._discrete
        if refined:
            system = towards_kalman(system, self._noise, 0.8 / horizon, discrete=discrete)
        A, B, C, D = system.A, system.B @ self._noise, system.C, system.D @ self._noise
        if discrete:
            values, vectors = np.linalg.eigh(C @ state_covariance(A, B, discrete=True) @ C.T)
            D = np.hstack([D, vectors * np.sqrt(values.clip(0))])
        return system.mixed(whitener(D))

    def _rated(self, horizon: float, refined: bool) -> _Innovations:
        A, B, C, D = system = self.whitened(horizon, refined=refined)
        faults = [len(self._goal.noise) + fault for fault in self._goal.faults]
        points = np.exp(POINTS / horizon) if self._discrete else POINTS / horizon
        gains = frequency_response(A, B[:, faults], C, D[:, faults], points)
        sensitivity = Sensitivity(gains, self._goal)
        weights = sensitivity.good_weights()
        return _Innovations(system, weights[None], sensitivity.ratios(weights))

    def candidates(self) -> Iterator[System]:
        """Filters of one residual on the known signals: the most sensitive, then safer ones."""
        horizons = self.horizons()
        for refined, tried in [(True, horizons), (False, horizons), (False, [30 * horizons[-1]])]:
            try:
                with np.errstate(all="ignore"):
                    best, _ = paced(
                        lambda horizon, _, refined=refined: self._rated(horizon, refined),
                        tried,
                        self._goal,
                        lambda _: True,
                    )
            except (np.linalg.LinAlgError, ValueError):
                continue
            A, B, C, D = best.system.mixed(best.weights)
            yield System(A, B[:, : self._signals], C, D[:, : self._signals])
