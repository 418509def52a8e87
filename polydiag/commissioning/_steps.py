"""The steps that take any method's residuals to a finished `Diagnoser`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support import fields
from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.evidence import coverage_of, kalman_diagnoser, with_thresholds
from polydiag.commissioning.fitting import Knowledge, knowledge_from
from polydiag.commissioning.plants import Unsuited, first_settings, plant_of, unsure_settings
from polydiag.commissioning.rehearsal import Outcome, Stage, shortfalls
from polydiag.commissioning.thresholds import NOISE_BASIS, checked_rate, recalibrated
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.diagnosis.generators import residual_runs
from polydiag.models import kind_of
from polydiag.simulation import simulate

_SIMULATED, _EXCERPT = 4000, 600  # samples
_ERRING_PLANTS = 8
_HELD_OUT = "held-out parts of a fault-free log"
_LARGEST_COMPANION = 60  # states: beyond, a bank would cost a thousand times its host
_FREE = 30.0  # a disturbance may move this many times further than it did in the log


@dataclass(eq=False)
class Commission:
    """One design on its way. `model` and `request` are those that the method is to be given."""

    model: Any
    request: DesignRequest
    knowledge: Knowledge | None = None
    obstacle: str = ""  # why no Kalman filter can follow the plant
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, model: Any, request: DesignRequest, *, fit: bool) -> "Commission":
        """Step 1: move the model to the plant, and keep how uncertain it remains."""
        if request.normal is None or kind_of(model) == "UncertainModel":
            return cls(model, request)
        try:
            knowledge = knowledge_from(model, request.normal, request.dt, adjustable=fit)
        except Unsuited as reason:
            note = f"The model stands as it is, with no fit and no rehearsal. {reason}"
            if fit:
                warn(f"{model.name!r}: {note}")
            return cls(model, request, obstacle=str(reason), notes=[note])
        if not fit:
            return cls(model, request, knowledge)
        fitted = knowledge.fitted
        notes = ["The model was fitted to the log."] * fitted.accepted + list(fitted.notes)
        return cls(fitted.model, replace(request, fitted=fitted), knowledge, notes=notes)

    @cached_property
    def erring_logs(self) -> list[Any]:
        """Simulated logs of plants that are as far off as the user says that the model may be."""
        request, rng = self.request, np.random.default_rng(0)
        plant = plant_of(self.model, request.dt or 1.0, None, adjustable=True)
        errors = np.sqrt(
            np.diag(
                unsure_settings(plant, first_settings(plant, None), request.model_error).covariance
            )
        )
        plants = (
            plant.model_at(plant.nominal + errors * rng.choice([-1, 1], len(errors)))
            for _ in range(_ERRING_PLANTS)
        )
        return [
            simulate(own, _SIMULATED // 4, dt=request.dt, seed=k) for k, own in enumerate(plants)
        ]

    @cached_property
    def _simulated(self) -> Knowledge:
        try:
            with collecting():
                log = simulate(
                    self.model, _SIMULATED, dt=self.request.dt, seed=np.random.SeedSequence(7)
                )
        except PolydiagError as error:
            raise Unsuited(f"Without a fault-free log, one must be simulated. {error}") from None
        return knowledge_from(self.model, log, self.request.dt, adjustable=False)

    def bank(self, *, decouple: bool = True) -> Diagnoser:
        """The Kalman bank. Disturbances may do anything, or else only about what they did."""
        model, request, knowledge = self.model, self.request, self.knowledge
        if self.obstacle:
            raise Unsuited(self.obstacle)
        if knowledge is None:
            return self._bank_without_log()
        plant = knowledge.plant

        def freed(settings: Any) -> Any:
            v, unit = settings.variances, settings.hidden_unit[: len(plant.disturbances)]
            pace = (
                _FREE**2
                * np.maximum(v.disturbances, unit**2)
                * (_FREE**2 if plant.is_linear else 1)
            )
            return (
                replace(settings, variances=v._replace(disturbances=pace)) if decouple else settings
            )

        held_out = [(freed(settings), rows, lead) for settings, rows, lead in knowledge.held_out()]
        found = kalman_diagnoser(plant, freed(knowledge.settings), request, held_out, _HELD_OUT)
        return replace(found, name=model.name)

    def _bank_without_log(self) -> Diagnoser:
        model, request = self.model, self.request
        noise = model.noise
        if not noise.is_gaussian and (noise.bound is None or not noise.bound.any()):
            raise Unsuited(
                f"{model.name!r} states no noise. Add [noise], or a fault-free log as `normal`."
            )
        if request.dt is None and model.states:
            raise Unsuited(f"{model.name!r} is continuous, so give dt, the sample time in seconds.")
        logs: list[Any] = []
        plant = plant_of(model, request.dt or 1.0, None, adjustable=bool(request.model_error))
        settings = first_settings(plant, None) if plant.is_linear else self._simulated.settings
        if not plant.is_linear:
            plant.substeps, logs = self._simulated.plant.substeps, self._simulated.logs
            free = _FREE**2 * np.maximum(
                settings.variances.disturbances,
                settings.hidden_unit[: len(plant.disturbances)] ** 2,
            )
            settings = replace(settings, variances=settings.variances._replace(disturbances=free))
        if request.model_error:
            settings = unsure_settings(plant, settings, request.model_error)
            logs = [log[list(plant.signals)].to_numpy() for log in self.erring_logs]
        with collecting():  # a simulated log is never too short: the model's noise backs it up
            return kalman_diagnoser(
                plant, settings, request, [(settings, log, 0) for log in logs], NOISE_BASIS
            )

    def with_evidence(self, diagnoser: Diagnoser, wanted: bool | None) -> Diagnoser:
        """Step 4: a Kalman bank beside the method's own tests, to rank faults and bridge gaps."""
        decision, needed = diagnoser.decision, bool(wanted) or self.request.simultaneous > 1
        if diagnoser.kalman_bank or wanted is False:
            return diagnoser
        try:
            if any(test.one_sided for test in decision.tests):
                raise Unsuited("Guaranteed alarms rest on bounds alone.")
            own = diagnoser.faults == self.model.faults and set(diagnoser.signals) == {
                *self.model.outputs,
                *self.model.inputs,
            }
            if decision.thresholds is None or not own:
                raise Unsuited("It needs thresholds, and the model's own signals and faults.")
            if not needed and (self.request.faulty or _states(self.model) > _LARGEST_COMPANION):
                return diagnoser
            with collecting():
                return replace(diagnoser, companion=self.bank())
        except Unsuited as reason:
            if needed:
                raise PolydiagError(
                    f"Evidence cannot be gathered over time here. {reason}"
                ) from None
            return diagnoser

    @cached_property
    def _stage(self) -> Stage | None:
        return Stage(self.knowledge) if self.knowledge and self.model.faults else None

    def rehearse(self, diagnoser: Diagnoser) -> dict[str, Outcome] | None:
        """Step 5. It takes a log, and a diagnoser of the model's own signals and faults."""
        known = {*self.model.outputs, *self.model.inputs}
        fits = diagnoser.faults == self.model.faults and known.issuperset(diagnoser.signals)
        able = fits and diagnoser.decision.thresholds is not None
        return self._stage.rehearse(diagnoser) if able and self._stage else None

    def finished(self, diagnoser: Diagnoser, outcomes: dict[str, Outcome] | None) -> Diagnoser:
        """With the rehearsal and its warnings, the model's labels, and what the log covered."""
        model, details, notes = self.model, dict(diagnoser.details), [*self.notes, *diagnoser.notes]
        fitted, coverage = self.request.fitted, diagnoser.coverage
        if outcomes:
            details["rehearsal"] = {
                fault: [
                    None if np.isinf(x) else float(x)
                    for x in (o.detected, o.named, o.delay, o.smallest)
                ]
                for fault, o in outcomes.items()
            }
            unsure = [
                name for name in getattr(fitted, "undetermined", ()) if name in model.parameters
            ]
            for line in shortfalls(model, outcomes, unsure):
                notes.append(line)
                warn(line)
        known = self.knowledge or vars(self).get("_simulated")
        if known and set(diagnoser.signals) <= set(known.plant.signals):
            columns = [known.plant.signals.index(name) for name in diagnoser.signals]
            rows = max(known.logs, key=len)[:_EXCERPT, columns]
            details.setdefault("excerpt", fields.plain(np.where(np.isnan(rows), None, rows)))
            if self.knowledge and not coverage:
                coverage = coverage_of(diagnoser.signals, np.vstack(known.logs)[:, columns])
        named = {*diagnoser.signals, *diagnoser.faults}
        units, descriptions = (
            {k: v for k, v in labels.items() if k in named}
            for labels in (model.units, model.descriptions)
        )
        return replace(
            diagnoser,
            notes=tuple(notes),
            details=details,
            coverage=coverage,
            units=units,
            descriptions=descriptions,
        )


def _states(model: Any) -> int:
    return model.states if isinstance(model.states, int) else len(model.states)


def calibrated_anew(diagnoser: Diagnoser, normal: Any, false_alarm: Any, rule: Any) -> Diagnoser:
    """What `Diagnoser.calibrate` returns."""
    if not diagnoser.kalman_bank:
        found = recalibrated(diagnoser, normal, false_alarm, rule)
        with collecting():
            companion = found.companion and calibrated_anew(
                found.companion, normal, false_alarm, rule
            )
        return replace(found, companion=companion)
    runs = residual_runs(diagnoser.generators, diagnoser.signals, normal, diagnoser.dt)
    ruled = replace(diagnoser, decision=replace(diagnoser.decision, rule=read_rule(rule)))
    residuals = [np.where(ready, values, np.nan) for values, ready in runs]
    return with_thresholds(
        ruled, residuals, checked_rate(false_alarm, diagnoser.dt, rule), "a fault-free log"
    )
