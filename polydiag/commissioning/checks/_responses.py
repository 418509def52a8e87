"""How the residuals of linear generators respond to everything that acts on a linear model.

At a point q that is Q(q) [Gu, Gd, Gf, Gv; I, 0, 0, 0], for the generators Q on the outputs and the
inputs, and the plant's G = C (qE - A)^-1 B + D.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.response import descriptor_response, frequency_response
from polydiag.commissioning.checks._decoupling import PlantResponse, bank_response
from polydiag.models import (
    ExplicitForm,
    LaggedForm,
    LinearModel,
    explicit_form,
    lagged_form,
    sampled_form,
    source_count,
    stacked_inputs,
)

_LONGEST_RESPONSE = 2**16
_LEAD = 16  # samples before the impulse, since a descriptor plant may respond ahead of it


class Responses(NamedTuple):
    """Arrays indexed by frequency (or time), residual and cause."""

    decoupled: np.ndarray
    faults: np.ndarray
    process_noise: np.ndarray
    signals: np.ndarray


class Loop:
    """A plant followed by generators. The signals are the outputs, then the inputs."""

    def __init__(self, model: LinearModel, dt: float | None, generators: Sequence[Any]) -> None:
        self.model, self.dt, self.generators = model, dt, generators
        self.signals = (*model.outputs, *model.inputs)
        self._edges = np.cumsum([len(model.inputs) + len(model.disturbances), len(model.faults)])
        self._poles = np.array([pole for each in generators for pole in getattr(each, "poles", [])])

    @cached_property
    def _form(self) -> ExplicitForm | LaggedForm | None:
        """None for a pencil that is not regular, which has no transfer matrix."""
        if self.model.has_delays and self.dt is not None:
            return lagged_form(self.model, self.dt)
        try:
            return (
                explicit_form(self.model) if self.dt is None else sampled_form(self.model, self.dt)
            )
        except PolydiagError:
            if self.dt is not None and self.model.dt is None:
                raise
            return None

    def grid(self, count: int) -> np.ndarray:
        """Points on the stability boundary that cover the generators' dynamics."""
        if self.dt is not None:
            angles = np.geomspace(1e-3, 0.3, count // 2), np.linspace(0.31, 3.14, count // 2)
            return np.exp(1j * np.concatenate(angles))
        speeds = np.abs(self._poles) if len(self._poles) else np.ones(1)
        return 1j * np.geomspace(speeds.min() / 101, speeds.max() * 103, count)

    def fine_grid(self) -> np.ndarray:
        """Points enough to find the peaks of the residuals' gains, resonances included."""
        rates = self._poles + 0j if self.dt is None else np.log(self._poles + 1e-9j)
        speeds = np.abs(rates) if len(rates) else np.ones(1)
        ringing = rates[rates.imag > -rates.real]
        near = np.abs(ringing.imag + np.linspace(-2.01, 2, 9)[:, None] * ringing.real).ravel()
        if self.dt is None:
            return 1j * np.append(np.geomspace(speeds.min() / 1e3, speeds.max() * 1e3, 1000), near)
        wide = np.geomspace(min(speeds.min(), 1) / 1e3, 1, 500), np.linspace(1, 3.1415, 300)
        return np.exp(1j * np.concatenate([*wide, near]))

    def plant_response(self, points: np.ndarray) -> PlantResponse | None:
        if self._form is None:
            return None
        return PlantResponse(points, *np.split(self._plant(self._form, points), self._edges, 2)[:2])

    def _plant(self, form: ExplicitForm | LaggedForm, points: np.ndarray) -> np.ndarray:
        model = self.model
        if isinstance(form, LaggedForm):
            gains = form.response(points, source_count(model))
        elif self.dt is None and model.is_descriptor:
            # At high frequencies, terms too faint to survive the split come to dominate.
            B, D = stacked_inputs(model)
            gains = descriptor_response(model.E, model.A, B, model.C, points) + D
        else:
            gains = frequency_response(form.A, form.B, form.C, form.D[0], points)
            for power, D in enumerate(form.D[1:], 1):
                gains = gains + points[:, None, None] ** power * D
        known = np.eye(len(self.model.inputs), gains.shape[2])
        return np.concatenate([gains, np.broadcast_to(known, (len(points), *known.shape))], axis=1)

    def over_frequency(self, points: np.ndarray) -> Responses:
        bank = bank_response(self.generators, self.signals, points)
        if self._form is None:
            return self._by_elimination(bank, points)
        decoupled, faults, noise = np.split(bank @ self._plant(self._form, points), self._edges, 2)
        return Responses(decoupled, faults, noise, bank)

    def _by_elimination(self, bank: np.ndarray, points: np.ndarray) -> Responses:
        """Find the multiples of the state equations that the residuals amount to."""
        m = self.model
        on_y, on_u = np.split(bank, [len(m.outputs)], axis=2)
        driven = np.broadcast_to(np.hstack([m.Bu, m.Bd]), (len(points), len(m.A), self._edges[0]))
        equations = np.concatenate([m.A - points[:, None, None] * m.E, driven], axis=2)
        direct = np.concatenate([on_y @ m.C, on_y @ m.Du + on_u, on_y @ m.Dd], axis=2)
        multiples = -direct @ np.linalg.pinv(equations, rcond=1e-13)
        Bv = m.noise.entry(len(m.A))
        left_over = multiples @ equations + direct
        return Responses(left_over, multiples @ m.Bf + on_y @ m.Df, multiples @ Bv, bank)

    def over_time(self) -> Responses:
        """Impulse responses, by the inverse transform of the frequency responses.

        The plant's poles cancel in these, so they exist for unstable plants too. The frequencies
        are shifted by half a step, which keeps them off an integrator's pole.
        """
        radius = np.abs(self._poles).max(initial=0.1)
        order = max(max(g.startup, g.order) for g in self.generators)
        length = 2 * _LEAD + 2 * order + 16 / -math.log(radius) if self.dt else 1
        length = min(length + 2 * _LEAD, _LONGEST_RESPONSE)
        if isinstance(self._form, LaggedForm):
            length += order + self._form.longest_lag
        count = 2 ** math.ceil(math.log2(length))
        angles = np.pi * (2 * np.arange(count // 2) + 1) / count
        delay = np.exp(-1j * angles * _LEAD)[:, None, None]
        shift = np.exp(1j * np.pi * np.arange(count) / count)[:, None, None]
        halves = (delay * part for part in self.over_frequency(np.exp(1j * angles)))
        return Responses(*(2 * (shift * np.fft.ifft(half, count, axis=0)).real for half in halves))
