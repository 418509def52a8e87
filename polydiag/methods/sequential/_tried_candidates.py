"""Candidates tried on fault-free signals, and the way from weights on them to a diagnoser."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known, warn
from polydiag._support.stretches import joined
from polydiag.commissioning import DesignRequest
from polydiag.commissioning.thresholds import NOISE_BASIS, SlowNoise
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import ComputationSequence, checked_values, each_log
from polydiag.methods.sequential import _simulated
from polydiag.methods.sequential._assembly import assemble, measure_fades
from polydiag.methods.sequential._choice import reaction
from polydiag.methods.sequential._evidence import gather_evidence, ridge
from polydiag.methods.sequential._options import positive_option
from polydiag.methods.sequential._timing import INTEGRATIONS, choose_timing
from polydiag.methods.sequential._trial_signals import Bench
from polydiag.methods.sequential._trials import Trial, try_out
from polydiag.methods.sequential.generators import Candidate, Dropped
from polydiag.models import step_for

_LONGEST_TIME = 1e6  # samples
_FEW_STATES = 3


@dataclass(frozen=True)
class Tuning:
    """The user's options on discretization and feedback, checked. None leaves one to be chosen."""

    integration: str | None
    memory: float | None
    derivative_filter: float | None
    feedback: bool

    def __post_init__(self) -> None:
        if self.integration is not None:
            require_known([self.integration], INTEGRATIONS, "integration")
        for key, least in (("memory", 1), ("derivative_filter", 0)):
            if getattr(self, key) is not None:
                positive_option(getattr(self, key), key, least=least, most=_LONGEST_TIME)
        if not isinstance(self.feedback, bool):
            raise PolydiagError(f"feedback must be True or False, not {self.feedback!r:.40}.")


class Study:
    """With `every`, each candidate gets one trial, even if another is just the same."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        dropped: Sequence[Dropped],
        request: DesignRequest,
        tuning: Tuning,
        *,
        every: bool = False,
    ) -> None:
        self.source, self.request = candidates[0]._source, request
        self.model = model = self.source.model
        self.dt, self.recorded = step_for(model, request.dt), request.normal is not None
        if self.recorded:
            self.normal = self._signals_in(request.normal)
        else:
            self.normal = [_simulated.signals_for_choosing(self.source, self.dt)]
        faulty = {fault: joined(self._signals_in(logs)) for fault, logs in request.faulty.items()}
        integration = tuning.integration
        if model.dt is not None or not self.recorded:
            integration = integration or ("held" if model.dt is None else "euler")
        whole = Bench.of(self.normal, model.is_dynamic)
        times = tuning.memory, tuning.derivative_filter
        self.timing = choose_timing(
            candidates, whole, self.dt, integration, *times, tuning.feedback
        )
        self.bench = whole.shortened(self.timing.memories[0])
        self.trials, failed = try_out(candidates, self.timing, self.bench, every=every)
        self.dropped = (*dropped, *failed)
        require_some(model.name, self.trials, self.dropped)
        exact = not (self.recorded or model.is_dynamic)
        self.evidence = gather_evidence(self.trials, self.bench, faulty, exact=exact)

    def _signals_in(self, logs: Any) -> list[Floats]:
        return [checked_values(log, self.source.signals, self.request.dt) for log in each_log(logs)]

    def diagnoser(
        self, weights: Floats, names: Sequence[str], notes: Sequence[str], details: dict[str, Any]
    ) -> Diagnoser:
        """`weights` has a row per residual and a column per trial."""
        model, request = self.model, self.request
        generator = self._generator(weights, names)
        signature = reaction(self.evidence.signature, weights)
        decision = Decision(one_test_each(names), signature, rule=request.rule)
        if self.recorded or _simulated.has_noise(model):
            decision = self._calibrated(decision, generator, weights)
        used = [self.trials[index] for index in np.flatnonzero(weights.any(axis=0))]
        _warn_of_hidden_states(used)
        terms = [{self.trials[k].name: row[k] for k in np.flatnonzero(row)} for row in weights]
        details = details | {
            "relations": [
                f"{name} = " + " ".join(f"{w:+.4g} [{text}]" for text, w in row.items())
                for name, row in zip(names, terms, strict=True)
            ],
            "weights": dict(zip(names, terms, strict=True)),
            "equations": {
                name: self._equations_in(row) for name, row in zip(names, weights, strict=True)
            },
            "sequences": {trial.name: trial.candidate.sequence for trial in used},
            "dropped": [vars(item) for item in self.dropped],
            "integration": self.timing.integration,
        }
        return Diagnoser(
            self.source.signals, model.faults, request.dt, (generator,), decision, "sequential",
            model.name, notes=(*notes, *self._remarks(used)), details=details,
        )  # fmt: skip

    def _equations_in(self, weights: Floats) -> list[str]:
        used = {
            name for k in np.flatnonzero(weights) for name in self.trials[k].candidate.equations
        }
        return [name for name in self.model.structure if name in used]

    def _generator(self, weights: Floats, names: Sequence[str]) -> ComputationSequence:
        used = np.flatnonzero(weights.any(axis=0))
        sequences = [(self.trials[index].candidate, self.trials[index].settings) for index in used]
        plain = assemble(sequences, weights[:, used], names)
        if not plain.order or not self.timing.feedback:
            return plain
        fades = measure_fades(plain, self.bench, self.timing.memories[0])
        return assemble(sequences, weights[:, used], names, *fades)

    def _calibrated(
        self, decision: Decision, generator: ComputationSequence, weights: Floats
    ) -> Decision:
        model, rate, whole = self.model, self.request.false_alarm, self.evidence.whole
        logs, basis = self.normal, "a fault-free log"
        if not self.recorded:
            logs = _simulated.signals_for_thresholds(model, self.dt, rate)
            basis = NOISE_BASIS
        memories = ((weights != 0) * [trial.time_constant for trial in self.trials]).max(axis=1)
        extra = ridge(model) * weights**2 @ whole.normal.covariance.diagonal()
        decision = SlowNoise(generator, model.inputs, memories, extra).applied(
            decision, logs, rate, basis, whole.effects(weights)
        )
        recorded = map(model.faults.index, self.request.faulty)
        return replace(decision, ranking=whole.ranking(weights, decision, recorded))

    def _remarks(self, used: Sequence[Trial]) -> list[str]:
        lines = []
        if self.model.is_dynamic:
            memories = sorted({round(t.settings.memory) for t in used if t.settings.memory})
            lengths = " or ".join(map(str, memories))
            feedback = f"feedback memory {lengths} samples" if memories else "no feedback"
            lines.append(f"Integration: {self.timing.integration}; {feedback}.")
        if (share := min(trial.ready_share for trial in used)) < 0.995:
            lines.append(
                f"A generator is undefined on {100 * (1 - share):.2g}% of the fault-free samples, "
                "and the diagnoser is then not ready."
            )
        return lines


def _warn_of_hidden_states(used: Sequence[Trial]) -> None:
    """One residual and one linearization say little about many states, beyond the signals tried."""
    fed_back = [trial.probe.parts for trial in used if trial.settings.memory]
    hidden = max((len(parts.states.keys() - parts.measured) for parts in fed_back), default=0)
    if hidden > _FEW_STATES:
        warn(
            f"A generator corrects {hidden} states that no sensor gives, with gains that do not "
            "follow the operating point. It may go astray in another run and raise long false "
            'alarms. Try it on other fault-free logs, or use method="kalman".'
        )


def require_some(name: str, kept: Sequence[Any], dropped: Sequence[Dropped]) -> None:
    if len(kept):
        return
    if not dropped:
        raise PolydiagError(
            f"{name!r} has no redundancy: no equation is left over to check the others. Add "
            "sensors; polydiag.analyze(model) shows what is missing."
        )
    reasons = [reason for reason, _ in Counter(d.reason for d in dropped).most_common(3)]
    raise PolydiagError(
        f"No residual generator of {name!r} can be computed. Most often: {'; '.join(reasons)}. "
        "Declare [ranges] or [initial] values, or restate those equations."
    )
