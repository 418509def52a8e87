"""An `EquationModel` as a program that goes from one sample to the next.

Between samples the states follow Dormand and Prince's embedded Runge-Kutta pair of orders 5 and 4:

    k_i = f(x + h sum_j a_ij k_j),    x <- x + h sum_j a_7j k_j,    error = h sum_j e_j k_j,

and h grows by 0.9 (error / allowed)^(-1/5). A discrete model takes the one step that defines it.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag.programs import (
    NAN,
    Builder,
    Program,
    Runner,
    Statement,
    Term,
    Value,
    apply,
    assign,
    input_slot,
    leave,
    output_slot,
    repeat,
    total,
    when,
    where,
)
from polydiag.solving import EVERYTHING, Frame, Plan, System, Unsolvable, make_plan

_TABLEAU = (
    (),
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)
_TOLERANCE, _LOOSEST = 1e-9, 1e-4
MAX_SUBSTEPS = 200_000


def plant_plan(system: System, driven: Collection[str] = ()) -> Plan:
    """Outputs and unknowns from inputs, disturbances, faults and the `driven` unknowns."""
    model = system.model
    system.require_written("simulated")
    declared = model.initial | model.operating_point
    # Of the unknowns that could be left free, take one that has a value, or else the first.
    reluctance = {x: 2 + (x in declared) + 1 / (2 + i) for i, x in enumerate(model.unknowns)}
    known = {*model.inputs, *model.disturbances, *model.faults, *driven}
    wanted = [model.variables[name] for name in (*model.outputs, *model.unknowns)]
    try:
        plan = make_plan(
            system, system.equations, known, wanted=wanted, reluctance=reluctance, unique=False
        )
    except Unsolvable as reason:
        raise PolydiagError(
            f"{model.name!r} cannot be simulated: {reason}. Check that the inputs are signals "
            "which can be set freely, and that measured signals are declared as outputs."
        ) from None
    if plan.derivatives:
        raise PolydiagError(
            f"{model.name!r} cannot be simulated, as {listed(x.name for x in plan.derivatives)} "
            "would have to be found by differentiating. Restate it so that states are integrated."
        )
    return plan


class Plant:
    """The simulated plant. Its state is the first entries of the runner's memory.

    A row of inputs holds `drivers`, faults, noise on each state's derivative, and then the time to
    advance. The outputs, taken before advancing, are the model's outputs, its unknowns, and the
    derivatives of the `states`.
    """

    def __init__(self, system: System, driven: Sequence[str] = ()) -> None:
        model = system.model
        self.system, self.plan = system, plant_plan(system, driven)
        self.states = self.plan.states
        self.free = (*driven, *(symbol.name for symbol in self.plan.free))
        self.drivers = (*model.inputs, *model.disturbances, *self.free)
        self.driver_ranges = system.bounds(model.variables[name] for name in self.drivers)
        self.runner = Runner(self._program())

    def memory(self, state: Floats) -> Floats:
        memory = self.runner.start()
        memory[: len(state)] = state
        return memory

    def quiet_row(self, drivers: Floats, dt: float) -> Floats:
        """A row of inputs with no fault and no noise."""
        rest = np.zeros(len(self.system.model.faults) + len(self.states))
        return np.concatenate([drivers, rest, [dt]])[None]

    def evaluate(self, state: Floats, drivers: Floats) -> tuple[Floats, Floats]:
        """The outputs and unknowns, and the derivatives of the states, free of faults."""
        values = self.runner.run(self.memory(state), self.quiet_row(drivers, 0.0))[0]
        split = len(values) - len(self.states)
        return values[:split], values[split:]

    def _program(self) -> Program:
        system, model, builder = self.system, self.system.model, Builder()
        held = [builder.memory() for _ in self.states]
        frame = Frame(system, builder)
        given = (*self.drivers, *model.faults)
        frame.update({model.variables[name]: input_slot(i) for i, name in enumerate(given)})
        noise = [input_slot(len(given) + i) for i in range(len(held))]
        dt = input_slot(len(given) + len(held))
        rates = [system.shifted(state, 1) for state in self.states]
        shown = [model.variables[name] for name in (*model.outputs, *model.unknowns)] + rates
        body = [assign(frame[state], x) for state, x in zip(self.states, held, strict=True)]
        body += frame.compute(self.plan.steps, shown)
        body += [assign(output_slot(i), frame[symbol]) for i, symbol in enumerate(shown)]
        slopes = [frame[rate] + v for rate, v in zip(rates, noise, strict=True)]
        if model.dt is not None:
            body += [assign(x, x + dt * slope) for x, slope in zip(held, slopes, strict=True)]
        elif held:
            integrator = _Integrator(frame, self.states, held, slopes, dt)
            body.append(when(dt, integrator.statements(frame.compute(self.plan.steps, rates))))
        return builder.finish(len(given) + len(held) + 1, len(shown), body)


class _Integrator:
    def __init__(
        self, frame: Frame, states: Sequence[Any], held: list[Term], slopes: list[Value], dt: Term
    ) -> None:
        builder = frame.builder
        self.held, self.slopes, self.dt = held, slopes, dt
        self.trial = [frame[state] for state in states]
        self.ranges = [frame.system.ranges.get(state, EVERYTHING) for state in states]
        self.k = [[builder.local() for _ in states] for _ in _TABLEAU]
        self.left, self.step, self.error = builder.local(), builder.local(), builder.local()
        self.suggested, self.peaks = builder.memory(), [builder.memory() for _ in states]

    def statements(self, rates: list[Statement]) -> list[Statement]:
        """Advance by dt. The slopes at the start are already computed."""
        left, step, error, dt, suggested = self.left, self.step, self.error, self.dt, self.suggested
        attempt = [assign(step, apply("min", where(suggested, suggested, dt), left))]
        for stage in range(1, len(_TABLEAU)):
            attempt += [*self._trial(stage), *rates, *map(assign, self.k[stage], self.slopes)]
        accept = [*map(assign, self.held, self.trial), *map(assign, self.k[0], self.k[-1])]
        accept += [
            assign(p, apply("max", p, apply("abs", x)))
            for p, x in zip(self.peaks, self.held, strict=True)
        ]
        growth = apply("min", 5, apply("max", 0.2, 0.9 * apply("power", error + 1e-10, -0.2)))
        attempt += [
            assign(error, self._error()),
            when(1 - error, [*accept, assign(left, left - step)]),
            assign(suggested, step * where(apply("finite", error), growth, 0.2)),
            when(left, [leave(1e-14 * dt - suggested)], [leave(1.0)]),
        ]
        return [
            *map(assign, self.k[0], self.slopes),
            assign(left, dt),
            assign(suggested, apply("max", suggested, 1e-3 * dt) * apply("sign", suggested)),
            repeat(MAX_SUBSTEPS, attempt),
            when(left, [assign(x, NAN) for x in self.held]),
        ]

    def _trial(self, stage: int) -> list[Statement]:
        statements = []
        for index, (low, high) in enumerate(self.ranges):
            value = self.held[index] + self.step * self._mixed(_TABLEAU[stage], index)
            value = apply("max", value, low) if math.isfinite(low) else value
            value = apply("min", value, high) if math.isfinite(high) else value
            statements.append(assign(self.trial[index], value))
        return statements

    def _mixed(self, weights: Sequence[float], index: int) -> Value:
        return total([w * k[index] for w, k in zip(weights, self.k, strict=False) if w])

    def _error(self) -> Value:
        """The estimated error over that allowed."""
        shares = [
            apply("abs", self.step * self._mixed(_ERROR, i))
            / (peak + apply("abs", x) + self.dt * apply("abs", self.k[0][i]) + 1e-12)
            for i, (x, peak) in enumerate(zip(self.trial, self.peaks, strict=True))
        ]
        # Very short steps are held to less, or friction that sticks would stall the simulation.
        leniency = apply("max", 1, apply("power", self.dt / (30 * self.step), 3))
        return total(shares) / apply("min", _LOOSEST, _TOLERANCE * leniency)
