"""From equations to a diagnoser: generate, try out, choose, weight and calibrate."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis import Diagnoser
from polydiag.methods.sequential._choice import Choice, choose, few_tests, names_of_tests
from polydiag.methods.sequential._options import count_option
from polydiag.methods.sequential._search import DEFAULT_SETS, candidates
from polydiag.methods.sequential._tried_candidates import Study, Tuning, require_some
from polydiag.models import EquationModel, step_for
from polydiag.solving import DEFAULT_TIME_LIMIT
from polydiag.structure import isolability


def design_sequential(
    model: EquationModel,
    request: DesignRequest,
    *,
    causality: str = "mixed",
    integration: str | None = None,
    memory: float | None = None,
    derivative_filter: float | None = None,
    feedback: bool = True,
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
    feedback : bool
        False leaves integrators open, as in the paper. They may then drift into alarms.
    max_weighted : int
        The most generators in one weighted residual; 1 takes the best single ones.
    causality, sets, max_sets, time_limit
        As for `candidates`.

    References
    ----------
    Eriksson and Sundström, "Sequential residual generator selection for fault detection".
    """
    most = count_option(max_weighted, "max_weighted")
    tuning = Tuning(integration, memory, derivative_filter, feedback)
    _require_designable(model)
    step_for(model, request.dt)
    found = candidates(
        model, sets=sets, causality=causality, time_limit=time_limit, max_sets=max_sets
    )
    require_some(model.name, found, found.dropped)
    study = Study(found, found.dropped, request, tuning)
    choices = choose(study.evidence, most)
    tests = few_tests(study.evidence, choices)
    if not tests:
        raise PolydiagError(
            f"No residual of {model.name!r} reacts to any fault on the fault-free signals. See "
            "polydiag.analyze(model), and give a log in which the plant is at work."
        )
    weights = np.array([test.weights for test in tests])
    scope = "" if found.complete else " (there are too many MSO sets to try them all)"
    summary = (
        f"{weights.any(axis=0).sum()} generator(s) chosen from {len(study.trials)} tried{scope}; "
        f"{len(study.dropped)} dropped, with reasons in details['dropped']."
    )
    restricted = sets is not None or causality != "mixed"
    notes = [summary, *_shortfalls(model, choices, expected=restricted)]
    details = {"choices": [_record(study, choice) for choice in choices]}
    return study.diagnoser(weights, names_of_tests(tests, model.faults), notes, details)


def _record(study: Study, choice: Choice) -> dict[str, Any]:
    faults, whole = study.model.faults, study.evidence.whole
    return {
        "fault": faults[choice.fault],
        "isolated_from": None if choice.ignored is None else faults[choice.ignored],
        "best_single": study.trials[choice.single].name,
        "single_divergence": whole.singles[choice.fault][choice.single],
        "divergence": whole.divergence(choice.fault, choice.weights),
    }


def _shortfalls(model: EquationModel, choices: Sequence[Choice], expected: bool) -> list[str]:
    """What cannot be detected or isolated. Falling short of the structure is warned of."""
    names, met = model.faults, {(choice.fault, choice.ignored) for choice in choices}
    explains = np.asarray(isolability(model), dtype=bool)
    seen = [i for i in range(len(names)) if (i, None) in met]
    unseen = [i for i in range(len(names)) if i not in seen]
    lines = [f"No test reacts to {listed(names[i] for i in unseen)}."] if unseen else []
    confused = [(i, j) for i in seen for j in seen if i != j and (i, j) not in met]
    pairs = [f"{names[i]} from {names[j]}" for i, j in confused]
    lines += [f"No test isolates {', '.join(pairs[:12])}{', ...' * (len(pairs) > 12)}."] * bool(
        pairs
    )
    short = any(not explains[i, j] for i, j in confused) or not explains[unseen].all()
    if short and not expected:
        warn(
            f"The structure of {model.name!r} promises more than its usable generators give. "
            f"{' '.join(lines)} The diagnoser's details['dropped'] says why others were dropped."
        )
    return lines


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
