"""A seeded fault campaign: the same simulated logs through several diagnosers."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError, collecting
from polydiag._support.progress import progress
from polydiag.diagnosis import Diagnoser, Result
from polydiag.evaluation._model_error import simulate_with_error
from polydiag.evaluation._plant import Plant
from polydiag.service.executors import ThisProcess, executor_for, outcomes_of
from polydiag.simulation import Fault

# Multiples of the thresholds at which the ROC curve is sampled.
LEVELS = np.concatenate([[-np.inf], np.geomspace(0.02, 1, 120), np.geomspace(1, 1e4, 121)[1:]])
SUSTAINED = 3  # alarms in a row that count as a detection, since single ones come by chance
_TRIALS_PER_TASK = 8
_WORTH_PROCESSES = 8.0  # seconds of work; starting processes takes a few


class Trial(NamedTuple):
    """One log: with a fault, with an error in the model, or with neither."""

    number: int
    samples: int
    fault: str | None = None
    model_error: float = 0.0


class Tally(NamedTuple):
    """One diagnoser's counts over the judged part of one log."""

    samples: int
    alarms: int
    named_first: Indices  # for each fault, then for "unknown"
    delay: float
    above_level: Indices


@dataclass(frozen=True)
class Campaign:
    """Each log opens with `lead` fault-free samples that are not judged, to cover start-up."""

    plant: Plant
    seed: int
    lead: int
    fault_sizes: Mapping[str, float]

    def log(self, trial: Trial) -> pd.DataFrame:
        seed = np.random.SeedSequence(self.seed, spawn_key=(1, trial.number))
        samples = self.lead + trial.samples
        if trial.model_error:
            return simulate_with_error(self.plant, trial.model_error, samples, seed)
        faults = {}
        if trial.fault is not None:
            faults[trial.fault] = Fault(self.fault_sizes[trial.fault], start=self.lead)
        return self.plant.log(samples, seed, faults=faults)


Outcome = list[Tally] | str  # a tally per diagnoser, or why the log could not be simulated


def run_campaign(
    campaign: Campaign,
    diagnosers: Sequence[Diagnoser],
    trials: Sequence[Trial],
    executor: Executor | str | None = None,
    workers: int | None = None,
) -> list[Outcome]:
    """An outcome per trial. Each log has its own seed, so workers do not affect the numbers."""
    started = time.perf_counter()
    outcomes = ThisProcess().submit(_run_trials, campaign, diagnosers, trials[-1:]).result()
    is_short = (time.perf_counter() - started) * len(trials) < _WORTH_PROCESSES
    if executor is None and workers is None and is_short:
        workers = 1
    tasks = [
        trials[:-1][at : at + _TRIALS_PER_TASK] for at in range(0, len(trials), _TRIALS_PER_TASK)
    ]
    with (
        executor_for(executor, workers, tasks=len(tasks)) as pool,
        progress("Fault campaign", len(tasks)) as advance,
    ):
        work = partial(_run_trials, campaign, diagnosers)
        parts = outcomes_of(pool, work, tasks, advance, "parts of the campaign")
    for part in parts:
        if isinstance(part, Exception):
            raise part
    return [outcome for part in parts for outcome in part] + outcomes


def _run_trials(
    campaign: Campaign, diagnosers: Sequence[Diagnoser], trials: Sequence[Trial]
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for trial in trials:
        with collecting():
            try:
                log = campaign.log(trial)
            except PolydiagError as error:
                outcomes.append(str(error))
                continue
            outcomes.append([_tally(diagnoser.run(log), campaign) for diagnoser in diagnosers])
    return outcomes


def _tally(result: Result, campaign: Campaign) -> Tally:
    """A sample that is not ready counts as one without an alarm."""
    judged, faults = slice(campaign.lead, None), campaign.plant.model.faults
    alarm = result.alarm.to_numpy()[judged]
    # A diagnoser fitted to logs may name things that are not the model's faults; so is a pair.
    names = (*result.diagnoser.diagnoses, None)
    own = [faults.index(name) if name in faults else len(faults) for name in names]
    named = np.array(own)[result._outcome.likeliest[judged][alarm]]
    sustained = np.flatnonzero(np.convolve(alarm, np.ones(SUSTAINED), "valid") == SUSTAINED)
    scores = np.sort(_scores(result)[judged])
    return Tally(
        len(alarm),
        int(alarm.sum()),
        np.bincount(named, minlength=len(faults) + 1),
        float(sustained[0]) if len(sustained) else np.inf,
        len(scores) - np.searchsorted(scores, LEVELS, "right"),
    )


def _scores(result: Result) -> Floats:
    """How far the worst test is past its threshold, 1 being on it."""
    statistics, thresholds = result.statistics.to_numpy(), result.diagnoser.thresholds.to_numpy()
    ratios = np.divide(statistics, thresholds, out=1 + statistics, where=thresholds > 0)
    return np.where(result.ready, ratios.max(axis=1), 0)
