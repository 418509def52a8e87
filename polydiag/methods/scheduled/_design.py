"""A bank whose filters follow parameters in the log, and decouple exactly while those move."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, Hypothesis, Ranking, ResidualTest
from polydiag.methods.linear.filters import LinearDesign, Target
from polydiag.methods.linear.relations import require_linear
from polydiag.methods.minimal_basis import read_signatures
from polydiag.methods.scheduled._as_equations import commissioned
from polydiag.methods.scheduled._check import checked
from polydiag.methods.scheduled._degeneracy import degenerate_where, watched
from polydiag.methods.scheduled._filters import scheduled_filters
from polydiag.methods.scheduled._motion import logged_rates, moves_smoothly, rate_bounds
from polydiag.methods.scheduled._noise import sensor_noise, with_thresholds
from polydiag.methods.scheduled._schedule import Schedule, read_schedule
from polydiag.models import LinearModel

_MOST_STATES = 40
_SILENCE = 2.0  # what a fault gains, in squared deviations, for each relation that it leaves quiet


def design_scheduled(
    model: LinearModel,
    request: DesignRequest,
    fit: bool = True,
    *,
    schedule: Any = None,
    signatures: Any = None,
    smooth: bool | None = None,
) -> Diagnoser:
    """One test for each signature, valid at every value of the scheduled parameters.

    Parameters
    ----------
    schedule : list of str, or mapping
        Parameters whose values are columns of the log. A mapping gives each its range.
    signatures : optional
        As for the minimal basis design.
    smooth : bool, optional
        Whether the parameters go on moving between samples, or are held. By default the fault-free
        log decides, and without one they are taken as held, up to a stated rate.
    """
    require_linear(model, "schedule")
    if not isinstance(smooth, bool | None):
        raise PolydiagError(f"smooth must be True or False, not {smooth!r:.40}.")
    if model.has_delays:
        raise PolydiagError(f"{model.name!r} has dead time, which a scheduled design cannot take.")
    plan = read_schedule(schedule, model.continuous or model, request)
    _require_runnable(plan.model, request)
    plan, commission = commissioned(plan, request, fit=fit)
    frozen = LinearDesign(plan.model.substitute(plan.points[0]), request)
    wanted = None if signatures is None else read_signatures(signatures, plan.verdicts)
    targets, dt = frozen.targets(wanted, strict=wanted is not None), request.dt
    R, notes = sensor_noise(plan, frozen)
    filters = held = scheduled_filters(plan, targets, dt, R)
    noisy = request.normal is not None or frozen.noise.is_real
    bounds: dict[str, float] = {}
    if held.values["hold"] and model.states and smooth is not False:
        other = scheduled_filters(plan, targets, dt, R, smooth=True)
        smooth = smooth or (request.normal is not None and moves_smoothly(held, other, request))
        filters = other if smooth else held
        bounds = rate_bounds(plan, held, filters, request, noisy=noisy)
    decision = _decision(plan, targets, request)
    decision = with_thresholds(decision, plan, filters, request) if noisy else decision
    logged = logged_rates(plan, request)  # thresholds from a log hold for its own rates too
    steps = {x: max(rate, 1.1 * logged.get(x, 0)) * (dt or 1) for x, rate in bounds.items()}
    coverage, cautions = watched(plan, degenerate_where(plan, targets), steps)
    checks, doubts = checked(plan, held, targets, dt)
    if hidden := [fault for fault in model.faults if fault not in plan.verdicts.seen()]:
        notes.append(f"No residual can detect {listed(hidden)}; analyze says why.")
    notes += _on_motion(plan, bounds, logged, smooth=filters is not held)
    details = {"ranges": plan.ranges, "rates": bounds}
    diagnoser = Diagnoser(
        filters.signals, model.faults, dt, (filters,), decision, "scheduled", model.name, checks,
        (*notes, *cautions, *doubts), details, coverage=coverage,
    )  # fmt: skip
    return commission.finished(diagnoser, commission.rehearse(diagnoser))


def _on_motion(
    plan: Schedule, bounds: Mapping[str, float], logged: Mapping[str, float], *, smooth: bool
) -> list[str]:
    names = listed(plan.names)
    if not bounds:
        return [f"Decoupling is exact however {names} may move from sample to sample."]
    rates = ", ".join(f"{rate:g} a second for {name!r}" for name, rate in bounds.items())
    opening = (
        f"The filters take {names} to move smoothly between samples. That"
        if smooth
        else f"Decoupling is exact while {names} is held between samples. Motion between them"
    )
    notes = [f"{opening} leaks little up to a rate of {rates}."]
    if fast := [name for name, rate in bounds.items() if logged.get(name, 0) > rate]:
        notes.append(
            f"In the log {listed(fast)} moves faster, so the thresholds allow for what leaks there."
        )
    return notes


def _require_runnable(model: LinearModel, request: DesignRequest) -> None:
    if request.dt is None and model.states:
        raise PolydiagError("Scheduled filters work on samples, so give dt, the sample time.")
    if model.states > _MOST_STATES:
        raise PolydiagError(
            f"Scheduling is limited to {_MOST_STATES} states, and {model.name!r} has "
            f"{model.states}. Reduce the model."
        )
    if request.faulty:
        raise PolydiagError("A scheduled design learns nothing from faulty logs. Leave them out.")


def _decision(plan: Schedule, targets: Sequence[Target], request: DesignRequest) -> Decision:
    """A fault is the likelier, the quieter the tests that are blind to it."""
    faults, width = plan.model.faults, len(plan.model.outputs)
    tests = tuple(ResidualTest(f"r{k + 1}", k * width, width) for k in range(len(targets)))
    signature = np.array([[f in target.seen for f in faults] for target in targets], dtype=bool)
    relations = np.array([len(plan.verdicts.degrees(target.blind)) for target in targets])
    rows = np.eye(len(tests) * width)
    hypotheses = tuple(
        Hypothesis(k, rows[np.repeat(~sees, width)], -_SILENCE * relations[~sees].sum())
        for k, sees in enumerate(signature.T)
        if sees.any()
    )
    return Decision(tests, signature, rule=request.rule, ranking=Ranking(hypotheses))
