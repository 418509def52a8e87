"""Thresholds outside the fault-free log's range, for a plant with a bend that its model lacks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import polydiag

MODEL = polydiag.LinearModel(
    A=[[0.8]], Bu=[[0.2]], C=[[1], [1]], dt=1, faults="sensors", noise={"R": [1e-4, 1e-4]},
    fault_sizes={"f_y1": 0.5, "f_y2": 0.5},
)  # fmt: skip


def log_of(seed, reach, bias=0.0):
    rng = np.random.default_rng(seed)
    u = reach * rng.uniform(-1, 1, 60).repeat(50)
    x = lfilter([0, 0.2], [1, -0.8], u)
    y = np.c_[x + bias, x + 0.006 * x**2] + 0.01 * rng.standard_normal((len(u), 2))
    return pd.DataFrame({"u1": u, "y1": y[:, 0], "y2": y[:, 1]})


@pytest.mark.parametrize("method", ["minimal_basis", "parity_space"])
def test_they_widen_outside_the_range_and_only_there(method):
    diagnoser = polydiag.design(MODEL, method, normal=log_of(0, 1), evidence=False)
    fixed = replace(diagnoser, decision=replace(diagnoser.decision, widest=None))
    wide, inside = log_of(1, 3), log_of(2, 0.9)
    assert diagnoser.run(wide).alarm.mean() < 0.02 < 0.1 < fixed.run(wide).alarm.mean()
    assert diagnoser.run(inside).statistics.equals(fixed.run(inside).statistics)
    assert diagnoser.run(log_of(3, 3, bias=0.5)).alarm[100:].all()


def test_a_fault_does_not_hide_itself_by_leaving_the_range_of_a_plant_at_rest():
    diagnoser = polydiag.design(MODEL, "parity_space", normal=log_of(0, 0), evidence=False)
    assert diagnoser.run(log_of(1, 0, bias=0.1)).alarm[100:].mean() > 0.99


def test_a_fault_that_shows_only_beyond_the_range_is_seen_there():
    model = polydiag.EquationModel(
        ["x = u", "y = x*(1 + gain)", "z = x + bias"], unknowns=["x"], inputs=["u"],
        outputs=["y", "z"], faults=["gain", "bias"], fault_sizes={"gain": 0.02, "bias": 0.5},
        noise={"R": 1e-4},
    )  # fmt: skip

    def run(reach, **options):
        steps = reach * np.random.default_rng(0).choice([-1, 1], 40).repeat(50)
        return polydiag.simulate(model, 2000, dt=1, inputs={"u": steps}, **options)

    with pytest.warns(polydiag.PolydiagWarning, match="'gain' would be missed"):
        diagnoser = polydiag.design(model, "kalman", normal=run(0), fit_model=False)
    assert diagnoser.run(run(1, faults="gain", seed=1)).alarm[1200:].mean() > 0.9
