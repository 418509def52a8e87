"""A `Diagnoser` around any bank of linear generators: checks, thresholds and ranking."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning import thresholds as _calibration
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.checks import Loop, Responses, leakage
from polydiag.commissioning.ranking import rank_by_response
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, one_test_each
from polydiag.diagnosis.generators import Bank, checked_values, each_log, residual_runs
from polydiag.models import LinearModel, Noise

LEAKAGE_TARGET = 1e-8
_CHECKED_FREQUENCIES, _KEPT_FREQUENCIES = 200, 24
_ROUNDING = 1e-11  # of the signals' size: what arithmetic alone may leave in a residual
_NOISE_BASIS = "the model's noise"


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
    if each.max() > LEAKAGE_TARGET:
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
    if request.normal is None:
        decision, correlation = _from_noise(decision, loop.model, impulses, gains, request)
    else:
        decision, correlation = _from_log(decision, loop, gains, request)
    learnt = {}
    for fault, logs in request.faulty.items():
        z = _normalized(decision, residual_runs(loop.generators, loop.signals, logs, request.dt))
        if not len(z):
            raise PolydiagError(f"The log for {fault!r} ends within start-up. Give a longer one.")
        learnt[loop.model.faults.index(fault)] = z.mean(axis=0)
    steps = impulses.faults.cumsum(axis=0) / decision.scale[:, None]
    return replace(
        decision, ranking=rank_by_response(correlation, decision.signature, steps, learnt)
    )


def _normalized(decision: Decision, runs: Sequence[_calibration.Run]) -> Floats:
    return np.vstack([decision.normalized(*run)[run[1].all(axis=1)] for run in runs])


def _from_log(
    decision: Decision, loop: Loop, gains: Floats, request: DesignRequest
) -> tuple[Decision, Floats]:
    logs = [checked_values(log, loop.signals, request.dt) for log in each_log(request.normal)]
    runs = [Bank(loop.generators, loop.signals).advance(values) for values in logs]
    sizes = np.fmax.reduce(np.abs(np.vstack(logs)), axis=0, initial=0)
    decision = _calibration.cross_validated(
        decision, runs, request.false_alarm, least_scale=_ROUNDING * gains @ sizes
    )
    z = _normalized(decision, runs)
    return decision, _with_unit_diagonal(z.T @ z / len(z))


def _with_unit_diagonal(covariance: Floats) -> Floats:
    return covariance + np.diag(1 - np.diag(covariance))


def _from_noise(
    decision: Decision,
    model: LinearModel,
    impulses: Responses,
    gains: Floats,
    request: DesignRequest,
) -> tuple[Decision, Floats]:
    outputs = len(model.outputs)
    stated = model.noise.is_gaussian or (model.noise.bound is not None and model.noise.bound.any())
    noise = model.noise if stated else Noise(R=np.eye(outputs))
    bounded = noise.R is None and noise.bound is not None
    R = np.diag(noise.bound**2 / 3) if noise.R is None and noise.bound is not None else noise.R
    paths = np.concatenate([impulses.signals[:, :, :outputs], impulses.process_noise], axis=2)
    parts = [(impulses.signals[:, :, :outputs], R), (impulses.process_noise, noise.Q)]
    shaped = np.concatenate([h @ square_root(S) for h, S in parts if S is not None], axis=2)
    covariance = np.einsum("tic,tjc->ij", shaped, shaped)
    # Where no noise reaches a residual, signals of up to a thousand times their offset may round.
    least = 1e3 * _ROUNDING * gains @ np.maximum(np.abs(known_signals(model)[1]), 1)
    deviation = np.sqrt(np.diag(covariance))
    silent = deviation <= 1e-12 * gains.sum(axis=1) * np.sqrt(_largest_variance(R, noise.Q))
    scale = np.where(silent, least, deviation)
    correlation = _with_unit_diagonal(covariance / np.outer(scale, scale))
    decision = replace(decision, scale=scale)
    if not stated:
        return decision, correlation
    if silent.any():
        warn(
            f"The model's noise does not reach {decision.tests[silent.argmax()].name!r}, "
            "so its threshold is at rounding level. Give every output some noise in R."
        )
    if request.rule is None and not bounded:
        thresholds = _calibration.gaussian_thresholds(decision, correlation, request.false_alarm)
        decision = replace(decision, thresholds=thresholds, false_alarm=request.false_alarm)
        return replace(decision, basis=_NOISE_BASIS), correlation
    run = simulated_noise(noise, paths, outputs, request)
    return _calibration.calibrated(decision, [run], request.false_alarm, _NOISE_BASIS), correlation


def _largest_variance(*covariances: Floats | None) -> float:
    return max(float(S.max(initial=0)) for S in covariances if S is not None)


def simulated_noise(
    noise: Noise, paths: Floats, outputs: int, request: DesignRequest
) -> _calibration.Run:
    """A long fault-free run, from the impulse responses to output noise and then process noise."""
    from scipy.signal import oaconvolve

    # Alarms under a rule come in bursts, so it takes many of them to measure a rate.
    samples = int(np.clip(4000 / request.false_alarm, 200_000, 3_000_000)) + len(paths)
    rng = np.random.default_rng(0)
    draws = np.hstack([noise.measurement(samples, outputs, rng), noise.process(samples, rng)])
    residuals = np.zeros((samples - len(paths), paths.shape[1]))
    for cause, draw in enumerate(draws.T):
        residuals += oaconvolve(draw[:, None], paths[:, :, cause], axes=0)[len(paths) : samples]
    return residuals, np.ones(residuals.shape, dtype=bool)
