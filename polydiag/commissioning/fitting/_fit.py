"""`fit_model`, and what a fit leaves for the rest of a design to build on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag._support.progress import progress
from polydiag.commissioning._request import log_step
from polydiag.commissioning.fitting._estimation import Estimate
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.fitting._result import FittedModel, described
from polydiag.commissioning.fitting._rows import Rows, read_logs, require_enough
from polydiag.commissioning.fitting._search import ROUNDS, estimate
from polydiag.commissioning.plants import Plant, Settings, Unsuited, plant_of
from polydiag.diagnosis.generators import each_log
from polydiag.models import as_model, checked_step, is_static

_MOST_ROWS, _MOST_RECORDED = 20_000, 25_000_000  # in a fit; numbers in the record of one pass
_FEWEST_ROWS, _MANY = 1200, 10  # rows; sensors
_MOST_CHECKED = 300_000  # rows on which thresholds are checked
_LEAD = 100  # rows before a fold, in which the filter settles
_UNSETTLED = 2.0  # the mean squared surprise, which is 1 at the optimum
_FAINT_COLOUR = 1.3  # how much a colour must add to the variance of a long mean, to be kept
_UNSURE, _ENTANGLED = 0.01, 100.0  # a variance over its prior; over what it would be alone


@dataclass(frozen=True, eq=False)
class Knowledge:
    """A plant with the settings that logs gave it. `moved` says whether the fit was accepted."""

    plant: Plant
    rows: Rows
    logs: list[Floats]
    estimate: Estimate

    @cached_property
    def _held_out_gain(self) -> float:
        """The log-likelihood that the fit gains on rows that it did not see, plus its error."""
        if not self.plant.has_nominal_point:
            return np.inf
        gains = []
        for fold in self.rows.folds():
            settings, rows = self.estimate.settings(fold), self._with_lead(fold)
            settings = self.estimate.starting_at(settings, fold.stop - len(rows))
            before, after = (
                Pass(self.plant, replace(settings, values=values), rows)
                for values in (self.plant.nominal, settings.values)
            )
            gain = (
                before.squares - after.squares
                if self.estimate.decoupled
                else before.costs - after.costs
            )
            gains.append(gain[fold.start - fold.stop :].sum())
        if np.median(gains) > 0:  # one fold in which a filter went astray must not decide
            return float(np.median(gains))
        return sum(gains) + float(np.std(gains)) * np.sqrt(len(gains))

    @property
    def moved(self) -> bool:
        return bool(self.plant.parameters and self._held_out_gain > 0)

    def _with_lead(self, fold: slice) -> Floats:
        return self.rows.values[max(fold.start - self._lead, 0) : fold.stop]

    @property
    def _lead(self) -> int:
        return _LEAD + self.estimate.run.filling

    @cached_property
    def settings(self) -> Settings:
        return self._for_monitoring(None)

    @cached_property
    def hidden(self) -> Floats:
        """The disturbances and states along the rows. Other parameters would scale them anew."""
        run = self.estimate.run
        if not self.moved:
            run = Pass(self.plant, replace(run.settings, values=self.plant.nominal), run.rows)
        return run.hidden

    def held_out(self) -> list[tuple[Settings, Floats, int]]:
        """Settings, rows that the fit behind them did not see, and how many lead up to those."""
        parts = [
            (
                self._for_monitoring(fold),
                self._with_lead(fold),
                min(fold.start, self._lead),
            )
            for fold in self.rows.folds()
        ]
        if sum(map(len, self.logs)) > 2 * len(self.rows.values):
            parts.append((self.settings, Rows.of(self.logs, _MOST_CHECKED).values, 0))
        return parts

    def _for_monitoring(self, without: slice | None) -> Settings:
        """A plant differs from run to run, so a monitor starts as unsure as the logs disagree."""
        settings, runs = self.estimate.settings(without), self.rows.folds()
        if len(self.rows.pieces) > 2:
            apart = np.array([self.estimate.departure(run) for run in runs if run != without])
            between = apart.T @ apart / (len(apart) - 1)
            settings = replace(settings, covariance=settings.covariance + between)
        plant, v = self.plant, settings.variances
        poles = settings.poles[len(plant.disturbances) :]
        lasting = v.sensors + v.colours / (1 - poles) ** 2
        faint = lasting < _FAINT_COLOUR * (v.sensors + v.colours / (1 - poles**2))
        v = v._replace(sensors=np.where(faint, lasting, v.sensors), colours=v.colours * ~faint)
        count, steps = len(plant.parameters), self.estimate.values_at(self.estimate.distances)[1]
        left = np.diag(settings.covariance) / steps**2
        matters = (left > _UNSURE) | (
            left * np.diag(self.estimate.information[0])[:count] > _ENTANGLED
        )
        return replace(
            self.estimate.starting_anywhere(settings),
            values=settings.values if self.moved else plant.nominal,
            uncertain=tuple(np.flatnonzero(matters).tolist()),
            variances=v,
        )

    @cached_property
    def fitted(self) -> FittedModel:
        notes = list(self.plant.notes)
        if self.plant.parameters and not self.moved:
            notes.append(
                "The fit predicts held-out samples no better than the model, so that stands."
            )
            # An exact model beats its own fit by about half a unit for each value fitted.
            if (
                -self._held_out_gain
                > 10 + 2 * len(self.plant.parameters) + len(self.rows.values) / 20
            ):
                warn(f"{self.plant.model.name!r}: {notes[-1]} Are all the logs healthy?")
        run = self.estimate.run
        if np.mean(run.surprises[run.settled] ** 2) > _UNSETTLED:
            notes.append(
                "The fit did not settle: its errors stay well above the noise that it found."
            )
            warn(f"{self.plant.model.name!r}: {notes[-1]} Check the model's form and its units.")
        return described(self.estimate, self.settings, self.rows, self.moved, notes)


def knowledge_from(
    model: Any, logs: Any, dt: float | None, *, adjustable: bool, decouple: bool = True
) -> Knowledge:
    """Without `adjustable`, only the noise is estimated. Raises `Unsuited` where it cannot be."""
    signals = (*model.outputs, *model.inputs)
    tables = read_logs(logs, signals, dt)
    try:
        require_enough(tables, signals)
        plant = plant_of(
            model, dt or 1.0, Rows.of(tables, _MOST_ROWS).values, adjustable=adjustable
        )
        filling = plant.filling
        require_enough(tables, signals, 2 * filling)
        m, n = len(plant.outputs), len(plant.states)
        order = n + m + len(plant.inputs) + len(plant.disturbances)
        recorded = n * order + m * (3 * order + len(plant.parameters))
        rows = Rows.of(
            tables, min(_MOST_ROWS, max(_MOST_RECORDED // recorded, _FEWEST_ROWS)), 2 * filling
        )
        # Many sensors say as much in fewer rows.
        first = max(len(rows.values) // 4, _FEWEST_ROWS) // len(tables[:4]) // (1 + (m > _MANY))
        sample = Rows.of([table[: first + 2 * filling] for table in tables[:4]]).values
        with progress("Fitting the model", 2 * ROUNDS) as advance, np.errstate(all="ignore"):
            return Knowledge(
                plant, rows, tables, estimate(plant, rows.values, sample, decouple, advance)
            )
    except (PolydiagError, np.linalg.LinAlgError) as error:
        raise Unsuited(str(error)) from None


def fit_model(model: Any, logs: Any, dt: float | None = None) -> FittedModel:
    """Move a model to the plant by its prediction errors on fault-free logs.

    The model's values are the prior. Estimated are its parameters (for bare matrices, their entries
    that are not zero), the operating point, each sensor's offset, gain and noise, the timing of the
    inputs, and each log's initial state. If the fit fails, or predicts held-out samples no better
    than the model, the result says so and holds the model as it was.

    Parameters
    ----------
    model : LinearModel or EquationModel
    logs : log or list of logs
    dt : float, optional
        The sample time, for a continuous model; by default that of the first log.
    """
    model = as_model(model)
    step = checked_step(model, dt)
    if step is None and not is_static(model):
        step = log_step(each_log(logs)[0], model)
    try:
        return knowledge_from(model, logs, step, adjustable=True).fitted
    except Unsuited as reason:
        note = f"The model could not be fitted, so it stands. {reason}"
        warn(f"{model.name!r}: {note}")
        return FittedModel(model, notes=(note,))
