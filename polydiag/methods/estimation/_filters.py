"""Estimates of faults from a model's relations: exact for one, or of least peak error for many.

Exact and approximate estimators are both output injections into the relations, so they decouple
what those do.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.methods.estimation._reference import Column, Reference, invertible
from polydiag.methods.linear.filters import LinearDesign, System, best_estimate
from polydiag.methods.linear.relations import observable_form

_MEMORY, _LONGEST_MEMORY = 200, 5000  # samples; the second is for a plant that is that slow itself
_FAINT, _FAINTEST = 1e-4, 1e-7
_BEYOND_THE_PLANT, _BELOW_THE_PLANT = 10, 0.02


class Estimation:
    """From the relations that are blind to some faults. Its systems take all their signals."""

    def __init__(self, design: LinearDesign, blind: Sequence[str] = ()) -> None:
        self.design, self.blind, form = design, blind, design.form(blind)
        if any(part.any() for pair in form.derivatives for part in pair):
            raise PolydiagError(
                f"Unknown signals reach the outputs of {design.model.name!r} differentiated, or "
                "ahead of time, which an estimator cannot follow. Use design for detection."
            )
        B, D = np.hstack([form.Bz, form.Bf, form.Bv]), np.hstack([form.Dz, form.Df, form.Dv])
        self.system, self.known = System(form.A, B, form.C, D), form.Dz.shape[1]
        self.faults = slice(self.known, self.known + len(design.model.faults))
        self.default_bandwidth = _BEYOND_THE_PLANT * design.speed
        self.slowest = _BELOW_THE_PLANT * design.speed  # of the modes that are free to be placed
        if design.dt is not None:
            self.slowest = (
                np.clip(self.slowest * design.dt, 1 / _LONGEST_MEMORY, 1 / _MEMORY) / design.dt
            )

    def _column(self, weights: Floats) -> Column:
        A, B, C, D = self.system
        return Column(A, B[:, self.faults] @ weights, C, D[:, self.faults] @ weights)

    def lags(self, weights: Floats) -> int:
        """How many integrations lie between a fault and the relations, before any sampling."""
        model = self.design.model
        form = self.design.cached(lambda: observable_form(model, self.blind), "own", *self.blind)
        column, rest = Column(form.A, form.Bf @ weights, form.C, form.Df @ weights), bool(model.dt)
        return column.lagged(rest, rest)[1]

    def _spread(self, noise: Floats) -> Floats:
        """A noise factor with rows for the faults."""
        return np.insert(noise, [self.known] * len(self.design.model.faults), 0, axis=0)

    def deviation(self, estimate: System, noise: Floats) -> float:
        """Of the noise in a discrete estimate."""
        A, B, C, D = estimate
        B, D = B @ self._spread(noise), D @ self._spread(noise)
        P = scipy.linalg.solve_discrete_lyapunov(A, B @ B.T, "bilinear") if len(A) else A
        return float(np.sqrt(abs(C @ P @ C.T + D @ D.T).item()))

    def _best(
        self, system: System, targets: int, noise: Floats, bandwidth: float | None, *, peak: bool
    ) -> System:
        dt, own = self.design.dt, self.design.speed
        speed = None if dt else np.sqrt(own * (bandwidth or own))
        decay = self.slowest * dt if dt else _FAINT
        found = best_estimate(system, targets, noise, speed, decay, peak=peak)
        if found is None:
            raise PolydiagError(
                f"No stable estimator for {self.design.model.name!r} was found in floating point. "
                "Give another bandwidth, or rescale or reduce the model."
            )
        return found

    def exact(self, fault: int, noise: Floats, bandwidth: float | None) -> tuple[System, Reference]:
        """Of the filters that give M f for the one fault that is seen, that with least noise."""
        design, (A, B, C, D), place = self.design, self.system, self.known + fault
        weights = np.eye(len(design.model.faults))[fault]
        column, reference = invertible(
            self._column(weights), design.dt, bandwidth, self.slowest, sampled=bool(design.step)
        )
        B, D = B.copy(), D.copy()
        B[:, place], D[:, place] = column.b, column.d
        low = reference.pole(bandwidth)
        more = 0 if bandwidth is None else max(self.lags(weights), 1) - reference.poles.count(low)
        system = _with_target(
            System(A, B, C, D), np.eye(B.shape[1])[place], low, reference.rest, more
        )
        reference = reference.lagged(low, more)
        # One constraint gives the fault. The rest, and the target, are then free of it.
        solver = np.append(column.d, 0) / (column.d @ column.d)
        system = system.injected(np.outer(system.B[:, place], solver))
        rest = scipy.linalg.block_diag(scipy.linalg.null_space(column.d[None]).T, 1.0)
        rest[-1] -= system.D[-1, place] * solver
        found = self._best(system.mixed(rest), 1, self._spread(noise), bandwidth, peak=False)
        return found, reference

    def approximate(
        self, weights: Floats, sizes: Floats, noise: Floats, bandwidth: float | None, *, real: bool
    ) -> tuple[System, list[Reference]]:
        """The filter with the least peak error, for a row of `weights` on the faults each.

        The error is from all the faults at their `sizes`, and from `noise`. Unless that is
        `real`, its part on the sensors only keeps the filter's gain finite.
        """
        design, system, references = self.design, self.system, []
        scales, corner = np.abs(weights * sizes).max(axis=1), bandwidth or self.default_bandwidth
        for row, scale in zip(weights, scales, strict=True):
            reference, lags = Reference(design.dt), self.lags(row)
            low = reference.pole(corner)
            lags = max(lags, bandwidth is not None)
            on_signals = np.zeros(system.B.shape[1])
            on_signals[self.faults] = row / scale
            system = _with_target(system, on_signals, low, reference.rest, lags)
            references.append(reference.lagged(low, lags))
        faults, noise = np.eye(system.B.shape[1])[:, self.faults] * sizes, self._spread(noise)
        if not real:
            effects = np.vstack([self.system.B, self.system.D])
            assumed = noise[:, : noise.shape[1] - len(design.attenuated)]
            magnified = max(corner / design.speed, 1) ** max(len(M.poles) for M in references)
            share = np.linalg.norm(effects @ faults) / np.linalg.norm(effects @ assumed)
            assumed *= share * max(_FAINT / magnified, _FAINTEST)
        found = self._best(system, len(weights), np.hstack([faults, noise]), corner, peak=True)
        return found.mixed(np.diag(scales)), references


def _with_target(system: System, signals: Floats, pole: float, rest: float, lags: int) -> System:
    """With one more output: a sum of the signals, through `lags` low-passes."""
    A, B, C, D = system
    lags, gain = max(lags, 0), rest - pole
    chain = pole * np.eye(lags) + gain * np.eye(lags, k=-1)
    return System(
        scipy.linalg.block_diag(A, chain),
        np.vstack([B, gain * np.eye(lags, 1) * signals]),
        scipy.linalg.block_diag(C, np.eye(1, lags, lags - 1)),
        np.vstack([D, signals * (not lags)]),
    )
