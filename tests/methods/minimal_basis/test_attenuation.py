"""Approximate decoupling, against Varga's (2017) values and the bound that whitening gives."""

import filter_plants as plants
import numpy as np
import pytest

import polydiag

POINTS = 1j * np.geomspace(1e-3, 1e4, 1500)


def measured_gaps(diagnoser, model):
    inputs, disturbances, faults = plants.residual_gains(diagnoser, model, POINTS)
    peaks = np.abs(faults).max(axis=0)
    assert np.abs(inputs).max() < 1e-9 * peaks.max()
    weakest = np.where(diagnoser.signature, peaks, np.inf).min(axis=1)
    return weakest / (np.linalg.norm(disturbances, axis=2).max(axis=0) + 1e-30)


def test_example_5_6_has_order_1_and_gap_3():
    model = plants.two_paths()
    diagnoser = polydiag.design(model, attenuate=["w"], signatures=[[1, 1]], poles=-3)
    assert diagnoser.order == 1 and diagnoser.signals == ("y1", "y2", "u1")
    assert diagnoser.checks["gap"] == pytest.approx(3, 1e-4)
    assert measured_gaps(diagnoser, model) == pytest.approx([3], 1e-4)
    faster = polydiag.design(model, attenuate=["w"], signatures=[[1, 1]], poles=-30)
    assert faster.checks["gap"] == pytest.approx(30, 1e-3)


def test_example_5_11_has_gaps_3_and_infinity():
    model = plants.two_paths()
    diagnoser = polydiag.design(model, attenuate="w", signatures=np.eye(2), poles=-3)
    assert diagnoser.details["gaps"] == [pytest.approx(3, 1e-4), None]
    first, second = measured_gaps(diagnoser, model)
    assert first == pytest.approx(3, 1e-4) and second > 1e12


@pytest.mark.parametrize("seed", [0, 4])
def test_the_gap_reaches_the_bound_of_any_filter(seed):
    direct = np.random.default_rng(seed).integers(-3, 4, (2, 3)) / 4
    model = plants.random_plant(seed, 4, 2, 3).replace(faults="actuators", Dd=direct)
    Gw, Gf = (
        plants.response((model.A, B, model.C, D), POINTS)
        for B, D in [(model.Bd, model.Dd), (model.Bf, model.Df)]
    )
    whitened = np.linalg.solve(np.linalg.cholesky(Gw @ Gw.conj().mT), Gf)
    bound = np.linalg.norm(whitened, axis=1).max(axis=0).min()
    diagnoser = polydiag.design(model, attenuate=True, signatures=[[1, 1]])
    assert measured_gaps(diagnoser, model) == pytest.approx([bound], 0.02)
    assert diagnoser.checks["gap"] == pytest.approx(bound, 0.02)


def crowded(**changes):
    given = {"A": [[0.9, 0.1], [0, 0.8]], "Bu": [[0], [0.2]], "Bd": 0.03 * np.eye(2), "C": [[1, 0]]}
    return polydiag.LinearModel(**given, dt=1, faults="sensors", noise={"R": [1e-4]}, **changes)


def test_a_log_lets_more_disturbances_than_sensors_be_attenuated(tmp_path):
    model = crowded()
    with pytest.raises(polydiag.PolydiagError, match="fault-free log, or attenuate="):
        polydiag.design(model)
    diagnoser = polydiag.design(
        model, "minimal_basis", normal=polydiag.simulate(model, 3000, seed=1)
    )
    assert any("only attenuate 'd1', 'd2'" in note for note in diagnoser.notes)
    log = polydiag.simulate(model, 4000, faults={"f_y1": polydiag.Fault(1, start=2000)})
    alarm = diagnoser.run(log).alarm
    assert alarm[:2000].mean() < 0.02 and alarm[2200:].mean() > 0.95
    plants.assert_saves(diagnoser, log[1900:2100], tmp_path)


def test_thresholds_allow_for_the_stated_size_of_a_disturbance():
    model = crowded(Dd=[[0.02, 0]])
    diagnoser = polydiag.design(model, attenuate={"d1": 3, "d2": 1}, false_alarm=0.05)
    w = np.random.default_rng(0).standard_normal((2, 20_000))
    log = polydiag.simulate(model, 20_000, disturbances={"d1": 3 * w[0], "d2": w[1]})
    assert diagnoser.run(log).alarm.mean() == pytest.approx(0.05, abs=0.01)


def test_the_other_disturbances_stay_decoupled():
    model = plants.random_plant(2, 4, 2, 2).replace(faults="actuators")
    diagnoser = polydiag.design(model, attenuate=["d2"])
    disturbances = np.abs(plants.residual_gains(diagnoser, model, POINTS[::50])[1]).max(axis=(0, 1))
    assert disturbances[0] < 1e-10 * disturbances[1]


@pytest.mark.parametrize(
    ("given", "words"), [(["v"], "Unknown disturbance"), ({"w": 0}, "positive"), (3, "Unknown")]
)
def test_bad_attenuations_are_refused(given, words):
    with pytest.raises(polydiag.PolydiagError, match=words):
        polydiag.design(plants.two_paths(), attenuate=given)
