"""Where a Kalman bank gets its settings: from fault-free logs, or from the model alone."""

from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, collecting
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.evidence._bank import kalman_diagnoser
from polydiag.commissioning.evidence._bend import with_bend
from polydiag.commissioning.fitting import FREEDOM, Knowledge, knowledge_from
from polydiag.commissioning.plants import (
    Settings,
    Unsuited,
    first_settings,
    plant_of,
    unsure_settings,
)
from polydiag.commissioning.thresholds import NOISE_BASIS, is_per_time
from polydiag.diagnosis import Diagnoser
from polydiag.simulation import simulate

_SIMULATED, _TRIAL = 4000, 600  # samples
_ERRING_PLANTS = 24
_BLOCK = 50  # samples over which a disturbance's level is taken


def bank_from_logs(knowledge: Knowledge, request: DesignRequest, *, decouple: bool) -> Diagnoser:
    """Disturbances may do anything if they are to be decoupled, and else about what they did."""
    plant = knowledge.plant

    def freed(settings: Settings) -> Settings:
        return _freed(knowledge, settings) if decouple else settings

    held_out = [(freed(settings), rows, lead) for settings, rows, lead in knowledge.held_out()]
    basis = "held-out parts of a fault-free log"
    bank = kalman_diagnoser(plant, freed(knowledge.settings), request, held_out, basis)
    rows = knowledge.rows
    return with_bend(bank, [rows.values[own] for own in rows.pieces]) if request.fitted else bank


def _freed(knowledge: Knowledge, settings: Settings) -> Settings:
    """A nonlinear filter is given less room, since it must stay near where it is linearized.

    Room beyond need hides onsets, and favours the faults under which a disturbance acts weakly.
    So one that the log shows moving is given its whole range for each step, and no more.
    """
    v, times = settings.variances, 1 + knowledge.plant.is_linear - knowledge.estimate.decoupled
    pace = FREEDOM ** (2 * times) * v.disturbances
    if not knowledge.plant.is_linear:
        pace = np.clip(_ranges(knowledge) ** 2, pace / FREEDOM**2, pace)
    return replace(settings, variances=v._replace(disturbances=pace))


def _ranges(knowledge: Knowledge) -> Floats:
    """Of each disturbance; infinite unless its blocks vary more than neighbours differ."""
    run, count = knowledge.estimate.run, len(knowledge.plant.disturbances)
    seen = run.hidden[run.settled.any(axis=1), :count]
    blocks = np.array_split(seen, max(len(seen) // _BLOCK, 2))
    means = np.array([block.mean(axis=0) for block in blocks])
    chance = np.mean(np.diff(means, axis=0) ** 2, axis=0) / 2 * (1 + 4 / np.sqrt(len(means)))
    return np.where(means.var(axis=0) > chance, np.ptp(means, axis=0), np.inf)


def bank_from_model(model: Any, request: DesignRequest) -> tuple[Diagnoser, Any]:
    """With the model's noise. Also gives a simulated log, on which the bank has stayed quiet."""
    noise, dt = model.noise, request.dt
    if not noise.is_gaussian and (noise.bound is None or not noise.bound.any()):
        raise Unsuited(f"{model.name!r} states no noise. Add [noise], or give a fault-free log.")
    if dt is None and model.states:
        raise Unsuited(f"{model.name!r} is continuous, so give dt, the sample time in seconds.")
    plant = plant_of(model, dt or 1.0, None, adjustable=bool(request.model_error))
    counted = is_per_time(request.false_alarm)  # such a rate is measured on a log
    filling = plant.filling
    log = _simulated(
        model, filling + (_SIMULATED if counted or not plant.is_linear else _TRIAL), dt, 0
    )
    if plant.is_linear:
        settings, logs = first_settings(plant, None), [log] * counted
    else:  # only a log shows where such a plant usually is, and how finely to integrate it
        known = knowledge_from(model, log, dt, adjustable=False)
        plant.substeps, settings, logs = known.plant.substeps, _freed(known, known.settings), [log]
    if request.model_error:
        settings = unsure_settings(plant, settings, request.model_error)
        logs = erring_logs(model, request)
    held_out = [(settings, own[list(plant.signals)].to_numpy(), 0) for own in logs]
    with collecting():  # a simulated log is never too short, as the model's noise backs it up
        bank = kalman_diagnoser(plant, settings, request, held_out, NOISE_BASIS)
    trial = bank.run(log[: filling + _TRIAL])
    if trial.alarm.mean() > 0.02 + 2 * request.false_alarm or trial.ready[filling:].mean() < 0.9:
        raise Unsuited(f"A Kalman filter does not stay quiet on a simulation of {model.name!r}.")
    return bank, log


def erring_logs(model: Any, request: DesignRequest) -> list[Any]:
    """Simulated logs of plants that are as far off as the user says that the model may be."""
    plant, rng = plant_of(model, request.dt or 1.0, None, adjustable=True), np.random.default_rng(0)
    unsure = unsure_settings(plant, first_settings(plant, None), request.model_error)
    errors = np.sqrt(np.diag(unsure.covariance))
    signs = rng.choice([-1, 1], (_ERRING_PLANTS, len(errors)))
    plants = map(plant.model_at, plant.nominal + errors * signs)
    samples = _SIMULATED // 10 + plant.filling
    return [_simulated(own, samples, request.dt, k) for k, own in enumerate(plants, 1)]


def _simulated(model: Any, samples: int, dt: float | None, number: int) -> Any:
    try:
        with collecting():
            seed = np.random.SeedSequence(7, spawn_key=(100 + number,))
            return simulate(model, samples, dt=dt, seed=seed)
    except PolydiagError as error:
        raise Unsuited(f"Without a fault-free log, one must be simulated. {error}") from None
