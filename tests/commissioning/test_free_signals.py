"""Nonlinear Kalman banks with a signal that may do anything: a disturbance, or a dead input."""

import numpy as np
import pytest
from real_plants import named_share

from polydiag import EquationModel, Fault, design, simulate


def steps(seed, low, high, samples=2000, hold=150):
    return (
        np.random.default_rng(seed).uniform(low, high, samples // hold + 1).repeat(hold)[:samples]
    )


def test_a_dead_input_that_multiplies_the_states_raises_no_alarm():
    model = EquationModel(
        ["k = UA*(1 - f_foul)*flow^0.8", "30*der(a) = flow*(80 - a) - k*(a - b)",
         "30*der(b) = k*(a - b) - (b - 20)", "ya = a", "yb = b + f_b"],
        unknowns=["a", "b", "k"], inputs=["flow"], outputs=["ya", "yb"], faults=["f_foul", "f_b"],
        parameters={"UA": 0.7}, initial={"a": 55, "b": 40}, noise={"R": [0.0025] * 2},
        fault_sizes={"f_foul": 0.15, "f_b": 2.0},
    )  # fmt: skip

    def log(seed, **faults):
        inputs = {"flow": steps(seed, 0.7, 1.3)}
        return simulate(model, 2000, dt=1, seed=seed, inputs=inputs, faults=faults)

    diagnoser, faulty = design(model, normal=log(0)), log(1, f_b=Fault(start=1200))
    result = diagnoser.run(faulty.assign(flow=faulty.flow[:100]))
    assert result.alarm[:1200].mean() < 0.02
    assert named_share(result, "f_b", slice(1300, None)) > 0.9


@pytest.mark.filterwarnings("ignore:At its size")
def test_a_fault_gains_nothing_by_making_a_disturbance_act_weakly():
    """Half the gain on one sensor is twice the gain on the other, and half the disturbance."""
    model = EquationModel(
        ["ya = (1 + f_a)*d", "yb = (1 + f_b)*d"],
        disturbances=["d"], unknowns=[], outputs=["ya", "yb"], faults=["f_a", "f_b"],
        operating_point={"d": 5}, noise={"R": [0.01] * 2}, fault_sizes={"f_a": 0.3, "f_b": 0.3},
    )  # fmt: skip

    def log(seed, **faults):
        load = {"d": steps(seed, 3, 7, hold=10)}
        return simulate(model, 2000, dt=1, seed=seed, disturbances=load, faults=faults)

    result = design(model, "kalman", normal=log(0)).run(log(1, f_b=Fault(start=1000)))
    assert np.mean([set(names) == {"f_a", "f_b"} for names in result.diagnosis[1100:]]) > 0.9


SHAFT = EquationModel(
    ["der(w) = u - 0.01*w*abs(w) - load", "yw = w + f_w", "ye = w*(1 + f_e)"],
    unknowns=["w"], inputs=["u"], disturbances=["load"], outputs=["yw", "ye"],
    faults=["f_w", "f_e"], initial={"w": 10}, noise={"R": [0.01] * 2},
    fault_sizes={"f_w": 1.0, "f_e": 0.1},
)  # fmt: skip


def shaft_log(seed, load, **faults):
    given = {"inputs": {"u": np.full(2000, 2.0)}, "disturbances": {"load": load}}
    return simulate(SHAFT, 2000, dt=0.02, seed=seed, faults=faults, **given)


def test_an_onset_is_not_lost_in_a_disturbances_freedom():
    """At a steady speed, only the jump itself says which sensor is wrong."""
    diagnoser = design(SHAFT, "kalman", normal=shaft_log(0, steps(0, -1, 3)))
    for seed, fault in enumerate(SHAFT.faults * 3):
        result = diagnoser.run(shaft_log(seed, np.ones(2000), **{fault: Fault(start=300 + seed)}))
        assert named_share(result, fault, slice(400, 700)) > 0.9


@pytest.mark.parametrize("seen", [0, 2])
def test_a_disturbance_may_still_go_far_beyond_what_the_log_showed(seen):
    diagnoser = design(SHAFT, "kalman", normal=shaft_log(0, 1 + seen * steps(0, -1, 1)))
    assert diagnoser.run(shaft_log(1, steps(1, -40, 20))).alarm.mean() < 0.01


def test_a_fault_that_a_dead_input_leaves_faint_must_be_larger_to_alarm():
    model = EquationModel(
        ["der(x) = u - x", "y1 = x + f", "y2 = 0.01*x"], unknowns=["x"], inputs=["u"],
        outputs=["y1", "y2"], faults=["f"], noise={"R": [0.01] * 2}, fault_sizes={"f": 1.0},
    )  # fmt: skip

    def run(size):
        log = simulate(model, 9000, dt=5, seed=1, faults={"f": Fault(size, start=1000)})
        return diagnoser.run(log.assign(u=log.u[:100]))

    diagnoser = design(model, "kalman", normal=simulate(model, 2000, dt=5))
    faint, large = run(1.5), run(5)
    assert faint.unwatched["f"][200:1000].all() and not faint.alarm.any()
    assert large.alarm[2000:].mean() > 0.9
