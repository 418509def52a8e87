"""Simulation of a `LinearModel`. Dead time is read from the log's own past, and takes no states."""

from functools import partial

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.progress import progress
from polydiag._support.recursion import BlockRecursion, run_stepwise
from polydiag.models import LaggedForm, LinearModel, lagged_form, source_count, with_delay_states
from polydiag.simulation._deviations import Deviations
from polydiag.simulation._regulator import grows, stabilizing_gain
from polydiag.simulation._scenario import Scenario

_VALUES_AT_ONCE = 2**22
_MOST_WORK = 1e13  # samples times states squared: some minutes


def simulate_linear(
    model: LinearModel, scenario: Scenario, *, stabilize: bool | None = None
) -> pd.DataFrame:
    count = scenario.samples
    if count * model.states**2 > _MOST_WORK:
        raise PolydiagError(
            f"{count:,} samples of {model.states:,} states would take too long: samples times "
            f"states squared is limited to {_MOST_WORK:.0e}. Simulate fewer, or reduce the model."
        )
    form, gain = lagged_form(model, scenario.dt), None
    unstable = grows(form.A)
    if unstable and scenario.stabilizes(stabilize):
        form = with_delay_states(form, source_count(model)) if model.has_delays else form
        gain = stabilizing_gain(form.A, form.B[:, : len(model.inputs)])
    signals = Deviations(
        scenario,
        scenario.noise * model.noise.measurement(count, len(form.C), scenario.rng("measurement")),
        scenario.noise * model.noise.process(count, scenario.rng("process")),
    )
    plant = _Plant(form, signals)
    with np.errstate(over="ignore", invalid="ignore"):
        if scenario.feedback is None:
            plant.run(gain, unstable=unstable and (gain is None or grows(plant.regulated(gain))))
        elif (plant.lags < 0).any():
            raise PolydiagError(
                "This descriptor model's outputs depend on future inputs, so it cannot run under "
                "a feedback function. Give the inputs as data."
            )
        else:
            scenario.close_loop(plant.measure, plant.advance, signals.u0)
        for rows in plant.blocks:
            signals.y[rows] += plant.outputs(rows)
    return signals.log()


class _Plant:
    def __init__(self, form: LaggedForm, signals: Deviations) -> None:
        self.form, self.signals = form, signals
        self.sources, self.lags = np.reshape(form.taps, (-1, 2)).astype(int).T
        self.state = form.to_state @ signals.initial
        self.seen = np.empty(signals.y.shape)  # C x, before the outputs' delays
        step = 8192 * max(1, _VALUES_AT_ONCE // (8192 * max(*form.B.shape, len(form.C))))
        starts = range(0, len(self.seen), step)
        self.blocks = [slice(first, min(first + step, len(self.seen))) for first in starts]

    def taps(self, rows: slice) -> Floats:
        """Signals rest before the log. A descriptor model may look past its end: they are held."""
        w = self.signals.w
        if not self.lags.any():
            return w[rows, self.sources]
        when = np.arange(rows.start, rows.stop)[:, None] - self.lags
        return np.where(when < 0, 0.0, w[when.clip(0, len(w) - 1), self.sources])

    def outputs(self, rows: slice) -> Floats:
        seen, lags = self.seen[rows], self.form.output_lags
        if lags.any():
            when = np.arange(rows.start, rows.stop)[:, None] - lags
            seen = np.take_along_axis(self.seen, when.clip(0), axis=0)
        return seen + self.taps(rows) @ self.form.D.T if self.form.D.any() else seen

    def regulated(self, gain: Floats) -> Floats:
        return self.form.A - self.form.B[:, : len(gain)] @ gain

    def run(self, gain: Floats | None, *, unstable: bool) -> None:
        form, outputs = self.form, len(self.form.C)
        A, C = (form.A, form.C) if gain is None else (self.regulated(gain), np.r_[form.C, -gain])
        system = A, form.B, C, np.zeros((len(C), len(form.taps)))
        # Blocks pay only where the log is long beside the number of states.
        stepwise = unstable or len(self.seen) < 8 * len(A)
        run = partial(run_stepwise, *system) if stepwise else BlockRecursion(*system).run
        with progress("Simulating", len(self.seen)) as advance:
            for rows in self.blocks:
                response, self.state = run(self.state, self.taps(rows))
                self.seen[rows] = response[:, :outputs]
                if gain is not None:
                    self.signals.set_inputs(rows, self.signals.u[rows] + response[:, outputs:])
                advance(len(response))

    def measure(self, sample: int, inputs: Floats) -> Floats:
        self.signals.set_inputs(sample, inputs)
        self.seen[sample] = self.form.C @ self.state
        return self.signals.y[sample] + self.outputs(slice(sample, sample + 1))[0]

    def advance(self, sample: int, inputs: Floats) -> None:
        self.signals.set_inputs(sample, inputs)
        driven = self.form.B @ self.taps(slice(sample, sample + 1))[0]
        self.state = self.form.A @ self.state + driven
