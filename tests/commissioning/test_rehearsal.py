"""The rehearsal's forecast against what then happens on the plant."""

import numpy as np
import pytest
from real_plants import TANKS, named_share, tank_diagnoser, tank_log

from polydiag import Fault, LinearModel, PolydiagWarning, design, simulate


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
