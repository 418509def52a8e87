"""`FittedModel`: what a fit found, in the user's names and units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import listed
from polydiag._support.text import Printable, printable, table
from polydiag.commissioning.fitting._estimation import Estimate
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.fitting._rows import Rows
from polydiag.commissioning.plants import Plant, Settings

_HINDSIGHT = 1000  # rows from which a log's initial state is estimated
_DETERMINED = 0.4  # of the prior's standard deviation
_SUPPORTED = 25.0  # the samples' worth of freedom that a noise must use, to be more than chance
_POOR_FORM = 1.5  # the prediction error over the sensor's noise
_LEAD = 20  # samples in which the state is found, before a prediction starts
_MOST_PRINTED = 40


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Printable):
    """The result of `fit_model`. `polydiag.plot` draws it, and `save_model` writes its `model`.

    Attributes
    ----------
    model : LinearModel or EquationModel
        The fitted model, with its noise; or the one given, where `accepted` is False.
    parameters : DataFrame
        A row per estimate: `value`, `standard_error`, the model's own `nominal`, and whether the
        log `determined` it. One that it did not stays near the model's value.
    initial : DataFrame
        Each log's initial state, with standard errors that take the parameters as exact.
    outputs : DataFrame
        For each output its `noise`, and the `error` of the model's predictions, both as standard
        deviations. The model's form `fits` where these are alike.
    measured, predicted : DataFrame
        The outputs by log and time, and what the model gives for them from the inputs. The
        measurements correct it only as far as its start, disturbances and instability require.
    notes : tuple of str
        What was kept, and where the model's form does not fit.
    """

    model: Any
    accepted: bool = False
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    initial: pd.DataFrame = field(default_factory=pd.DataFrame)
    outputs: pd.DataFrame = field(default_factory=pd.DataFrame)
    measured: pd.DataFrame = field(default_factory=pd.DataFrame)
    predicted: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    _drawn: Callable[[np.random.Generator], Any] | None = None

    @property
    def undetermined(self) -> tuple[str, ...]:
        """What the logs could not pin down, though they may fix combinations of these."""
        return tuple(name for name, row in self.parameters.iterrows() if not row["determined"])

    def plausible(self, count: int, seed: int = 0) -> list[Any]:
        """Models drawn from the uncertainty that remains."""
        rng = np.random.default_rng(seed)
        return [self._drawn(rng) if self._drawn else self.model for _ in range(count)]

    def __str__(self) -> str:
        rows = [
            (name, value, error, nominal, "" if determined else "undetermined")
            for name, value, error, nominal, determined in self.parameters.itertuples()
        ]
        lines = [
            f"Fit of {self.model.name!r}: {'accepted' if self.accepted else 'the model stands'}"
        ]
        lines += [table(["", "value", "standard error", "model", ""], rows[:_MOST_PRINTED])] * bool(
            rows
        )
        lines += [f"and {len(rows) - _MOST_PRINTED} more in `parameters`"] * (
            len(rows) > _MOST_PRINTED
        )
        errors = (row[:3] for row in self.outputs.itertuples())
        lines += [table(["output", "noise", "prediction error"], errors)] * bool(len(self.outputs))
        return "\n".join([*lines, *map(printable, self.notes)])


def described(
    estimate: Estimate, settings: Settings, rows: Rows, accepted: bool, notes: Sequence[str]
) -> FittedModel:
    plant, found = estimate.plant, estimate.settings()
    errors, steps = np.sqrt(np.diag(found.covariance)), estimate.values_at(estimate.distances)[1]
    parameters = pd.DataFrame(
        {
            "value": found.values,
            "standard_error": errors,
            "nominal": plant.nominal,
            "determined": errors < _DETERMINED * np.abs(steps) * estimate.width,
        },
        index=[parameter.name for parameter in plant.parameters],
    )
    apart = replace(found, hidden_doubt=np.diag(np.diag(found.hidden_doubt)))
    again = partial(replace, estimate.run, settings=apart, steps=None)
    initial = pd.DataFrame(
        np.vstack(
            [
                np.column_stack(again(rows=rows.values[rows.pieces[k]][:_HINDSIGHT]).first_states())
                for k in rows.first_pieces
            ]
        ),
        pd.MultiIndex.from_product(
            [range(len(rows.first_pieces)), plant.states], names=["log", "state"]
        ),
        ["value", "standard_error"],
    )
    v = found.variances
    noise = v.sensors + v.colours / (1 - found.poles[len(plant.disturbances) :] ** 2)
    measured, predicted, excess = _free_run(estimate, replace(found, values=settings.values), rows)
    error = np.sqrt(((measured - predicted) ** 2).mean())
    fits = excess * (v.sensors + v.colours) < _POOR_FORM**2 * noise
    outputs = pd.DataFrame({"noise": np.sqrt(noise), "error": error, "fits": fits})
    process = _supported_noise(estimate)
    remarks = [*notes, *_remarks(plant, parameters, outputs, process)]
    model = (
        _with_noise(plant, plant.model_at(found.values), noise, process, v.model[0])
        if accepted
        else plant.model
    )
    draw = partial(_drawn, plant, settings)
    return FittedModel(
        model, accepted, parameters, initial, outputs, measured, predicted, tuple(remarks), draw
    )


def _free_run(
    estimate: Estimate, settings: Settings, rows: Rows
) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """The outputs, their predictions with no noise but the model's own, and the mean surprise^2."""
    plant, v = estimate.plant, settings.variances
    calm = v._replace(states=1e-6 * v.states, share=0 * v.share)
    settings = replace(
        settings,
        variances=calm,
        poles=settings.poles * (np.arange(len(settings.poles)) < len(plant.disturbances)),
    )
    measured, predicted, squares = [], [], []
    for piece in rows.pieces:
        values, lead = rows.values[piece], min(_LEAD, (piece.stop - piece.start) // 4)
        run = Pass(plant, estimate.starting_at(settings, piece.start + lead), values[lead:])
        times = pd.Index(np.arange(len(values)) * plant.dt, name="time")
        measured.append(pd.DataFrame(values[:, : len(plant.outputs)], times, plant.outputs))
        predicted.append(pd.DataFrame(run.predicted, times[lead:], plant.outputs).reindex(times))
        squares.append(np.where(run.settled, run.surprises**2, np.nan))
    first, second = (pd.concat(dict(enumerate(x)), names=["log"]) for x in (measured, predicted))
    return first, second, pd.DataFrame(np.vstack(squares)).mean().to_numpy()


def _drawn(plant: Plant, settings: Settings, rng: np.random.Generator) -> Any:
    error = square_root(settings.covariance) @ rng.standard_normal(len(settings.values))
    return plant.model_at(settings.values + error)


def _supported_noise(estimate: Estimate) -> Floats:
    """Each state's process noise, where the logs show that there is some."""
    v, n = estimate.base.variances, len(estimate.plant.states)
    freedom = estimate.run.variance_terms()[1][-2 - n : -1] > _SUPPORTED
    hidden = estimate.run.hidden[:, len(estimate.plant.disturbances) :]
    usable = np.logical_or.reduce(estimate.run.settled, axis=1)
    steps = np.mean(np.diff(hidden, axis=0)[usable[1:]] ** 2, axis=0)
    return v.states * freedom[:n] + v.share * steps * freedom[n]


def _remarks(
    plant: Plant, parameters: pd.DataFrame, outputs: pd.DataFrame, process: Floats
) -> list[str]:
    remarks = []
    unsure = parameters.index[plant.of_kind("parameter")].intersection(
        parameters.index[~parameters["determined"]], sort=False
    )
    if len(unsure):
        remarks.append(
            f"The logs leave {listed(unsure)} undetermined, or fix them only in combination."
        )
    late = plant.lateness(parameters["value"].to_numpy())
    if not plant.model.has_delays and (np.abs(late) > 1).any():
        found = (
            f"{name!r} ({x:+.1f})"
            for name, x in zip(plant.signals, late, strict=True)
            if abs(x) > 1
        )
        remarks.append(
            f"The model lacks dead time, in samples, on {', '.join(found)}. A Kalman bank allows "
            "for it, and the other methods only if it is added to the model."
        )
    if not outputs["fits"].all():
        driven = [name for name, variance in zip(plant.states, process, strict=True) if variance]
        place = f" Something that it lacks drives {listed(driven)}." if driven else ""
        remarks.append(
            f"The model's form does not fit {listed(outputs.index[~outputs['fits']])}.{place}"
        )
    return remarks


def _with_noise(plant: Plant, model: Any, sensors: Floats, process: Floats, factor: float) -> Any:
    """Process noise is written only where the filter's states are the model's own."""
    noise = {
        "R": sensors,
        "Q": None if model.noise.Q is None else factor * model.noise.Q,
        "Bv": model.noise.Bv,
    }
    if process.any() and plant.has_models_states:
        per_step = 1.0 if plant.is_linear and model.dt else plant.dt
        added = np.diag(process[process > 0]) / per_step**2, np.eye(len(process))[:, process > 0]
        own = (
            (np.zeros((0, 0)), np.zeros((len(process), 0)))
            if noise["Q"] is None
            else (noise["Q"], noise["Bv"])
        )
        noise |= {
            "Q": scipy.linalg.block_diag(own[0], added[0]),
            "Bv": np.hstack([own[1], added[1]]),
        }
    rounded = np.vectorize(lambda x: float(f"{x:.12g}"), otypes=[float])
    return model.replace(
        noise={key: rounded(x).tolist() for key, x in noise.items() if x is not None}
    )
