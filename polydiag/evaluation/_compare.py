"""`compare`: every method that applies to a model, through one fault campaign."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, collecting, warn
from polydiag._support.fields import float_array, whole_number
from polydiag._support.progress import progress
from polydiag.commissioning.thresholds import checked_rate
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.evaluation._campaign import SUSTAINED, Campaign, Trial, run_campaign
from polydiag.evaluation._plant import Plant
from polydiag.evaluation._scoring import Score
from polydiag.expressions import named_numbers
from polydiag.methods import METHODS, design, design_function, method_name
from polydiag.models import as_model, kind_of, step_for

_ESTIMATES = ("false_alarms", "detection_rate", "delay", "isolation_accuracy")
COLUMNS = [
    "applies", "order", "design_seconds",
    *(name + end for name in _ESTIMATES for end in ("", "_low", "_high")),
    "missed", "false_alarms_with_model_error", "microseconds_per_sample", "reason",
]  # fmt: skip
_SETTLING = 50
_HEALTHY_LENGTH = 5  # fault-free logs are this many times longer, since false alarms are rare
_ASSUMED_NOISE = 0.01
_CALIBRATION_SAMPLES, _TIMED_SAMPLES = 20_000, 20_000
_LEARNING_METHODS = ("pca", "sequential")
_LINEAR_KINDS = {"LinearModel", "UncertainModel"}


@dataclass
class _Entry:
    method: str
    diagnoser: Diagnoser | None = None
    seconds: float = math.nan
    reason: str = ""


def compare(
    model: Any,
    methods: Sequence[str] | None = None,
    *,
    dt: float | None = None,
    false_alarm: float | str = 0.01,
    rule: Any = None,
    fault_sizes: Mapping[str, float] | None = None,
    inputs: Any = None,
    runs: int = 10,
    samples: int = 300,
    model_errors: Sequence[float] = (0.001, 0.01, 0.1),
    seed: int = 0,
    executor: Executor | str | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Design with each method at one false-alarm rate, and run all on the same simulated logs.

    Parameters
    ----------
    methods : list of str, optional
        By default all. One that does not apply gets a row whose `reason` says why.
    fault_sizes : mapping, optional
        Sizes of the step faults, in place of the model's.
    inputs : log, optional
        A record of the plant's inputs, stretches of which drive it in place of random ones.
    runs, samples : int
        Logs per fault, and faulty samples in each.
    model_errors : list of float
        Relative errors in the plant at which false alarms are measured again.
    executor, workers
        Where the logs run: as for `run_logs`. The figures, timings apart, do not depend on it.

    Returns
    -------
    DataFrame
        A row per method; docs/comparing.md explains the columns. ``attrs["campaign"]`` holds the
        ROC curves, confusion matrices and sensitivity, which `plot` draws.
    """
    model = as_model(model)
    step = step_for(model, dt)
    rate, rule = checked_rate(false_alarm, step, rule), read_rule(rule)
    wanted = [methods] if isinstance(methods, str) else methods or METHODS
    names = list(dict.fromkeys(map(method_name, wanted)))
    errors = float_array(model_errors, (-1,), "model_errors").tolist()
    if not all(0 < error < 1 for error in errors):
        raise PolydiagError(f"model_errors are relative, so must lie between 0 and 1: {errors}.")
    trials = plan_trials(model.faults, runs, samples, errors)
    sizes = model.fault_sizes | named_numbers(fault_sizes, model.faults, "fault_sizes")
    seed = whole_number(seed, 0, 2**63, "seed")
    plant, notes = _with_noise(Plant.driven_by(model, step, inputs), seed)

    if rate.per_time:
        notes.append(
            f"The thresholds are set for false events at {rate.per_time}. False alarms are counted "
            "per sample all the same, in logs that may be far too short to show any."
        )

    # Each is simulated once, and only if some method needs it.
    calibration = cache(partial(plant.log, _CALIBRATION_SAMPLES, seed))
    timed_log = cache(partial(_timed_log, plant))

    entries = []
    with progress("Designing", len(names)) as advance:
        for name in names:
            entries.append(_designed(name, plant, rate, rule, calibration))
            advance()
    diagnosers = {entry.method: entry.diagnoser for entry in entries if entry.diagnoser}
    scores = score(plant, diagnosers, trials, sizes, seed, notes, executor, workers)
    rows = [_row(entry, scores.get(entry.method), errors, timed_log) for entry in entries]
    table = pd.DataFrame(rows, index=pd.Index(names, name="method"), columns=COLUMNS)
    table.attrs["campaign"] = {
        "model": model.name,
        "faults": list(model.faults),
        "false_alarm": float(rate),
        "dt": step,
        "notes": notes,
        "model_errors": errors,
        "sensitivity": {k: [s.false_alarms_with(e) for e in errors] for k, s in scores.items()},
        "roc": {name: each.roc() for name, each in scores.items()},
        "confusion": {name: each.confusion() for name, each in scores.items()},
    }
    return table


def plan_trials(
    faults: Sequence[str], runs: int, samples: int, errors: Sequence[float] = ()
) -> list[Trial]:
    runs = whole_number(runs, 2, 10_000, "runs")
    samples = whole_number(samples, SUSTAINED, 1_000_000, "samples")
    kinds: list[tuple[int, str | None, float]] = [(_HEALTHY_LENGTH * samples, None, 0.0)] * 2
    kinds += [(samples, fault, 0.0) for fault in faults]
    kinds += [(samples, None, error) for error in errors]
    repeated = (kind for kind in kinds for _ in range(runs))
    return [Trial(number, *kind) for number, kind in enumerate(repeated)]


def score(
    plant: Plant,
    diagnosers: Mapping[str, Diagnoser],
    trials: Sequence[Trial],
    sizes: Mapping[str, float],
    seed: int,
    notes: list[str],
    executor: Executor | str | None = None,
    workers: int | None = None,
) -> dict[str, Score]:
    """Run the trials. Logs that cannot be simulated are left out, which `notes` is told."""
    if not diagnosers:
        return {}
    lead = max(diagnoser.settling for diagnoser in diagnosers.values()) + _SETTLING
    campaign = Campaign(plant, seed, lead, sizes)
    outcomes = run_campaign(campaign, list(diagnosers.values()), trials, executor, workers)
    pairs = list(zip(trials, outcomes, strict=True))
    if failed := [(trial, why) for trial, why in pairs if isinstance(why, str)]:
        trial, why = failed[0]
        setting = (
            f"the fault {trial.fault!r}" if trial.fault else f"model error {trial.model_error:g}"
        )
        notes.append(f"{len(failed)} logs are left out, the first with {setting}: {why}")
        warn(notes[-1])
    done = [(trial, tallies) for trial, tallies in pairs if not isinstance(tallies, str)]
    return {
        name: Score(plant.model.faults, [(trial, tallies[index]) for trial, tallies in done])
        for index, name in enumerate(diagnosers)
    }


def _with_noise(plant: Plant, seed: int) -> tuple[Plant, list[str]]:
    model, log = plant.model, plant.log(500, seed)  # also refuses a model that cannot be simulated
    if model.noise.is_stated or kind_of(model) == "UncertainModel":
        return plant, []
    spread = log[list(model.outputs)].std().to_numpy()
    deviation = _ASSUMED_NOISE * np.where(spread > 0, spread, 1.0)
    note = (
        f"The model states no noise, so each output was given noise of {_ASSUMED_NOISE:.0%} of "
        "its own spread. Add [noise] for figures that reflect your sensors."
    )
    warn(note)
    noise = {"R": [float(f"{value**2:.2g}") for value in deviation]}
    return replace(plant, model=model.replace(noise=noise)), [note]


def _designed(
    method: str, plant: Plant, rate: float, rule: Any, calibration: Callable[[], pd.DataFrame]
) -> _Entry:
    model, kind, kinds = plant.model, kind_of(plant.model), METHODS[method][1]
    # Such a method knows the nominal plant only, and meets the uncertainty in its thresholds.
    is_nominal = kind == "UncertainModel" and {*kinds} & _LINEAR_KINDS == {"LinearModel"}
    # These learn from simulations, which must then have the inputs that the campaign has.
    learns = plant.recorded is not None and method in _LEARNING_METHODS and kind in kinds
    if kind not in kinds and not is_nominal:
        needed = f"takes a model of kind {' or '.join(kinds)}, and this one is of kind {kind}"
        return _Entry(method, reason=f"The method {method!r} {needed}.")
    design_function(method)  # so that importing it is not timed
    try:
        normal = calibration() if is_nominal or learns else None
        model, started = model.nominal() if is_nominal else model, time.perf_counter()
        with collecting() as remarks:
            # A companion would rank for all methods alike; and here the model is the plant.
            diagnoser = design(
                model, method, plant.dt, rate, normal, rule=rule, fit_model=False, evidence=False
            )
            diagnoser.decision.required_thresholds()
    except PolydiagError as error:
        return _Entry(method, reason=str(error))
    seconds = time.perf_counter() - started
    return _Entry(method, diagnoser, seconds, " ".join(dict.fromkeys(remarks)))


def _row(
    entry: _Entry,
    score: Score | None,
    errors: Sequence[float],
    timed_log: Callable[[], pd.DataFrame],
) -> dict[str, Any]:
    row: dict[str, Any] = {"applies": score is not None, "reason": entry.reason}
    if score is None or entry.diagnoser is None:
        return row
    for name, estimate in score.estimates().items():
        row |= dict(zip([name, f"{name}_low", f"{name}_high"], estimate, strict=True))
    if errors:
        row["false_alarms_with_model_error"] = score.false_alarms_with(errors[len(errors) // 2])
    return row | {
        "order": entry.diagnoser.order,
        "design_seconds": entry.seconds,
        "missed": score.missed(),
        "microseconds_per_sample": _cost(entry.diagnoser, timed_log()),
    }


def _timed_log(plant: Plant) -> pd.DataFrame:
    try:
        return plant.log(_TIMED_SAMPLES, 0)
    except PolydiagError:  # a plant that cannot be stabilized lasts only so long
        return plant.log(500, 0)


def _cost(diagnoser: Diagnoser, log: pd.DataFrame) -> float:
    """Microseconds per sample of `run` with its diagnosis."""
    times = []
    for _ in range(3):
        started = time.perf_counter()
        _ = diagnoser.run(log).diagnosis
        times.append(time.perf_counter() - started)
    return 1e6 * min(times) / len(log)
