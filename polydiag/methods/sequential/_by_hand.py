"""A diagnoser from candidates that the user picks, with no selection or weighting."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, warn
from polydiag.commissioning import DesignRequest, log_step
from polydiag.commissioning.thresholds import checked_rate, is_per_time
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import read_rule
from polydiag.diagnosis.generators import each_log
from polydiag.methods.sequential._tried_candidates import Study, Tuning
from polydiag.methods.sequential.generators import Candidate
from polydiag.models import checked_step

_LONGEST_NAME = 80


def diagnoser_from(
    candidates: Candidate | Iterable[Candidate],
    *,
    dt: float | None = None,
    false_alarm: float | str = 0.01,
    normal: Any = None,
    rule: Any = None,
    integration: str | None = None,
    memory: float | None = None,
    derivative_filter: float | None = None,
    feedback: bool = True,
) -> Diagnoser:
    """A residual and a test for each of some `candidates` of one model, named after them.

    One that fails on the fault-free signals is left out, with a warning. The keywords are those
    of `polydiag.design` and its method "sequential".
    """
    chosen = list(dict.fromkeys(candidates)) if isinstance(candidates, Iterable) else [candidates]
    if not chosen or not all(isinstance(item, Candidate) for item in chosen):
        raise PolydiagError("Give one or more of the generators that `candidates(model)` returns.")
    if len({id(item._source) for item in chosen}) > 1:
        raise PolydiagError("These candidates come from different calls of `candidates`. Use one.")
    model = chosen[0]._source.model
    step = checked_step(model, dt)
    if step is None and normal is not None and (model.is_dynamic or is_per_time(false_alarm)):
        step = log_step(each_log(normal)[0], model)
    rate = checked_rate(false_alarm, step, rule)
    request = DesignRequest(step, rate, normal, {}, read_rule(rule))
    tuning = Tuning(integration, memory, derivative_filter, feedback)
    study = Study(chosen, (), request, tuning, every=True)
    if study.dropped:
        warn(
            f"{len(study.dropped)} candidate(s) are left out, the first because "
            f"{study.dropped[0].reason}. The diagnoser's details['dropped'] lists them."
        )
    names = [_short_name(trial.candidate.name, at) for at, trial in enumerate(study.trials, 1)]
    return study.diagnoser(np.eye(len(names)), names, (), {})


def _short_name(name: str, number: int) -> str:
    """A name lists every equation, so a long one is cut, and numbered to keep it distinct."""
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 12]}... ({number})"
