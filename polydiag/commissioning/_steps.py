"""The steps that take any method's residuals to a finished `Diagnoser`."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from polydiag._support import fields
from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.evidence import bank_from_logs, bank_from_model
from polydiag.commissioning.fitting import Knowledge, knowledge_from, read_logs
from polydiag.commissioning.plants import Unsuited
from polydiag.commissioning.rehearsal import Outcome, Stage, shortfalls
from polydiag.commissioning.thresholds import (
    checked_rate,
    for_evidence,
    recalibrated,
    with_coverage,
)
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.diagnosis.generators import residual_runs
from polydiag.models import kind_of

_EXCERPT = 600  # fault-free samples that a diagnoser keeps, for exports to be checked on
_LARGEST_COMPANION = 60  # states: beyond, a bank would cost a thousand times its host


@dataclass(eq=False)
class Commission:
    """One design on its way. `model` and `request` are those that the method is to be given."""

    model: Any
    request: DesignRequest
    knowledge: Knowledge | None = None
    obstacle: str = ""  # why no Kalman filter can follow the plant
    notes: list[str] = field(default_factory=list)
    _simulated: Any = None

    @classmethod
    def of(cls, model: Any, request: DesignRequest, *, fit: bool) -> "Commission":
        """Move the model to the plant, and keep how uncertain it remains."""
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

    def bank(self, *, decouple: bool = True) -> Diagnoser:
        """The Kalman bank, with its thresholds."""
        if self.obstacle:
            raise Unsuited(self.obstacle)
        if knowledge := self.knowledge:
            if knowledge.estimate.decoupled and not decouple:  # now their pace must be learnt
                logs, dt = self.request.normal, self.request.dt
                knowledge = knowledge_from(self.model, logs, dt, adjustable=False, decouple=False)
            return bank_from_logs(knowledge, self.request, decouple=decouple)
        bank, self._simulated = bank_from_model(self.model, self.request)
        return bank

    def with_evidence(self, diagnoser: Diagnoser, wanted: bool | None) -> Diagnoser:
        """With a Kalman bank beside the method's own tests, to rank faults and to bridge gaps."""
        needed, states = wanted or self.request.simultaneous > 1, self.model.states
        large = (states if isinstance(states, int) else len(states)) > _LARGEST_COMPANION
        if diagnoser.kalman_bank or not (needed or wanted is None):
            return diagnoser
        if large and not needed:
            return diagnoser
        try:
            if any(test.one_sided for test in diagnoser.decision.tests):
                raise Unsuited("Guaranteed alarms rest on bounds alone.")
            if not self._can_try(diagnoser) or len(diagnoser.signals) < len(self._signals):
                raise Unsuited("It needs thresholds, and the model's own signals and faults.")
            with collecting():
                names = needed or not self.request.faulty  # recorded faults rank by their logs
                return replace(diagnoser, companion=self.bank(), companion_names=names)
        except Unsuited as reason:
            if needed:
                raise PolydiagError(f"Evidence cannot be gathered over time. {reason}") from None
            return diagnoser

    @property
    def _signals(self) -> set[str]:
        return {*self.model.outputs, *self.model.inputs}

    def _can_try(self, diagnoser: Diagnoser) -> bool:
        own = diagnoser.faults == self.model.faults and self._signals.issuperset(diagnoser.signals)
        return own and diagnoser.decision.thresholds is not None

    @cached_property
    def _stage(self) -> Stage | None:
        return Stage(self.knowledge) if self.knowledge and self.model.faults else None

    def rehearse(self, diagnoser: Diagnoser) -> dict[str, Outcome] | None:
        """What the diagnoser makes of each fault on the user's log, if there is one."""
        return self._stage.rehearse(diagnoser) if self._can_try(diagnoser) and self._stage else None

    def finished(self, diagnoser: Diagnoser, outcomes: dict[str, Outcome] | None) -> Diagnoser:
        """With the rehearsal and its warnings, the model's labels, and what the log covered."""
        model, details, notes = self.model, dict(diagnoser.details), [*self.notes, *diagnoser.notes]
        if outcomes:
            details["rehearsal"] = {fault: outcome.row for fault, outcome in outcomes.items()}
            unsure = getattr(self.request.fitted, "undetermined", ())
            for line in shortfalls(model, outcomes, [x for x in unsure if x in model.parameters]):
                notes.append(line)
                warn(line)
        normal = self.request.normal if self.knowledge else None
        logs = self._simulated if normal is None else normal
        if logs is not None and self._signals.issuperset(diagnoser.signals):
            with collecting():
                tables = read_logs(logs, diagnoser.signals, self.request.dt)
            rows: Any = max(tables, key=len)[:_EXCERPT]
            details.setdefault("excerpt", fields.plain(np.where(np.isnan(rows), None, rows)))  # type: ignore[call-overload]
            if normal is not None and not diagnoser.coverage:
                strengths = {fault: x.strengths for fault, x in (outcomes or {}).items()}
                diagnoser = with_coverage(diagnoser, np.vstack(tables), strengths)
        named = {*diagnoser.signals, *diagnoser.faults}
        labels: dict[str, Any] = {
            key: {name: text for name, text in getattr(model, key).items() if name in named}
            for key in ("units", "descriptions")
        }
        return replace(diagnoser, notes=tuple(notes), details=details, **labels)


def calibrated_anew(diagnoser: Diagnoser, normal: Any, false_alarm: Any, rule: Any) -> Diagnoser:
    """What `Diagnoser.calibrate` returns."""
    if not diagnoser.kalman_bank:
        found = recalibrated(diagnoser, normal, false_alarm, rule)
        with collecting():
            other = found.companion and calibrated_anew(found.companion, normal, false_alarm, rule)
        return replace(found, companion=other)
    runs = residual_runs(diagnoser.generators, diagnoser.signals, normal, diagnoser.dt)
    ruled = replace(diagnoser, decision=replace(diagnoser.decision, rule=read_rule(rule)))
    residuals = [np.where(ready, values, np.nan) for values, ready in runs]
    rate = checked_rate(false_alarm, diagnoser.dt, rule)
    return for_evidence(ruled, residuals, rate, "a fault-free log")
