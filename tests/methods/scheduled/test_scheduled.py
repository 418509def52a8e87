"""Scheduled filters, against a time-varying simulation that shares no code with them."""

from functools import cache

import filter_plants as plants
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from exported import assert_exports_agree, run_c
from scipy.interpolate import CubicSpline

import polydiag

DT = 0.05
CAR = polydiag.LinearModel(
    A=[["-8/speed", "-1 + 2/speed^2"], [6, "-9/speed"]],
    Bu=[["4/speed"], [5]],
    Bd=[["1/speed"], ["-speed/5"]],
    C=[[0, 1], [-8, "2/speed"], [1, 0]],
    faults="all",
    parameters={"speed": 5},
    noise={"R": 1e-4},
)


def drive(speeds, fault=None, noise=0.0, seed=0, parts=1):
    """From a state far from rest, with white inputs and gusts. A fault starts halfway.

    With several `parts` to a sample, the speed goes on moving between samples.
    """
    rng, x, rows = np.random.default_rng(seed), np.array([5.0, -3.0]), []
    between = CubicSpline(range(len(speeds)), speeds)
    for k, speed in enumerate(speeds):
        f = 0.5 * (np.array(CAR.faults) == fault) * (k >= len(speeds) // 2)
        u, d = rng.standard_normal(2)
        y = np.array([[0, 1], [-8, 2 / speed], [1, 0]]) @ x + f[1:] + noise * rng.standard_normal(3)
        rows.append([*y, u, speed])
        for v in between(k + (np.arange(parts) + 0.5) / parts) if parts > 1 else [speed]:
            top = [[-8 / v, -1 + 2 / v**2, 4 / v, 1 / v], [6, -9 / v, 5, -v / 5], [0] * 4, [0] * 4]
            x = scipy.linalg.expm(np.array(top) * DT / parts)[:2] @ [*x, u + f[0], d]
    return pd.DataFrame(rows, columns=["y1", "y2", "y3", "u1", "speed"])


def swinging(samples):
    return 7 + 3 * np.sin(np.arange(samples) / 30)


@cache
def designed():
    return polydiag.design(CAR, dt=DT, schedule={"speed": (4, 10)})


def test_decoupling_is_exact_while_the_value_jumps_about():
    speeds = np.random.default_rng(0).uniform(1, 30, 100)
    assert designed().checks["leakage"] < 1e-8
    for fault in (None, *CAR.faults):
        peaks = designed().run(drive(speeds, fault)).statistics.max().to_numpy()
        sees = designed().signature[fault].to_numpy(bool) if fault else np.zeros(len(peaks), bool)
        assert (peaks[~sees] < 1e-6).all() and (peaks[sees] > 1).all()


@pytest.mark.parametrize("from_log", [False, True])
def test_faults_are_named_and_false_alarms_are_as_asked(from_log):
    diagnoser = designed()
    if from_log:
        normal = drive(swinging(2000), noise=0.01, seed=1)
        A = [["-8/speed", "-1 + 2/speed^2"], ["k", "-9/speed"]]
        rough = CAR.replace(A=A, parameters={"speed": 5, "k": 7}, noise=None)
        diagnoser = polydiag.design(rough, dt=DT, normal=normal, schedule=["speed"])
        assert (diagnoser.rehearsal["smallest"] < 0.1).all()  # which takes a k of 6
    assert 0.001 < diagnoser.run(drive(swinging(2000), noise=0.01)).alarm.mean() < 0.03
    for fault in CAR.faults:
        diagnosis = diagnoser.run(drive(swinging(300), fault, 0.01)).diagnosis[170:]
        assert np.mean([found[:1] == (fault,) for found in diagnosis]) > 0.9


@pytest.mark.parametrize("smooth", [None, True])
def test_motion_between_samples_leaks_little_up_to_the_stated_rate(smooth, tmp_path):
    diagnoser = polydiag.design(CAR, dt=DT, schedule={"speed": (4, 10)}, smooth=smooth)
    bound = diagnoser.details["rates"]["speed"]
    assert bound > 2 * designed().details["rates"]["speed"] if smooth else bound > 1
    for share, within in (0.9, True), (5, False):
        log = drive(7 + 3 * np.sin(np.arange(200) * DT * share * bound / 3), parts=3)
        result = diagnoser.run(log)
        assert (result.statistics[20:].mean().max() < 0.5) == within != result.unfamiliar.any()
    if smooth:
        steps = drive(np.repeat([4.0, 9, 5], 10))
        assert diagnoser.run(steps).statistics.max().max() < 1e-6
        assert_exports_agree(diagnoser, log[:40], tmp_path, 1e-8)


def test_a_log_corrects_bare_numbers_and_sensors_and_shows_smooth_motion():
    rough = CAR.replace(
        A=[["-8/speed", "-1 + 2/speed^2"], [6.4, "-9.5/speed"]],
        C=[[0, 1.03], [-8, "2/speed"], [1, 0]],
    )
    normal = drive(7 + 3 * np.sin(np.arange(1200) / 10), noise=0.01, parts=2)
    diagnoser = polydiag.design(rough, dt=DT, normal=normal, schedule=["speed"])
    assert any("smoothly" in note for note in diagnoser.notes)
    assert diagnoser.run(normal).statistics[20:].mean().max() < 1.5  # as for noise alone


def test_a_missing_value_costs_one_sample_and_chunks_change_nothing(tmp_path):
    log = drive(swinging(60), "f_y1", 0.01)
    log.loc[20, "speed"] = np.nan
    whole, monitor = designed().run(log), designed().stream()
    assert np.flatnonzero(~whole.ready).tolist() == [20] and not whole.alarm[:30].any()
    parts = [monitor.run(part).residuals.to_numpy() for part in (log[:25], log[25:])]
    assert np.array_equal(np.vstack(parts), whole.residuals.to_numpy(), equal_nan=True)
    plants.assert_saves(designed(), log, tmp_path)


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
def test_exported_code_agrees_and_single_precision_still_diagnoses(tmp_path):
    log = drive(swinging(80), "f_y1", 0.01)
    assert_exports_agree(designed(), log, tmp_path, 1e-8)
    single = run_c(designed(), log, tmp_path, "float32")
    assert single.alarm[:40].mean() < 0.1 and {found[0] for found in single.diagnosis[50:]} == {
        "f_y1"
    }


def test_values_where_the_relations_degenerate_are_warned_of_and_marked():
    model = polydiag.LinearModel(
        A=[[0.9, "p^2 - 2"], [0, 0.5]],
        Bu=[[0], [1]],
        C=[[1, 0]],
        faults="all",
        dt=1,
        parameters={"p": "symbolic"},
    )
    with pytest.warns(polydiag.PolydiagWarning, match="degenerate at p = 1.41421") as caught:
        diagnoser = polydiag.design(model, schedule={"p": (0, 3)})
    assert len(caught) == 1  # the other root is outside the range
    log = pd.DataFrame({"y1": 0.0, "u1": 0.0, "p": [1, 1.41, 2, 4]})
    assert diagnoser.run(log).unfamiliar.tolist() == [False, True, False, True]


def test_a_mass_matrix_may_be_scheduled():
    given = {"A": [[-1, -2], [1, 0]], "Bu": [[1], [0]], "C": np.eye(2), "faults": "all"}
    model = polydiag.LinearModel(E=[["m", 0], [0, 1]], **given, parameters={"m": 2})
    log = polydiag.simulate(model.substitute(m=7), 50, dt=0.1)
    diagnoser = polydiag.design(model, dt=0.1, schedule="m")
    right, wrong = (diagnoser.run(log.assign(m=m)).residuals.abs().max().max() for m in (7, 6))
    assert right < 1e-7 * wrong


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"schedule": ["sped"], "dt": DT}, "Did you mean 'speed'"),
        ({"schedule": {"speed": (3, 1)}, "dt": DT}, "low to high"),
        ({"schedule": {"speed": (0, 0)}, "dt": DT}, "undefined"),
        ({"schedule": ["speed"]}, "give dt"),
        ({"schedule": ["speed"], "dt": DT, "poles": -1}, "Unknown option"),
    ],
)
def test_bad_schedules_are_refused(options, words):
    with pytest.raises(polydiag.PolydiagError, match=words):
        polydiag.design(CAR, **options)
