"""An `EquationModel` as two programs, for its outputs and its rates, each with its slopes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.plants._plant import (
    PARAMETER_DOUBT,
    Parameter,
    Plant,
    Wiring,
    sensor_noise,
)
from polydiag.models import EquationModel
from polydiag.programs import (
    Builder,
    Differentiator,
    Program,
    Statement,
    assign,
    input_slot,
    output_slot,
)
from polydiag.simulation import plant_plan
from polydiag.solving import EVERYTHING, Frame, System, differentiate

_NEGLIGIBLE = 0.02  # of a sensor's noise: a smaller offset is not written into the equations


class EquationPlant(Plant):
    """Unknowns that the equations leave free are disturbances like the declared ones."""

    is_linear = False

    def __init__(
        self, model: EquationModel, dt: float, rows: Floats | None, adjustable: bool
    ) -> None:
        super().__init__(model, dt)
        if model.symbols:
            System(model)  # refuses parameters that have no value
        symbolic, self._symbols = _with_symbols(model) if adjustable else (model, [])
        system = self._system = System(symbolic, symbolic=True)
        self._plan = plan = plant_plan(system)
        self._hidden = [*(model.variables[name] for name in model.disturbances), *plan.free]
        self.disturbances, self.states = (
            tuple(x.name for x in xs) for xs in (self._hidden, plan.states)
        )
        self.start = np.array([system.guess(x, 0.0) for x in (*self._hidden, *plan.states)])
        self.ranges = np.reshape([system.ranges.get(x, EVERYTHING) for x in plan.states], (-1, 2)).T
        self.has_models_states = self.states == model.states
        self.substeps = int(model.dt is None)
        self.noise_paths = self._noise_paths()
        self.parameters = [
            Parameter(x.name, "parameter", float(model.parameters[x.name]), PARAMETER_DOUBT, True)
            for x in self._symbols
        ]
        if adjustable and rows is not None:
            outputs, self._noise = rows[:, : len(self.outputs)], sensor_noise(model, rows)
            self._reach = np.nanmax(np.abs(outputs), axis=0)
            doubts = 3 * self._noise + 0.05 * np.nanstd(outputs, axis=0)
            pairs = zip(self.outputs, doubts.tolist(), strict=True)
            self.parameters += [
                Parameter(f"offset of {y}", "offset", 0.0, doubt) for y, doubt in pairs
            ]
            timed = self.inputs if model.dt is None and self.states else ()
            self.parameters += self.gains_and_timings(dict.fromkeys(timed, 0.0))
        readings = [model.variables[y] for y in self.outputs]
        self._sensors = self._program(readings, timed=False)
        self._dynamics = self._program([system.shifted(x, 1) for x in plan.states], timed=True)

    def _noise_paths(self) -> Floats:
        noise, origin = self.model.noise, self._system.origin
        if noise.Q is None:
            return np.zeros((0, len(self.states)))
        # As in simulation, noise enters the highest derivative that is integrated.
        last = {origin[state][0]: index for index, state in enumerate(self._plan.states)}
        paths = np.zeros((len(noise.Q), len(self.states)))
        for name, path in zip(self.model.states, noise.Bv @ square_root(noise.Q), strict=True):
            if name in last:
                paths[:, last[name]] = self.dt * path
        return paths

    def _program(
        self, wanted: Sequence[Any], *, timed: bool
    ) -> tuple[Program, list[Any], list[Any]]:
        """The values and then their slopes, with the row and the argument of each slope."""
        builder, body = Builder(), list[Statement]()
        frame, slopes = Frame(self._system, builder), Differentiator(builder, body)
        slots: list[Any] = [input_slot(index) for index in range(self.span("changes").stop)]
        for index, slot in enumerate(slots[: self.span("changes").start]):
            slopes.seed(slot, {index: 1.0})
        inputs, variables = slots[self.span("inputs")], self.model.variables
        if timed and self.of_kind("timing"):
            moves = zip(inputs, self.of_kind("timing"), slots[self.span("changes")], strict=True)
            inputs = [slopes.value(u + slots[timing] * change) for u, timing, change in moves]
        for symbols, places in (
            (self._symbols, slots[: len(self._symbols)]),
            (map(variables.get, self.inputs), inputs),
            (self._hidden, slots[self.span("disturbances")]),
            (self._plan.states, slots[self.span("states")]),
            (map(variables.get, self.faults), slots[self.span("faults")]),
        ):
            frame.update(zip(symbols, places, strict=True))
        for symbol, place in frame.items():
            builder.label(place, symbol.name)
        differentiate(frame, slopes, self._plan.steps, wanted)
        values = [frame[symbol] for symbol in wanted]
        if not timed:
            errors = zip(self.of_kind("gain"), self.of_kind("offset"), values, strict=False)
            values = [slots[gain] * y + slots[offset] for gain, offset, y in errors] or values
            values = [
                y + colour for y, colour in zip(values, slots[self.span("colours")], strict=True)
            ]
        found = [slopes.value(value) for value in values]
        entries = [
            (row, argument, slope)
            for row, value in enumerate(found)
            for argument, slope in slopes.slopes.get(value, {}).items()
        ]
        results = [*found, *(slope for *_, slope in entries), 0.0]
        body += [assign(output_slot(index), value) for index, value in enumerate(results)]
        rows, arguments = ([entry[k] for entry in entries] for k in (0, 1))
        return builder.finish(len(slots), len(results), body), rows, arguments

    def kernel_values(self, wiring: Wiring) -> dict[str, Any]:
        origin = wiring.origin.copy()
        origin[self.of_kind("timing")] -= self.whole_lateness(origin)[self._timed]
        values = {
            "argument_count": len(wiring.origin),
            "substeps": self.substeps,
            "interval": self.dt,
            "origin": origin,
            "scale": wiring.scale,
            "column": wiring.column,
            "state_unit": wiring.scale[self.span("states")],
            "sensors": self._sensors[0],
            "dynamics": self._dynamics[0],
        }
        for part, (program, rows, arguments) in (
            ("sensor", self._sensors),
            ("rate", self._dynamics),
        ):
            values |= {f"{part}_slopes": len(rows), f"{part}_cells": program.memory}
            values |= {f"{part}_row": rows, f"{part}_argument": arguments}
        return values

    def model_at(self, values: Floats) -> EquationModel:
        numbers = {x.name: _rounded(value) for x, value in zip(self._symbols, values, strict=False)}
        model, equations = self.model.substitute(numbers), self.model.arguments["equations"]
        errors = zip(self.of_kind("gain"), self.of_kind("offset"), strict=True)
        for index, (gain, offset) in enumerate(values[list(pair)] for pair in errors):
            if abs(gain - 1) * self._reach[index] + abs(offset) > _NEGLIGIBLE * self._noise[index]:
                error = self.outputs[index], _rounded(gain), _rounded(offset)
                equations = {key: _corrected(item, *error) for key, item in equations.items()}
        return EquationModel(**model.arguments | {"equations": equations, "check": False})


def _rounded(value: float) -> float:
    return float(f"{value:.8g}")


def _corrected(equation: Any, output: str, gain: float, offset: float) -> Any:
    """The equation with what the sensor should have read in place of what it does."""
    if isinstance(equation, str):
        reading = f"(({output} {'+' if offset < 0 else '-'} {abs(offset)!r})/{gain!r})"
        return re.sub(rf"(?<![\w.]){re.escape(output)}(?!\w)", lambda _: reading, equation)
    if not isinstance(equation, sympy.Basic):
        return equation
    found = [
        x for x in equation.atoms(sympy.Symbol, sympy.Function) if getattr(x, "name", "") == output
    ]
    return equation.xreplace(
        {x: (x - sympy.Rational(repr(offset))) / sympy.Rational(repr(gain)) for x in found}
    )


def _with_symbols(model: EquationModel) -> tuple[EquationModel, list[Any]]:
    """A copy in which each parameter that can be fitted is a symbol, and those symbols."""
    tables = ("initial", "operating_point", "fault_sizes", "noise", "ranges")
    numbers = {key: getattr(model, key) for key in tables} | {"check": False}
    written = model.arguments.get("parameters", {})
    symbols = {
        name: sympy.Symbol(name, **{"positive" if value > 0 else "negative": True})
        for name, value in model.parameters.items()
        if value != 0 and not (isinstance(written[name], str) and _mentions(written[name], written))
    }
    for attempt in (symbols, _outside_tables(symbols, model)):
        try:
            copy = model.replace(parameters=dict(written) | attempt, **numbers)
            break
        except PolydiagError:
            if attempt is not symbols:
                raise
    sides = sympy.Tuple(*(side for pair in copy.equations.values() for side in pair))
    # A whole exponent, as in x^2, is the model's form rather than a measured value.
    exponents = {power.exp for power in sides.atoms(sympy.Pow)}
    fixed = {
        name for name, x in attempt.items() if x in exponents and model.parameters[name].is_Integer
    }
    if fixed:
        copy = copy.substitute({name: written[name] for name in fixed})
    return copy, [x for name, x in attempt.items() if name not in fixed and sides.has(x)]


def _mentions(text: str, names: Any) -> bool:
    return not set(re.findall(r"[^\W\d]\w*", text)).isdisjoint(names)


def _outside_tables(symbols: dict[str, Any], model: EquationModel) -> dict[str, Any]:
    tables = str(model.arguments.get("functions"))
    return {name: x for name, x in symbols.items() if not _mentions(tables, [name])}
