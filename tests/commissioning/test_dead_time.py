"""The fit, the Kalman bank and the rehearsal where signals meet only after many samples."""

from functools import cache

import numpy as np
import pytest
from real_plants import named_share

import polydiag
from polydiag import Fault, LinearModel, design, fit_model, simulate

DT, NOISE = 0.5, {"R": 1e-4}


def pipe(T, tau):
    gains = [["exp(-T*s)/(tau*s + 1)"], ["exp(-3*T*s)/(5*s + 1)"], ["1/(3*s + 1)"]]
    return LinearModel(Gu=gains, parameters={"T": T, "tau": tau}, faults="all", noise=NOISE)


def bare(delay, tau):
    gains = [[f"exp(-{delay}*s)/({tau}*s + 1)^{order}"] for order in (1, 2)]
    return LinearModel(Gu=gains, faults="all", noise=NOISE)


def tanks(outflow=0.2, **delays):
    A = [[-outflow, 0], [0.3, -0.1]]
    return LinearModel(A=A, Bu=[[1], [0]], C=np.eye(2), faults="all", noise=NOISE, **delays)


def anticipating(pole):
    """y2 = x3 is the next sample of the input."""
    E, A = [[1, 0, 0], [0, 0, 0], [0, 1, 0]], [[pole, 0, 0], [0, 1, 0], [0, 0, 1]]
    C = [[1, 0, 0], [0, 0, 1]]
    return LinearModel(E=E, A=A, Bu=[[1], [-1], [0]], C=C, dt=DT, faults="all", noise=NOISE)


def log_of(plant, seed, samples=2400, **faults):
    steps = np.random.default_rng(seed).uniform(-1, 1, samples // 40).repeat(40)
    return simulate(plant, samples, dt=DT, seed=seed, inputs={"u1": steps}, faults=faults)


CASES = {
    "a parameter": (pipe(60, 8), pipe(63.1, 7.7)),
    "bare": (bare(150, 8), bare(143.2, 8.3)),
    "state space": (tanks(output_delays=[0, 90]), tanks(0.21, output_delays=[0, 94.2])),
    "named in state space": (
        tanks(input_delays="T", parameters={"T": 20}),
        tanks(0.21, input_delays=21.2),
    ),
    "not in the model": (tanks(), tanks(input_delays=1.9)),
    "descriptor": (anticipating(0.7), anticipating(0.73)),
}


@cache
def designed(case):
    model, plant = CASES[case]
    return design(model, normal=log_of(plant, 1))


@pytest.mark.parametrize("case", CASES)
def test_a_dead_time_that_is_off_is_found_and_the_faults_are_named(case):
    model, plant = CASES[case]
    diagnoser = designed(case)
    assert diagnoser.method == "kalman" and diagnoser.order < 20
    assert diagnoser.run(log_of(plant, 2)).alarm.mean() < 0.01
    assert (diagnoser.rehearsal["named"] > 0.9).all()
    for fault in model.faults:
        result = diagnoser.run(log_of(plant, 3, 1600, **{fault: Fault(1, start=600)}))
        assert named_share(result, fault, slice(1100, None)) > 0.95
        delay = DT * (result.alarm[595:].argmax() - 5)
        assert diagnoser.rehearsal.loc[fault, "delay"] == pytest.approx(delay, rel=0.1, abs=10)


@pytest.mark.parametrize("case", ["a parameter", "bare", "state space", "named in state space"])
def test_the_fitted_model_holds_the_dead_time(case):
    model, plant = CASES[case]
    fitted = fit_model(model, log_of(plant, 1))
    assert fitted.outputs["fits"].all()
    assert (fitted.measured - fitted.predicted).std().max() < 0.012
    logs = [
        log_of(each.replace(noise={}), 4)[list(model.outputs)] for each in (fitted.model, plant)
    ]
    assert (logs[0] - logs[1]).std().max() < 0.01


def test_a_dead_time_that_the_model_lacks_is_reported():
    model, plant = CASES["not in the model"]
    fitted = fit_model(model, log_of(plant, 1))
    assert fitted.parameters.loc["timing of u1", "value"] == pytest.approx(1.9 / DT, abs=0.05)
    assert "lacks dead time, in samples, on 'u1' (+3.8)" in str(fitted)


def test_the_buffers_are_filled_again_after_a_long_gap_and_are_saved(tmp_path):
    plant = CASES["state space"][1]
    path = polydiag.save(designed("state space"), tmp_path / "pipe.json")
    diagnoser = polydiag.load_diagnoser(path)
    with pytest.warns(polydiag.PolydiagWarning, match="gap"):
        result = diagnoser.run(log_of(plant, 2).drop(range(1000, 1200)))
    assert not result.alarm.any()
    assert (~result.ready).sum() == pytest.approx(2 * diagnoser.startup, abs=1)
    assert diagnoser.startup > 94 / DT


def test_a_log_that_is_short_beside_the_dead_time_is_not_fitted():
    model, plant = CASES["bare"]
    with pytest.warns(polydiag.PolydiagWarning, match="after twice the dead time"):
        assert not fit_model(model, log_of(plant, 1, 600)).accepted


def test_a_dead_time_that_the_log_cannot_show_stays():
    model = CASES["state space"][0].replace(input_delays=50, output_delays=0)
    fitted = fit_model(model, simulate(model, 1500, dt=DT, inputs={"u1": np.zeros(1500)}))
    assert "timing of u1" in fitted.undetermined
    assert abs(fitted.parameters.loc["timing of u1", "value"]) < 0.5
