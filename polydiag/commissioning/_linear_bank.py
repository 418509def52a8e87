"""A `Diagnoser` around any bank of linear generators: checks, thresholds and ranking."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.checks import Loop, Responses, leakage
from polydiag.commissioning.ranking import Background, StepResponse, rank_faults
from polydiag.commissioning.thresholds import Run, cross_validated, from_noise
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import Bank, checked_values, each_log, residual_runs
from polydiag.models import LinearModel

LEAKAGE_TARGET = 1e-8
_CHECKED_FREQUENCIES, _KEPT_FREQUENCIES = 200, 24
_ROUNDING = 1e-11  # of the signals' size: what arithmetic alone may leave in a residual
_RIDGE = 1e-4  # residuals may be exactly dependent, and a model never is exactly right


def known_signals(model: LinearModel) -> tuple[tuple[str, ...], Floats]:
    """The outputs and then the inputs, with their operating point."""
    signals = (*model.outputs, *model.inputs)
    return signals, np.array([model.operating_point[name] for name in signals])


def bank_diagnoser(
    model: LinearModel,
    request: DesignRequest,
    generators: Sequence[Any],
    signature: Any,
    method: str,
    *,
    checks: Mapping[str, float] | None = None,
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
) -> Diagnoser:
    """Give linear or window filters a test per residual; `signature` is residuals by faults.

    `model` may be continuous though the filters are for `request.dt`. Leakage is measured here,
    with a warning above the target, unless `checks` already holds it.
    """
    names = [name for generator in generators for name in generator.residuals]
    flags = np.reshape(signature, (len(names), len(model.faults))) != 0
    loop = Loop(model, request.dt, generators)
    measured = dict(checks or {})
    if "leakage" not in measured:
        measured["leakage"] = measure_leakage(loop, flags)
    decision = Decision(one_test_each(names), flags, rule=request.rule)
    if request.dt is not None or not any(generator.order for generator in generators):
        decision = _completed(decision, loop, request)
    elif request.normal is not None:
        raise PolydiagError("Thresholds from a log need a sampled design. Give dt.")
    else:
        notes = [*notes, "The filters are continuous. To run or export them, design with dt."]
    return Diagnoser(
        loop.signals, model.faults, request.dt, tuple(generators), decision, method, model.name,
        measured, tuple(notes), dict(details or {}) | plant_details(loop),
    )  # fmt: skip


def measure_leakage(loop: Loop, signature: Any) -> float:
    """The worst residual's leakage, with a warning where it is above the target."""
    responses = loop.over_frequency(loop.grid(_CHECKED_FREQUENCIES))
    each = leakage(responses.decoupled, responses.faults, signature)
    if not np.isfinite(each).all():
        raise PolydiagError("The residuals' decoupling cannot be checked: their gains overflow.")
    if each.max() > max(LEAKAGE_TARGET, 1e3 * loop.model.rounding):
        warn(
            f"Residual number {each.argmax() + 1} leaks what it should decouple, at "
            f"{each.max():.1e} of its fault response, above the target of {LEAKAGE_TARGET:g}. "
            "Large inputs or disturbances may raise false alarms."
        )
    return float(each.max())


def plant_details(loop: Loop) -> dict[str, Any]:
    """The entry of `Diagnoser.details` by which a float32 export measures what it loses."""
    plant = loop.plant_response(loop.grid(_KEPT_FREQUENCIES))
    return {} if plant is None else {"plant_response": plant.to_dict()}


def _completed(decision: Decision, loop: Loop, request: DesignRequest) -> Decision:
    impulses = loop.over_time()
    gains = np.abs(impulses.signals).sum(axis=0)
    steps = impulses.faults.cumsum(axis=0)
    sizes = (np.abs(steps).max(axis=0) * [*loop.model.fault_sizes.values()]).T
    if request.normal is None:
        decision, covariance = _from_noise(
            decision, loop.model, impulses, gains, request.false_alarm, sizes
        )
    else:
        decision, covariance = _from_log(decision, loop, gains, request, sizes)
    learnt = {}
    for fault, logs in request.faulty.items():
        z = _normalized(decision, residual_runs(loop.generators, loop.signals, logs, request.dt))
        if not len(z):
            raise PolydiagError(f"The log for {fault!r} ends within start-up. Give a longer one.")
        learnt[loop.model.faults.index(fault)] = z.mean(axis=0)
    steps = steps / decision.scale[:, None]
    effects = [
        (fault, StepResponse(steps[:, :, fault], reaches, learnt.get(fault)))
        for fault, reaches in enumerate(decision.signature.T)
        if reaches.any()
    ]
    np.fill_diagonal(covariance, 1 + _RIDGE)
    background = Background(len(covariance), covariance)
    return replace(decision, ranking=rank_faults(effects, steps.shape[2], background))


def _normalized(decision: Decision, runs: Sequence[Run]) -> Floats:
    return np.vstack([decision.normalized(*run)[run[1].all(axis=1)] for run in runs])


def _from_log(
    decision: Decision, loop: Loop, gains: Floats, request: DesignRequest, effects: Floats
) -> tuple[Decision, Floats]:
    logs = [checked_values(log, loop.signals, request.dt) for log in each_log(request.normal)]
    runs = [Bank(loop.generators, loop.signals).advance(values) for values in logs]
    sizes = np.fmax.reduce(np.abs(np.vstack(logs)), axis=0, initial=0)
    decision = cross_validated(
        decision, runs, request.false_alarm, least_scale=_ROUNDING * gains @ sizes, effects=effects
    )
    z = _normalized(decision, runs)
    return decision, z.T @ z / len(z)


def _from_noise(
    decision: Decision,
    model: LinearModel,
    impulses: Responses,
    gains: Floats,
    rate: float,
    effects: Floats,
) -> tuple[Decision, Floats]:
    noise, outputs = model.noise, len(model.outputs)
    bounded = noise.R is None and noise.bound is not None and bool(noise.bound.any())
    R = noise.output_covariance
    stated = noise.is_gaussian or bounded
    sources = [
        (impulses.process_noise, noise.Q),
        (impulses.signals[:, :, :outputs], R if stated else np.eye(outputs)),
    ]
    roots = [
        (h, np.sqrt(S) if bounded and S is R else square_root(S))
        for h, S in sources
        if S is not None
    ]
    paths = np.concatenate([h @ root for h, root in roots], axis=2)
    covariance = np.einsum("tic,tjc->ij", paths, paths)
    # Where no noise reaches a residual, signals of up to a thousand times their offset may round.
    least = 1e3 * _ROUNDING * gains @ np.maximum(np.abs(known_signals(model)[1]), 1)
    deviation, loudest = np.sqrt(np.diag(covariance)), max(abs(r).max(initial=0) for _, r in roots)
    silent = deviation <= 1e-12 * gains.sum(axis=1) * loudest
    decision = replace(decision, scale=np.where(silent, least, deviation))
    if stated:
        if silent.any():
            warn(
                f"The model's noise does not reach {decision.tests[silent.argmax()].name!r}, "
                "so its threshold is at rounding level. Give every output some noise in R."
            )
        decision = from_noise(decision, paths, rate, outputs * bounded, effects)
    return decision, covariance / np.outer(decision.scale, decision.scale)
