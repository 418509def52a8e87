"""Fault estimation, against Varga's (2017) examples and simulated faults."""

import filter_plants as plants
import numpy as np
import pytest

import polydiag

POINTS = 1j * np.geomspace(1e-4, 1e5, 1200)
quietly = pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")


def references(diagnoser, points=POINTS):
    stated = [diagnoser.details["references"][name] for name in diagnoser.residuals]
    ratios = [
        np.polyval(M["numerator"], points) / np.polyval(M["denominator"], points) for M in stated
    ]
    return np.transpose(ratios)[..., None]


def peak_error(diagnoser, model, weights):
    inputs, disturbances, faults = plants.residual_gains(diagnoser, model, POINTS)
    assert np.abs(inputs).max() < 1e-8
    misses = np.concatenate([faults - references(diagnoser) * weights, disturbances], axis=2)
    return np.linalg.norm(misses, 2, axis=(1, 2)).max()


def test_example_5_11_estimates_a_sum_as_well_as_any_filter():
    with pytest.warns(polydiag.PolydiagWarning, match="cannot be estimated exactly"):
        diagnoser = polydiag.estimator(plants.two_paths(), faults=["f1+f2"])
    assert (references(diagnoser) == 1).all()
    error = peak_error(diagnoser, plants.two_paths(), [1, 1])
    assert 0.70710 < error < 0.711  # the book's filter has 0.73855
    assert diagnoser.checks["error"] == pytest.approx(error, 1e-3)


def test_example_5_13_is_exact_up_to_a_filter_and_says_what_is_lost():
    G = [["s/(s^2+3*s+2)", "1/(s+2)"], ["s/(s+1)", 0], [0, "1/(s+2)"]]
    model = polydiag.LinearModel(Gu=G, Gf=G)
    with pytest.warns(polydiag.PolydiagWarning, match="A constant 'f1' cannot be estimated"):
        diagnoser = polydiag.estimator(model)
    assert diagnoser.residuals == ("f1", "f2") and peak_error(diagnoser, model, np.eye(2)) < 1e-9
    assert references(diagnoser, np.array([0.0])).ravel() == pytest.approx([0, 1])
    assert np.abs(references(diagnoser, np.array([1j])) - 1).max() < 0.05


@quietly
def test_example_5_16_nears_its_bound_as_the_bandwidth_grows():
    B = [[1, 1], [1, 0], [0, 1]]
    model = polydiag.LinearModel(
        A=[[-0.8, 0, 0], [0, -0.5, 0.6], [0, -0.6, -0.5]],
        Bu=B,
        Bf=B,
        Bd=[[0, 0], [0, 0.25], [0.25, 0]],
        C=[[0, 1, 1], [1, 1, 0]],
    )
    usual, wide = polydiag.estimator(model), polydiag.estimator(model, bandwidth=2000)
    assert peak_error(wide, model, np.eye(2)) == pytest.approx(0.5167, 0.01)
    assert peak_error(usual, model, np.eye(2)) == pytest.approx(usual.checks["error"], 1e-3)
    assert usual.checks["error"] < 0.5167 and abs(references(usual)[-1]).max() < 1e-3


def test_sensor_faults_come_back_sample_for_sample(tmp_path):
    model = plants.random_plant(1, 4, 4).replace(faults=None, Df=np.eye(4)[:, :2])
    diagnoser, faults = (
        polydiag.estimator(model, dt=0.1),
        np.random.default_rng(0).normal(size=(200, 2)),
    )
    faults[:100] = 0
    log = plants.plain_log(model, 0.1, 200, initial=10.0)
    log[["y1", "y2"]] += faults
    assert diagnoser.run(log).residuals[100:].to_numpy() == pytest.approx(faults[100:], abs=1e-9)
    plants.assert_saves(diagnoser, log, tmp_path)


@quietly
@pytest.mark.parametrize("dt", [None, 0.05])
@pytest.mark.parametrize(
    "G", ["(s-1)/(s+1)^2", "1/(s+1)^3", "(s^2+4)/(s+1)^3", "(s^2-s+4)/(s*(s+1)^3)"]
)
def test_any_zeros_leave_the_stated_reference(G, dt):
    model = polydiag.LinearModel(Gu=[[G]], faults="actuators")
    diagnoser = polydiag.estimator(model, dt=dt, bandwidth=5)
    points = POINTS[300:700:20] if dt is None else np.exp(POINTS[300:700:20] * dt)
    gains = plants.residual_gains(diagnoser, model.sample(dt) if dt else model, points)[2]
    assert gains == pytest.approx(references(diagnoser, points), abs=1e-7)
    assert gains[0].item() == pytest.approx(1, abs=0.1)


def test_noise_narrows_the_bandwidth_until_the_fault_stands_clear():
    model = polydiag.LinearModel(Gu=[["1/(s+1)^2"]], faults="actuators", noise={"R": 1e-4})
    log = polydiag.simulate(model, 2000, dt=0.05, faults={"f_u1": polydiag.Fault(0.7, start=500)})
    result = polydiag.estimator(model, dt=0.05).run(log)
    estimate = result.residuals["f_u1"][700:]
    assert estimate.mean() == pytest.approx(0.7, abs=0.01) and 0.01 < estimate.std() < 1 / 8
    assert result.alarm[700:].mean() > 0.95


def test_faults_that_must_be_absent_are_named():
    with pytest.warns(polydiag.PolydiagWarning, match="assumes the absence of 'load'"):
        diagnoser = polydiag.estimator(plants.motor(), ["voltage"], dt=0.1)
    log = plants.plain_log(plants.motor(), 0.1, 60, fault="voltage", size=2.0, start=30)
    assert diagnoser.run(log).residuals["voltage"].iloc[-1] == pytest.approx(2)


def test_a_weighted_sum_is_exact_where_its_terms_are_not():
    model = polydiag.LinearModel(Gu=[["1/(s+1)"]], Gf=[[2, -1]])
    diagnoser = polydiag.estimator(model, {"net": {"f1": 1, "f2": -0.5}})
    assert peak_error(diagnoser, model, [1, -0.5]) < 1e-12


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"faults": ["f9"]}, "Unknown fault"),
        ({"faults": []}, "names of the faults"),
        ({"faults": {"x": {"f1": 0}}}, "all zero"),
        ({"faults": ["f2"]}, "'f2' cannot be estimated"),
        ({"bandwidth": -1}, "positive"),
    ],
)
def test_what_cannot_be_asked_is_refused(options, words):
    with pytest.raises(polydiag.PolydiagError, match=words):
        polydiag.estimator(polydiag.LinearModel(Gu=[["1/(s+1)"]], Gf=[[1, 0]]), **options)


def test_two_sensors_on_one_state_make_a_relation_that_sees_nothing():
    model = polydiag.LinearModel(A=[[-1]], Bu=[[1]], Bf=[[2]], C=[[1], [3]])
    assert peak_error(polydiag.estimator(model), model, np.eye(1)) < 1e-8


@quietly
def test_a_fault_that_was_asked_for_is_named_before_one_that_looks_alike():
    model = polydiag.LinearModel(Gu=[["1/(s+1)"]], faults="all", noise={"R": 1e-4})
    for fault in model.faults:
        log = polydiag.simulate(model, 200, dt=0.1, faults={fault: polydiag.Fault(1, start=50)})
        diagnosis = polydiag.estimator(model, [fault], dt=0.1).run(log).diagnosis[100:]
        assert {found[0] for found in diagnosis} == {fault}
