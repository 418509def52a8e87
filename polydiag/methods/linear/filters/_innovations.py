"""Filters made from a whole observable form in doubles, for orders too high for polynomials.

With the relations x' = A x + B z and 0 = C x + D z, every residual is w W (C x + D z) for an
observer with gain K. K stabilizes and nears Kalman's, W makes the errors uncorrelated, and w
weighs them.
"""

from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.response import frequency_response
from polydiag.methods.linear.filters._injection import (
    SchurForm,
    System,
    state_covariance,
    towards_kalman,
    whitener,
)
from polydiag.methods.linear.filters._merit import Goal, Sensitivity
from polydiag.methods.linear.filters._noise import stated_noise
from polydiag.methods.linear.filters._slowness import paced
from polydiag.methods.linear.filters._state_space_bases import Basis, basis_of
from polydiag.methods.linear.filters._tustin import to_continuous
from polydiag.methods.linear.relations import ObservableForm
from polydiag.models import LinearModel

_SHORTEST_HORIZON = 8


class Manner(NamedTuple):
    """Whether to keep every mode, whether to take Newton steps, and a factor on the horizon."""

    every_mode: bool
    refined: bool
    patience: float = 1.0


# The most sensitive first. Each of the others avoids a step that may cost digits.
MANNERS = (
    Manner(every_mode=False, refined=True),
    Manner(every_mode=False, refined=False),
    Manner(every_mode=True, refined=False),
    Manner(every_mode=True, refined=True, patience=0.2),
    Manner(every_mode=True, refined=False, patience=30),
)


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
        self._basis, system = basis, basis.system
        self._goal = goal if basis.speed is None else goal.in_discrete_time(2 / basis.speed)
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
        gains = frequency_response(A, B[:, faults], C, D[:, faults], self._goal.points(horizon))
        sensitivity = Sensitivity(gains, self._goal)
        weights = sensitivity.good_weights()
        return _Innovations(system.mixed(weights[None]), sensitivity.ratios(weights), horizon)

    def filter(self, manner: Manner) -> System | None:
        """One residual on the known signals, or None where the arithmetic fails."""

        def attempt(horizon: float, _: _Innovations | None) -> _Innovations:
            return self._rated(horizon, manner.refined)

        first, known = manner.patience * self._quick, self._basis.signals
        horizons = [first, 3 * first] if self._basis.speed is None else [3 * first]
        try:
            with np.errstate(all="ignore"):
                A, B, C, D = paced(attempt, horizons, self._goal, lambda x: 3 * x.horizon).system
                return self._in_own_time(System(A, B[:, :known], C, D[:, :known]))
        except (np.linalg.LinAlgError, ValueError):
            return None


def output_errors(form: ObservableForm, model: LinearModel) -> System:
    """A stable observer of a whole form, on all its signals, for the noise of `model`."""
    goal = Goal(stated_noise(model).factor, False, [], np.zeros(0), np.zeros(0, dtype=bool))
    return Observers(basis_of(form, discrete=model.dt is not None), goal).complete()
