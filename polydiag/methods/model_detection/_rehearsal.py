"""Each rival rehearsed: how its signals differ from the healthy model's, added to the user's log.

From the onset both models are driven from rest by the log's inputs u. An unstable one runs under
state feedback, u = v - K x, and the two then share v = u + K x for the log's estimated state.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import warn
from polydiag._support.recursion import run_stepwise
from polydiag.commissioning import Commission, known_signals
from polydiag.commissioning.rehearsal import ENOUGH, Outcome, Stage
from polydiag.diagnosis import UNKNOWN, Diagnoser
from polydiag.models import LinearModel, sampled_form
from polydiag.simulation import stabilizing_gain


class _Loop:
    """A sampled model, with its signals in the order of `like`."""

    def __init__(self, model: LinearModel, like: LinearModel, dt: float) -> None:
        A, B, C, (D, *_), _ = sampled_form(model, dt)
        rows = [model.outputs.index(name) for name in like.outputs]
        columns = [model.inputs.index(name) for name in like.inputs]
        self.A, self.B, self.C, self.D = A, B[:, columns], C[rows], D[np.ix_(rows, columns)]
        self.point = np.array([model.operating_point[name] for name in known_signals(like)[0]])
        self.gain, R = _gain(self.A, self.B), model.noise.output_covariance
        self.variances = np.full(len(rows), np.nan) if R is None else np.diag(R)[rows]

    def references(self, rows: Floats) -> Floats:
        y, u = np.hsplit(rows - self.point, [len(self.C)])
        if not self.gain.any():
            return rows[:, len(self.C) :]
        L = _gain(self.A.T, self.C.T).T
        driven = np.hstack([y, u]) @ np.hstack([L, self.B - L @ self.D]).T
        return rows[:, len(self.C) :] + _states(self.A - L @ self.C, driven) @ self.gain.T

    def signals(self, references: Floats) -> Floats:
        v = references - self.point[len(self.C) :]
        x = _states(self.A - self.B @ self.gain, v @ self.B.T)
        u = v - x @ self.gain.T
        return np.hstack([x @ self.C.T + u @ self.D.T, u]) + self.point


def _gain(A: Floats, B: Floats) -> Floats:
    found = stabilizing_gain(A, B)
    return np.zeros(B.T.shape) if found is None else found


def _states(A: Floats, driven: Floats) -> Floats:
    same = np.eye(len(A))
    return run_stepwise(A, same, same, 0 * same, np.zeros(len(A)), driven)[0]


def _difference(healthy: _Loop, rival: _Loop, rows: Floats, onset: int) -> Floats:
    """It ends early where nothing holds the rival, and it runs away."""
    references = healthy.references(rows)[onset:]
    with np.errstate(all="ignore"):
        found = rival.signals(references) - healthy.signals(references)
    more = np.sqrt(np.fmax(rival.variances - healthy.variances, 0))
    found[:, : len(more)] += more * np.random.default_rng(0).standard_normal(
        (len(found), len(more))
    )
    return found[np.logical_and.accumulate((np.abs(found) < 1e100).all(axis=1))]


def rehearsed(
    diagnoser: Diagnoser, models: Mapping[str, LinearModel], healthy: str, commission: Commission
) -> tuple[dict[str, Any], list[str]]:
    """The entry for the diagnoser's details, and a note on each rival that falls short."""
    if not commission.knowledge:
        return {}, []
    like, dt = commission.model, diagnoser.dt or 1.0
    loops = {name: _Loop(model, like, dt) for name, model in models.items()}
    changes = {name: partial(_difference, loops[healthy], loops[name]) for name in diagnoser.faults}
    outcomes = Stage(commission.knowledge, changes).rehearse(diagnoser)
    lines = [line for pair in outcomes.items() if (line := _shortfall(*pair))]
    for line in lines:
        warn(line)
    return {"rehearsal": {name: outcome.row for name, outcome in outcomes.items()}}, lines


def _shortfall(name: str, outcome: Outcome) -> str:
    if outcome.detected < ENOUGH:
        fate = f"missed on {1 - outcome.detected:.0%} of samples"
    elif outcome.named < ENOUGH * outcome.detected:
        other = outcome.taken_for
        fate = "noticed but not named" if other == UNKNOWN else f"taken for {other!r}"
    else:
        return ""
    return (
        f"With inputs like those in the log, the model {name!r} would be {fate}. It needs inputs "
        "that move more where the models differ, or less noisy sensors."
    )
