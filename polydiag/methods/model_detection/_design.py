"""A residual for each model, which is quiet while that model holds and under no other.

The fault-free model's residual raises the alarm, and the models that fit better than it are named,
the best first.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed, warn
from polydiag._support.names import signal_names
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, Hypothesis, Ranking, ResidualTest
from polydiag.methods.linear.filters import (
    MOST_PRECISE_STATES,
    LinearDesign,
    NothingToSee,
    with_sensor_faults,
)
from polydiag.methods.model_detection._filters import least_filters
from polydiag.methods.model_detection._fitting import commissioned
from polydiag.methods.model_detection._rehearsal import rehearsed
from polydiag.methods.model_detection._rivals import distances
from polydiag.methods.scheduled import misfits
from polydiag.models import LinearModel, as_model, checked_step, is_system, kind_of, step_for

_HEALTHY, _MOST_MODELS = "healthy", 100


def design_detection(
    models: Mapping[str, Any], request: DesignRequest, fit: bool = True
) -> Diagnoser:
    """The model named "healthy", or else the first, is the fault-free one. The rest are faults."""
    names = signal_names(list(models), "models")
    if not 2 <= len(names) <= _MOST_MODELS:
        raise PolydiagError(
            f"Give from 2 to {_MOST_MODELS} models to choose from, not {len(names)}."
        )
    if request.faulty:
        raise PolydiagError("Models are told apart without faulty logs. Leave them out.")
    healthy = _HEALTHY if _HEALTHY in names else names[0]
    rivals = [name for name in names if name != healthy]
    models = {name: as_model(x) if is_system(x) else x for name, x in models.items()}
    for name in names:
        _require_comparable(name, models, healthy, request)
    given = {name: models[name].continuous or models[name] for name in [*rivals, healthy]}
    moved, commission = commissioned(given, healthy, request, fit=fit)
    designs = {name: _opened(name, model, request) for name, model in moved.items()}
    first, apart = designs[healthy], distances([designs[name] for name in names])
    checks, notes = _judged(names, apart, designs)
    decision = Decision((ResidualTest(healthy),), np.zeros((1, 0), bool), rule=request.rule)
    runs = request.dt is not None or not any(design.model.states for design in designs.values())
    generators: Sequence[Any]
    loudness = np.zeros(len(designs))
    if runs and (request.normal is not None or first.noise.is_real):
        generators, decision, loudness = misfits(designs)
    else:
        generators = least_filters(designs)
        pairs = zip(designs.values(), generators, strict=True)
        checks["leakage"] = max(d.leakage(g, d.target(d.verdicts.seen())) for d, g in pairs)
        notes += (
            [] if runs else ["The filters are continuous. To run or export them, design with dt."]
        )
    details = {"models": names, "distances": apart, "orders": [g.order for g in generators]}
    diagnoser = Diagnoser(
        known_signals(first.model)[0], tuple(rivals), request.dt, tuple(generators),
        _among(decision, loudness[:-1] - loudness[-1]), "model_detection", first.model.name, checks,
    )  # fmt: skip
    rehearsal, shortfalls = rehearsed(diagnoser, moved, healthy, commission)
    diagnoser = replace(diagnoser, notes=(*notes, *shortfalls), details=details | rehearsal)
    return replace(commission, model=models[healthy]).finished(diagnoser, None)


def _require_comparable(
    name: str, models: Mapping[str, Any], healthy: str, request: DesignRequest
) -> None:
    model, like = models[name], models[healthy]
    for key in (name, healthy):
        if not isinstance(models[key], LinearModel):
            raise PolydiagError(
                f"The model {key!r} is a {kind_of(models[key]) or type(models[key]).__name__}, and "
                "only a LinearModel can be detected. Use linearize for equations."
            )
    if (set(model.inputs), set(model.outputs)) != (set(like.inputs), set(like.outputs)):
        raise PolydiagError(
            f"The model {name!r} has the inputs [{listed(model.inputs)}] and outputs "
            f"[{listed(model.outputs)}], unlike {healthy!r}. Give all models the same signals."
        )
    if checked_step(model, request.dt) != request.dt:
        raise PolydiagError(f"The model {name!r} is discrete, unlike {healthy!r}. Give its dt.")


def _opened(name: str, model: LinearModel, request: DesignRequest) -> LinearDesign:
    model = model.sample(step_for(model, request.dt)) if model.has_delays else model
    if model.states > MOST_PRECISE_STATES:
        raise PolydiagError(
            f"The model {name!r} has {model.states} states, any dead time included, and the limit "
            f"for telling models apart is {MOST_PRECISE_STATES}. Reduce it."
        )
    try:
        return LinearDesign(with_sensor_faults(model), request)
    except NothingToSee:
        raise PolydiagError(
            f"The model {name!r} explains any signals by its disturbances, so it cannot be ruled "
            "out. Add a sensor, or state the disturbances as process noise."
        ) from None


def _judged(
    names: Sequence[str], apart: np.ndarray, designs: Mapping[str, LinearDesign]
) -> tuple[dict[str, float], list[str]]:
    """The least distance, with a note on it and a warning for models that are alike."""
    pairs = {(j, k): min(apart[j, k], apart[k, j]) for j, k in combinations(range(len(names)), 2)}
    notes = []
    for (j, k), distance in pairs.items():
        a, b = (designs[names[at]].model for at in (j, k))
        level = all(a.operating_point[x] == b.operating_point[x] for x in known_signals(a)[0])
        if not distance and level and not _differ_in_noise(a, b):
            notes.append(
                f"The models {names[j]!r} and {names[k]!r} cannot be told apart: one explains "
                "whatever the inputs do to the other."
            )
            warn(notes[-1])
    j, k = min(pairs, key=pairs.__getitem__)
    notes.append(
        f"The closest models are {names[j]!r} and {names[k]!r}, {pairs[j, k]:.3g} apart on a scale "
        "from 0 to 1. Models differ only while the inputs move in ways that tell them apart."
    )
    return {"least_distance": pairs[j, k]}, notes


def _differ_in_noise(a: LinearModel, b: LinearModel) -> bool:
    first, second = a.noise.output_covariance, b.noise.output_covariance
    return (
        first is not None and second is not None and not math.isclose(first.trace(), second.trace())
    )


def _among(single: Decision, louder: np.ndarray) -> Decision:
    """The test of the last residual, beside the rivals' residuals, which only rank.

    As in a likelihood, a rival pays for allowing `louder` noise, which would excuse any misfit.
    """
    rivals = len(louder)
    rows, weights = np.eye(rivals + 1), [1, -1]
    hypotheses = [
        Hypothesis(k, rows[[k, -1]], price, weights=weights, limit=-price)
        for k, price in enumerate(louder.tolist())
    ]
    return replace(
        single,
        tests=(replace(single.tests[0], first=rivals),),
        signature=np.ones((1, rivals), bool),
        center=None,
        scale=None,
        ranking=Ranking(tuple(hypotheses)),
    )
