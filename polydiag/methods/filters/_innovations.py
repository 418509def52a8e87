"""Filters made from a whole observable form in doubles, for orders too high for polynomials."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.response import frequency_response
from polydiag.methods.filters._bases import Basis
from polydiag.methods.filters._injection import (
    SchurForm,
    System,
    state_covariance,
    towards_kalman,
    whitener,
)
from polydiag.methods.filters._merit import POINTS, Goal, Sensitivity
from polydiag.methods.filters._pace import paced
from polydiag.methods.filters._tustin import to_continuous

_SHORTEST_HORIZON = 8


class _Innovations(NamedTuple):
    system: System
    ratios: Floats
    horizon: float

    @property
    def order(self) -> int:
        return len(self.system.A)


class Observers:
    """Stable filters that have a basis's whole order."""

    def __init__(self, basis: Basis, goal: Goal) -> None:
        self._basis, self._goal, system = basis, goal, basis.system
        faults = np.zeros((system.B.shape[1] - len(goal.noise), goal.noise.shape[1]))
        self._noise = np.insert(goal.noise, basis.signals, faults, axis=0)
        self._schur = SchurForm(system, self._noise)
        # Hurrying n modes that one residual shows costs a factor of about exp(n / horizon).
        self._quick = max(_SHORTEST_HORIZON, len(system.A) / len(system.C))

    def _whitened(self, horizon: float, refined: bool) -> System:
        system = self._schur.stabilized(1 / horizon)
        if refined:
            system = towards_kalman(system, self._noise, 0.8 / horizon)
        A, B, C, D = system.A, system.B @ self._noise, system.C, system.D @ self._noise
        values, vectors = np.linalg.eigh(C @ state_covariance(A, B) @ C.T)
        return system.mixed(whitener(np.hstack([D, vectors * np.sqrt(values.clip(0))])))

    def _in_own_time(self, system: System) -> System:
        return system if self._basis.speed is None else to_continuous(system, self._basis.speed)

    def complete(self) -> System:
        """All the residuals, uncorrelated and of variance 1, on all the basis's signals."""
        return self._in_own_time(self._whitened(3 * self._quick, refined=True))

    def _rated(self, horizon: float, refined: bool) -> _Innovations:
        A, B, C, D = system = self._whitened(horizon, refined)
        faults = [self._basis.signals + fault for fault in self._goal.faults]
        gains = frequency_response(A, B[:, faults], C, D[:, faults], np.exp(POINTS / horizon))
        sensitivity = Sensitivity(gains, self._goal)
        weights = sensitivity.good_weights()
        return _Innovations(system.mixed(weights[None]), sensitivity.ratios(weights), horizon)

    def _paced(self, horizons: list[float], refined: bool) -> _Innovations:
        def attempt(horizon: float, _: _Innovations | None) -> _Innovations:
            return self._rated(horizon, refined)

        return paced(attempt, horizons, self._goal, lambda found: 3 * found.horizon)

    def candidates(self) -> Iterator[System]:
        """Filters of one residual on the known signals: the most sensitive, then safer ones."""
        quick, known = self._quick, self._basis.signals
        usual = [quick, 3 * quick] if self._basis.speed is None else [3 * quick]
        for horizons, refined in [(usual, True), (usual, False), ([30 * quick], False)]:
            try:
                with np.errstate(all="ignore"):
                    A, B, C, D = self._paced(horizons, refined).system
                    found = self._in_own_time(System(A, B[:, :known], C, D[:, :known]))
            except (np.linalg.LinAlgError, ValueError):
                continue
            yield found
