"""From equations to a diagnoser: generate, try out, choose, weight and calibrate."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis._bank import checked_values, each_log
from polydiag.diagnosis._decision import Decision, one_test_each
from polydiag.diagnosis._diagnoser import Diagnoser
from polydiag.diagnosis._sequence import ComputationSequence
from polydiag.methods._request import DesignRequest
from polydiag.methods.sequential import _simulated
from polydiag.methods.sequential._assembly import assemble, measure_fades
from polydiag.methods.sequential._bench import Bench, joined
from polydiag.methods.sequential._candidates import Dropped
from polydiag.methods.sequential._choice import (
    choose,
    few_tests,
    names_of_tests,
    reaction,
)
from polydiag.methods.sequential._evidence import gather_evidence, ridge
from polydiag.methods.sequential._options import count_option, positive_option
from polydiag.methods.sequential._ranking import learnt_ranking
from polydiag.methods.sequential._record import details, notes
from polydiag.methods.sequential._search import DEFAULT_SETS, candidates
from polydiag.methods.sequential._thresholds import Calibration
from polydiag.methods.sequential._timing import INTEGRATIONS, choose_timing
from polydiag.methods.sequential._trials import Trial, try_out
from polydiag.models._equation import EquationModel
from polydiag.models._kinds import step_for
from polydiag.models._solving._system import DEFAULT_TIME_LIMIT

_LONGEST_TIME = 1e6  # samples


def design_sequential(
    model: EquationModel,
    request: DesignRequest,
    *,
    causality: str = "mixed",
    integration: str | None = None,
    memory: float | None = None,
    derivative_filter: float | None = None,
    max_weighted: int = 4,
    sets: Iterable[Sequence[str]] | None = None,
    max_sets: int = DEFAULT_SETS,
    time_limit: float = DEFAULT_TIME_LIMIT,
) -> Diagnoser:
    """Sequential residual generators, chosen and weighted by Kullback-Leibler divergence.

    Parameters
    ----------
    integration : {"held", "smooth", "euler"}, optional
        Whether inputs are held or interpolated between samples, or forward Euler is used. By
        default, whichever fits `normal` best.
    memory : float, optional
        The samples within which feedback makes an integrator forget an error. By default a long
        and a short one are both tried.
    derivative_filter : float, optional
        The time constant, in samples, of the low-pass after each differentiation; 0 for none.
    max_weighted : int
        The most generators in one weighted residual; 1 takes the best single ones.
    causality, sets, max_sets, time_limit
        As for `candidates`.

    References
    ----------
    Eriksson and Sundström, "Sequential residual generator selection for fault detection".
    """
    most = count_option(max_weighted, "max_weighted")
    require_known([] if integration is None else [integration], INTEGRATIONS, "integration")
    if memory is not None:
        memory = positive_option(memory, "memory", least=1, most=_LONGEST_TIME)
    if derivative_filter is not None:
        derivative_filter = positive_option(
            derivative_filter, "derivative_filter", least=0, most=_LONGEST_TIME
        )
    _require_designable(model)
    dt = step_for(model, request.dt)
    found = candidates(
        model, sets=sets, causality=causality, time_limit=time_limit, max_sets=max_sets
    )
    _require_some(model, found, found.dropped)
    source = found[0]._source

    def signals_in(logs: Any) -> list[Floats]:
        return [checked_values(log, source.signals, request.dt) for log in each_log(logs)]

    recorded = request.normal is not None
    normal = (
        signals_in(request.normal) if recorded else [_simulated.signals_for_choosing(source, dt)]
    )
    if model.dt is not None or not recorded or not model.is_dynamic:
        integration = integration or ("held" if model.dt is None else "euler")
    whole = Bench.of(normal, model.is_dynamic)
    timing = choose_timing(found, whole, dt, integration, memory, derivative_filter)
    bench = whole.shortened(timing.memories[0])
    trials, failed = try_out(found, timing, bench)
    dropped = (*found.dropped, *failed)
    _require_some(model, trials, dropped)

    faulty = {fault: joined(signals_in(logs)) for fault, logs in request.faulty.items()}
    evidence = gather_evidence(trials, bench, faulty, exact=not (recorded or model.is_dynamic))
    choices = choose(evidence, most)
    tests = few_tests(evidence, choices)
    if not tests:
        raise PolydiagError(
            f"No residual of {model.name!r} reacts to any fault on the fault-free signals. See "
            "polydiag.analyze(model), and give a log in which the plant is at work."
        )
    weights = np.array([test.weights for test in tests])
    names = names_of_tests(tests, model.faults)
    generator = _generator(trials, weights, names, bench, timing.memories[0])
    decision = Decision(
        one_test_each(names), reaction(evidence.signature, weights), rule=request.rule
    )
    if not recorded and _simulated.has_noise(model):
        normal = [_simulated.signals_for_thresholds(model, dt, request.false_alarm)]
    if recorded or _simulated.has_noise(model):
        basis = "a fault-free log" if recorded else "the model's noise"
        memories = ((weights != 0) * [trial.time_constant for trial in trials]).max(axis=1)
        extra = ridge(model) * weights**2 @ evidence.whole.normal.covariance.diagonal()
        calibration = Calibration(model, generator, memories, extra)
        decision = calibration.applied(decision, normal, request.false_alarm, basis)
        ranking = learnt_ranking(evidence.whole, weights, decision, map(model.faults.index, faulty))
        decision = replace(decision, ranking=ranking)
    return Diagnoser(
        source.signals, model.faults, request.dt, (generator,), decision, "sequential", model.name,
        notes=notes(model, found, trials, dropped, timing, choices, tests),
        details=details(model, trials, dropped, timing, evidence, choices, tests, names),
    )  # fmt: skip


def _generator(
    trials: Sequence[Trial], weights: Floats, names: list[str], bench: Bench, memory: float
) -> ComputationSequence:
    used = np.flatnonzero(weights.any(axis=0))
    sequences = [(trials[index].candidate, trials[index].settings) for index in used]
    plain = assemble(sequences, weights[:, used], names)
    if not plain.order:
        return plain
    return assemble(sequences, weights[:, used], names, *measure_fades(plain, bench, memory))


def _require_designable(model: EquationModel) -> None:
    if not model.equations.keys() - model.derivatives.keys():
        raise PolydiagError(
            f"{model.name!r} gives only which variables each equation holds, so it can be analyzed "
            "but no residual can be computed. Write its equations under [equations]."
        )
    if not model.faults:
        raise PolydiagError(
            f"{model.name!r} has no faults, so there is nothing to choose generators for. Declare "
            "faults and put them in the equations."
        )


def _require_some(model: EquationModel, kept: Sequence[Any], dropped: Sequence[Dropped]) -> None:
    if len(kept):
        return
    if not dropped:
        raise PolydiagError(
            f"{model.name!r} has no redundancy: no equation is left over to check the others. Add "
            "sensors; polydiag.analyze(model) shows what is missing."
        )
    reasons = [reason for reason, _ in Counter(d.reason for d in dropped).most_common(3)]
    raise PolydiagError(
        f"No residual generator of {model.name!r} can be computed. Most often: "
        f"{'; '.join(reasons)}. Declare [ranges] or [initial] values, or restate those equations."
    )
