"""The rehearsal's forecast against what then happens on the plant."""

from dataclasses import replace

import numpy as np
import pytest
from real_plants import TANKS, named_share, tank_diagnoser, tank_log

import polydiag
from polydiag import EquationModel, Fault, LinearModel, PolydiagWarning, design, simulate
from polydiag.commissioning.fitting import knowledge_from
from polydiag.commissioning.rehearsal import Stage, _trials


@pytest.mark.parametrize("fault", TANKS.faults)
def test_the_forecast_comes_true(fault):
    diagnoser = tank_diagnoser()
    forecast = diagnoser.rehearsal.loc[fault]

    def run(size):
        return diagnoser.run(tank_log(9, 1200, **{fault: Fault(size, start=500)}))

    result = run(None)
    assert forecast["detected"] == pytest.approx(result.alarm[600:].mean(), abs=0.1)
    assert forecast["named"] == pytest.approx(named_share(result, fault, slice(600, None)), abs=0.1)
    assert forecast["delay"] == pytest.approx(diagnoser.dt * result.alarm[500:].argmax(), abs=2)
    large, small = (run(share * forecast["smallest"]).alarm[600:].mean() for share in (2, 0.3))
    assert large > 0.5 > small


def test_a_fault_that_would_be_missed_is_warned_of_with_the_size_that_is_found():
    model = TANKS.replace(fault_sizes=TANKS.fault_sizes | {"f_level2": 0.002})
    with pytest.warns(PolydiagWarning, match=r"'f_level2' would be missed.*found from.*sensor"):
        diagnoser = design(model, "kalman", normal=tank_log(0))
    row = diagnoser.rehearsal.loc["f_level2"]
    assert row["detected"] < 0.2 and 0.004 < row["smallest"] < 0.1 and np.isinf(row["delay"])
    assert "rehearsal" in str(diagnoser)


def test_faults_that_are_hidden_or_alike_are_warned_of():
    model = LinearModel(
        A=np.diag([0.8, 0.5]),
        Bu=[[1], [0]],
        C=[[1, 0]],
        Bf=[[1, 2, 0], [0, 0, 1]],
        dt=1,
        noise={"R": [0.01]},
    )
    with pytest.warns(PolydiagWarning) as caught:
        design(model, normal=simulate(model, 1000))
    said = " ".join(str(warning.message) for warning in caught)
    assert "'f2' would be misnamed as 'f1' (though listed too)" in said
    assert (
        "'f3' would be missed, and so would a far larger one" in said and "'f1' would" not in said
    )


def test_disturbances_that_would_hide_a_fault_are_attenuated_instead():
    model = LinearModel(
        A=[[0.9, 0.1], [0, 0.8]],
        Bu=[[0], [0.2]],
        Bd=0.03 * np.eye(2),
        C=[[1, 0]],
        dt=1,
        faults="sensors",
        noise={"R": [1e-4]},
    )
    diagnoser = design(model, normal=simulate(model, 3000, seed=1))
    alarm = diagnoser.run(simulate(model, 2000, faults="f_y1")).alarm
    assert "attenuated" in str(diagnoser)
    assert alarm[:1000].mean() < 0.02 and alarm[1100:].mean() > 0.95


def test_a_named_method_is_kept_and_rehearsed_too():
    diagnoser = design(TANKS, normal=tank_log(0), max_weighted=1)
    assert diagnoser.method == "sequential" and diagnoser.rehearsal["named"].min() > 0.8
    assert design(TANKS, "kalman", 0.5).rehearsal is None


def test_the_forecast_holds_where_the_model_stands_and_the_fit_scaled_its_states_anew():
    model = EquationModel(
        ["der(x) = (b*u*(1 - weak) - x)/2", "y = c*x^2 + bias", "z = c*x^2"],
        unknowns=["x"], inputs=["u"], outputs=["y", "z"], faults=["weak", "bias"],
        parameters={"b": 1.0, "c": 1.0}, fault_sizes={"weak": 0.2, "bias": 0.3},
        initial={"x": 2}, noise={"R": 1e-4},
    )  # fmt: skip
    steps = np.random.default_rng(0).uniform(1, 3, 30).repeat(50)
    log = simulate(model, 1500, dt=0.5, inputs={"u": steps})
    knowledge = knowledge_from(model, log, 0.5, adjustable=True)
    # The same outputs, from a state that is a fifth larger.
    moved = knowledge.estimate.distances + np.log([1.2, 1.2**-2, *[1] * 5]) / 0.1
    knowledge = replace(knowledge, estimate=replace(knowledge.estimate, distances=moved))
    vars(knowledge)["_held_out_gain"] = -1.0
    assert knowledge.hidden[20:, 0] == pytest.approx(np.sqrt(log["z"][20:]), abs=0.03)


def test_no_controller_is_invented_for_a_plant_that_is_unstable_only_where_it_never_is():
    model = EquationModel(
        ["der(x) = x - x^3 + u + push", "y = x + bias", "z = x"],
        unknowns=["x"], inputs=["u"], outputs=["y", "z"], faults=["push", "bias"],
        fault_sizes={"push": 0.3, "bias": 0.3}, initial={"x": 1}, noise={"R": 1e-4},
    )  # fmt: skip
    log = simulate(model, 1800, dt=0.1, inputs={"u": np.tile([2.0, -2.0], 18).repeat(50)})
    stage = Stage(knowledge_from(model, log, 0.1, adjustable=False))
    effect = stage._effect(0, 0, 0.3)
    assert not effect[:, 2].any() and np.median(effect[:, 0]) == pytest.approx(0.05, abs=0.02)


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
@pytest.mark.parametrize("samples", [200, 3000])
def test_a_dear_rehearsal_ends_steady_trials_early_and_forecasts_the_same(samples, monkeypatch):
    log = tank_log(0, samples)
    thorough = polydiag.design(TANKS, "kalman", normal=log).rehearsal
    monkeypatch.setattr(_trials, "_WORK", 1)
    brief = polydiag.design(TANKS, "kalman", normal=log).rehearsal
    assert np.abs(brief - thorough)[["detected", "named"]].max(axis=None) < 0.1
    assert (brief["smallest"] / thorough["smallest"]).between(0.4, 2.5).all()
