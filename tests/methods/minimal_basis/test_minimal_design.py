"""The default design, checked in the time domain against an independent simulation."""

import filter_plants as plants
import numpy as np
import pytest
import scipy.linalg
import shared_data

import polydiag
from polydiag.methods.linear.relations import verdicts_of


@pytest.fixture(scope="module")
def f16():
    model = plants.example("f16")
    return model, polydiag.design(model)


@pytest.mark.parametrize("seed", range(4))
def test_random_plants_reach_their_isolability(seed):
    model = plants.random_plant(seed, states=3 + seed)
    diagnoser = polydiag.design(model, dt=0.1)
    assert np.array_equal(plants.isolability(diagnoser), polydiag.analyze(model).isolability)
    assert len(diagnoser.residuals) <= len(model.faults)
    plants.assert_follows_its_signature(diagnoser, model, 0.1)


@pytest.mark.parametrize(
    ("name", "dt"),
    [
        ("chain", 0.1),
        ("unstable", 0.05),
        ("masked", 0.1),
        ("distillation", 10),
        ("drum_boiler", 1),
        ("uncontrollable", 0.1),
        ("jet_engine", 0.05),
        ("b767", 0.02),
    ],
)
def test_outside_plants_decouple_from_a_large_initial_state(name, dt):
    model = shared_data.case(name)
    diagnoser = polydiag.design(model, dt=dt)
    assert plants.isolability(diagnoser).tolist() == shared_data.expected(name)["isolability"]
    assert diagnoser.checks["leakage"] < 1e-11
    plants.assert_follows_its_signature(diagnoser, model, dt, initial=10.0)


def test_the_continuous_filter_of_order_53_decouples():
    model = shared_data.case("b767")
    diagnoser = polydiag.design(model)
    assert diagnoser.order == 53
    points = 1j * np.geomspace(1e-2, 1e4, 40)
    B, D = np.hstack([model.Bu, model.Bd, model.Bf]), np.hstack([model.Du, model.Dd, model.Df])
    filters = plants.response(diagnoser.state_space(), points)
    gains = filters[:, :, :2] @ plants.response((model.A, B, model.C, D), points)
    gains[:, :, 0] += filters[:, :, 2]
    assert np.abs(gains[:, :, :2]).max() < 1e-8 * np.abs(gains[:, :, 2:]).max(axis=0).min()


def test_a_sampled_filter_of_high_order_is_output_normal_and_decouples():
    model = plants.springs(8, Bd=np.eye(16)[:, [12]], faults="sensors")
    diagnoser = polydiag.design(model, dt=0.2)
    A, _, C, _ = diagnoser.state_space()
    assert len(A) == 15
    assert np.allclose(scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C), np.eye(15), atol=1e-9)
    plants.assert_follows_its_signature(diagnoser, model, 0.2)


def test_f16_names_each_lasting_fault_first(f16):
    model, diagnoser = f16
    assert diagnoser.startup < 50
    for fault in polydiag.analyze(model).strongly_detectable:
        log = polydiag.simulate(model, 300, faults={fault: polydiag.Fault(1, 100)}, seed=1)
        named = [faults[:1] for faults in diagnoser.run(log).diagnosis[150:]]
        assert named.count((fault,)) > 0.95 * len(named)


def test_f16_false_alarms_match_the_request(f16):
    model, diagnoser = f16
    result = diagnoser.run(polydiag.simulate(model, 200_000, seed=2))
    assert result.alarm[result.ready].mean() == pytest.approx(0.01, rel=0.2)


def test_the_order_rises_only_where_a_fault_would_be_faint(f16):
    model, diagnoser = f16
    least = [verdicts_of(model).least_order([fault]) for fault in model.faults]
    assert polydiag.design(model, tolerated_loss=np.inf).details["orders"] == least
    assert np.subtract(diagnoser.details["orders"], least).tolist() == [0, 0, 0, 0, 1, 0]
    assert any("r5 has order 3" in note for note in diagnoser.notes)


def lasting_ratios(diagnoser, model, noise):
    """Settled unit steps over the standard deviation, for noise on the outputs."""
    A, B, C, D = diagnoser.state_space()
    outputs, sampled = len(model.outputs), model.sample(diagnoser.dt)
    Bn, Dn = B[:, :outputs] * noise, D[:, :outputs] * noise
    variances = np.diag(C @ scipy.linalg.solve_discrete_lyapunov(A, Bn @ Bn.T) @ C.T + Dn @ Dn.T)
    plant = plants.response((sampled.A, sampled.Bf, sampled.C, sampled.Df), [1])[0]
    steps = plants.response((A, B, C, D), [1])[0, :, :outputs] @ plant
    return (np.abs(steps) / np.sqrt(variances)[:, None])[diagnoser.signature.to_numpy(bool)]


@pytest.mark.parametrize("speed", [0.05, 20])
def test_tuned_poles_follow_the_plant_where_fixed_ones_do_not(speed):
    usual = plants.springs(3)
    model, dt = usual.replace(A=usual.A * speed, Bu=usual.Bu * speed), 0.5 / speed
    tuned, fixed = polydiag.design(model, dt=dt), polydiag.design(model, dt=dt, poles=-1)
    if speed < 1:
        assert (lasting_ratios(tuned, model, 1) > 5 * lasting_ratios(fixed, model, 1)).all()
    else:
        assert tuned.startup < fixed.startup / 10


def test_a_log_tells_which_sensor_is_noisy():
    model = plants.random_plant(1, outputs=4, disturbances=0)
    noise, wanted = (
        np.array([1, 0.01, 0.01, 0.01]),
        [["f_u1", "f_u2", "f_y1", "f_y2", "f_y3", "f_y4"]],
    )
    options = {"dt": 0.1, "signatures": wanted}
    normal = plants.plain_log(model, 0.1, 4000, noise=noise)
    learnt, blind = (
        polydiag.design(model, normal=normal, **options),
        polydiag.design(model, **options),
    )
    gains = lasting_ratios(learnt, model, noise) / lasting_ratios(blind, model, noise)
    assert np.median(gains) > 3


def test_a_rotated_copy_keeps_its_hidden_fault_hidden():
    model = plants.masked()
    copy = plants.rotated(model)
    exact, rounded = polydiag.design(model, dt=0.1), polydiag.design(copy, dt=0.1)
    assert (exact.details["arithmetic"], rounded.details["arithmetic"]) == ("exact", "float")
    assert rounded.signature.equals(exact.signature)
    assert not rounded.signature["hidden"].any()
    assert any("'hidden'" in note for note in rounded.notes)
    plants.assert_follows_its_signature(rounded, copy, 0.1)


def test_sampling_adds_no_isolability():
    model = plants.motor()
    sampled = model.sample(0.05)
    as_given = polydiag.LinearModel(
        A=sampled.A, Bu=sampled.Bu, Bf=sampled.Bf, C=sampled.C, Df=sampled.Df, dt=0.05
    )
    assert polydiag.analyze(as_given).isolability[0, 1] == 0
    for diagnoser in (polydiag.design(model, dt=0.05), polydiag.design(sampled)):
        assert np.array_equal(plants.isolability(diagnoser), polydiag.analyze(model).isolability)
        assert diagnoser.checks["leakage"] < 1e-12 < diagnoser.checks["sampling_leakage"] < 1e-2
        assert any("'load'" in note for note in diagnoser.notes)


def test_what_sampling_takes_away_is_said():
    # Two disturbances cost one relation in continuous time, and two once sampled.
    model = plants.motor().replace(
        Bd=[[1, 0], [0, 1], [0, 0]], Bf=np.zeros((3, 2)), Df=np.eye(2), faults=["speed", "angle"]
    )
    assert polydiag.design(model).signature.to_numpy().tolist() == [[1, 1]]
    with (
        pytest.warns(polydiag.PolydiagWarning, match="no filter sees 'speed', 'angle'"),
        pytest.raises(polydiag.PolydiagError, match="Once sampled"),
    ):
        polydiag.design(model, dt=0.1)


def test_descriptor_models_design_and_run():
    discrete = plants.example("singular")
    continuous = polydiag.LinearModel(
        E=[[1, 0], [0, 0]], A=[[-1, 1], [1, -2]], Bu=[[1], [1]], C=np.eye(2), faults="all"
    )
    for model, dt in [(discrete, 1), (continuous, 0.1)]:
        diagnoser = polydiag.design(model, dt=dt)
        assert np.array_equal(plants.isolability(diagnoser), polydiag.analyze(model).isolability)
        for fault in model.faults:
            log = polydiag.simulate(model, 300, dt=dt, faults={fault: polydiag.Fault(1, 200)})
            peaks = plants.peak(diagnoser, log[:-5])
            assert (peaks > 1e-9).tolist() == diagnoser.signature[fault].astype(bool).tolist()


def test_a_model_without_faults_gets_a_detector():
    model = plants.springs(2, faults=None, noise={"R": [1e-4, 1e-4]})
    diagnoser = polydiag.design(model, dt=0.1)
    log = plants.plain_log(model, 0.1, 600, noise=0.01)
    assert diagnoser.run(log).alarm.mean() < 0.05
    log.loc[400:, "y1"] += 5
    assert diagnoser.run(log).alarm[400:420].any()
