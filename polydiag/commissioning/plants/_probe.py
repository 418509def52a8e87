"""A plant at chosen points: its slopes there, and what a fault would add to its signals.

Beside a path z(k) that the plant really took, the fault's effect d obeys

    d <- d + change(z + d, u - K d, fault) - change(z, u),   and adds h(z + d, ...) - h(z) to y.

K stands for the controller of a plant that is unstable without one, and is otherwise zero.
"""

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag.commissioning.plants._plant import Plant
from polydiag.commissioning.plants._settings import Settings, kernel_values
from polydiag.diagnosis.kalman import BilinearPlant, Filters, ProgramPlant
from polydiag.programs.kernels import Machine, checked_values, constant, indices, size, state
from polydiag.simulation import stabilizing_gain

_NUDGE, _GROWTH = 1e-6, 10.0  # in units; over a path, beyond what a double integrator does


class _Beside(Filters):
    """Takes a point. Gives the effect on the outputs and on the inputs, scaled."""

    signal_count: int = size("order", "causes")
    result_count: int = size("outputs", "inputs")
    centre: Floats = constant("result_count")
    unit: Floats = constant("result_count")
    lag: Indices = indices("result_count", below="depth")
    feedback: Floats = constant("inputs", "states")
    apart: Floats = state("states")
    further: Floats = state("states")

    def stand(self, faulty: bool) -> None:
        for j in range(self.one):
            self.point[j] = (
                self.signals[j] if j < (self.signal_count if faulty else self.order) else 0
            )
        self.point[self.one] = 1
        if faulty:
            for i in range(self.inputs):
                self.point[self.first_input + i] += self.results[self.outputs + i]
            for x in range(self.states):
                moved = self.point[self.first_state + x] + self.apart[x]
                self.point[self.first_state + x] = min(max(moved, self.lowest[x]), self.highest[x])

    def step(self) -> None:
        for i in range(self.result_count):
            self.results[i] = 0
        for x in range(self.states):
            self.apart[x] += self.further[x]
            self.further[x] = 0
            for i in range(self.inputs):
                self.results[self.outputs + i] -= self.feedback[i, x] * self.apart[x]
        for sign in range(1, -2, -2):
            self.stand(sign > 0)
            self.sense()
            for y in range(self.outputs):
                self.results[y] += sign * self.sensed[y, self.one]
            self.advance()
            for x in range(self.states):
                self.further[x] += sign * self.change[x, self.one]


class _BilinearBeside(_Beside, BilinearPlant):
    pass


class _ProgramBeside(_Beside, ProgramPlant):
    pass


class Probe:
    """Hidden signals, inputs and faults are in the model's units, with a row per sample."""

    def __init__(self, plant: Plant, settings: Settings) -> None:
        self.plant, self.settings = plant, settings
        self._kernel = _BilinearBeside if plant.is_linear else _ProgramBeside
        faults = np.arange(plant.span("changes").stop)[plant.span("faults")]
        self._values = kernel_values(plant, settings, [], faults, np.ones(len(faults)))
        m, known, nd = len(plant.outputs), len(plant.inputs), len(plant.disturbances)
        self._order = 2 + known + self._values["drifting"] + len(plant.states)
        self._states = np.arange(self._order - len(plant.states), self._order)
        self._columns = np.r_[2 : 2 + known + nd, self._states]
        self._centre = np.r_[settings.signal_centre[m:], settings.hidden_centre]
        self._unit = np.r_[settings.signal_unit[m:], settings.hidden_unit]
        self._machine = self._with_feedback(np.zeros((known, len(plant.states))))

    def _with_feedback(self, gain: Floats) -> Machine:
        return Machine(
            self._kernel, checked_values(self._kernel, self._values | {"feedback": gain})
        )

    def _points(self, inputs: Floats, hidden: Floats, faults: Floats) -> Floats:
        points = np.zeros((len(inputs), self._order + len(self.plant.faults)))
        points[:, self._columns] = (np.hstack([inputs, hidden]) - self._centre) / self._unit
        points[:, self._order :] = faults
        return points

    def slopes(self, inputs: Floats, hidden: Floats) -> tuple[Floats, Floats]:
        """At one point, the outputs and the states' changes; and their slopes by the inputs,
        the hidden signals and the faults."""
        machine, m = self._machine, len(self.plant.outputs)
        machine.run(
            memory := machine.start(), self._points(inputs[None], hidden[None], np.zeros(1))
        )
        unit = np.r_[
            self.settings.signal_unit[:m], self._unit[len(self._unit) - len(self._states) :]
        ]
        table = unit[:, None] * np.vstack(
            [machine.view(memory, key) for key in ("sensed", "change")]
        )
        table[:m, -1] += self.settings.signal_centre[:m]
        faults = table[:, self._order :][:, : len(self.plant.faults)]
        return table[:, -1], np.hstack([table[:, self._columns] / self._unit, faults])

    def stabilize(self, inputs: Floats, hidden: Floats) -> None:
        """Hold the effects with state feedback, if a small one would grow along this path.

        The slopes at its mean do not tell: a plant that oscillates is never near there.
        """
        m, known, n = len(self.plant.outputs), inputs.shape[1], len(self._states)
        machine, memory = self._machine, self._machine.start()
        machine.view(memory, "apart")[:] = _NUDGE * np.random.default_rng(0).standard_normal(n)
        effect = np.abs(machine.run(memory, self._points(inputs, hidden, np.zeros(1))))
        if effect.max(initial=0) <= _GROWTH * effect[: len(effect) // 3].max(initial=0) < 1:
            return
        slopes = self.slopes(inputs.mean(axis=0), hidden.mean(axis=0))[1][m:, : len(self._unit)]
        slopes = slopes * self._unit / self._unit[len(self._unit) - n :, None]
        if np.isfinite(slopes).all():
            gain = stabilizing_gain(np.eye(n) + slopes[:, -n:], slopes[:, :known])
            self._machine = machine if gain is None else self._with_feedback(gain)

    def effect(self, inputs: Floats, hidden: Floats, faults: Floats) -> Floats:
        """What the faults add to the outputs and the inputs."""
        points = self._points(inputs, hidden, faults)
        return self._machine.run(self._machine.start(), points) * self.settings.signal_unit
