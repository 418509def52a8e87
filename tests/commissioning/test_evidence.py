"""The Kalman bank on plants that differ from their models: alone, and beside other methods."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from exported import assert_exports_agree
from real_plants import DT, TANKS, named_share, tank_diagnoser, tank_log

import polydiag
from polydiag import Fault, LinearModel, PolydiagError, design, simulate
from polydiag.commissioning.fitting import knowledge_from

F16 = polydiag.load_model(polydiag.example_path("f16"))
LATE = slice(800, None)


def test_it_stays_quiet_beyond_the_log_and_says_that_it_is_beyond():
    diagnoser = tank_diagnoser()
    inside, beyond = (diagnoser.run(tank_log(1, pump=pump)) for pump in ((1, 2), (0.4, 3.5)))
    assert diagnoser.method == "kalman" and "Chose kalman by rehearsal" in str(diagnoser)
    assert inside.alarm.mean() < 0.01 and beyond.alarm.mean() < 0.02
    assert inside.unfamiliar.mean() < 0.02 and beyond.unfamiliar.mean() > 0.3


@pytest.mark.parametrize("fault", TANKS.faults)
@pytest.mark.parametrize("share", [-1, 0.5, 5])
def test_each_fault_is_named_and_sized_and_then_clears(fault, share):
    size = share * TANKS.fault_sizes[fault]
    result = tank_diagnoser().run(tank_log(2, **{fault: Fault(size, start=500, stop=1100)}))
    assert named_share(result, fault, slice(650, 1100)) > 0.97
    last = result.to_frame().iloc[1099]
    assert abs(last["fault_size"] - size) < 4 * last["fault_size_error"] < abs(size)
    assert not result.alarm[1200:].any()
    assert list(result.events()["fault"]) == [fault]


@pytest.mark.parametrize("fault", TANKS.faults)
def test_a_drifting_fault_is_followed(fault):
    size = 2 * TANKS.fault_sizes[fault]
    result = tank_diagnoser().run(tank_log(3, **{fault: Fault(size, start=200, ramp=1200)}))
    assert named_share(result, fault, LATE) > 0.9
    assert result.fault_size.iloc[-1] == pytest.approx(size, rel=0.15)


def test_a_sensor_that_is_off_by_thousands_of_times_its_noise_stays_named():
    model = LinearModel(
        A=[[0.99, 0], [0.01, 0.98]], Bu=[[0.05], [0]], C=np.eye(2), dt=1, faults="all",
        noise={"R": 1e-4, "Q": [1e-4, 1e-4]},
    )  # fmt: skip
    diagnoser = design(model, normal=simulate(model, 2000))
    result = diagnoser.run(simulate(model, 3000, seed=1, faults={"f_y1": Fault(100, start=300)}))
    assert named_share(result, "f_y1", slice(300, None)) > 0.99


def test_what_no_fault_explains_is_unknown():
    log = tank_log(4)
    log.loc[500:, "flow"] += 0.1
    assert tank_diagnoser().run(log).unknown[LATE].mean() > 0.95


def test_faults_that_look_alike_are_both_listed_in_the_models_order():
    model = LinearModel(
        A=[[0.8]],
        Bu=[[1]],
        C=[[1], [1]],
        Bf=[[1, 2, 0]],
        Df=[[0, 0, 1], [0, 0, 0]],
        dt=1,
        noise={"R": [0.01] * 2},
    )
    result = design(model, "kalman").run(simulate(model, 400, faults="f2"))
    assert set(result.diagnosis[250:]) == {("f1", "f2")}


@pytest.mark.parametrize("second", [200, 300], ids=["together", "one after the other"])
def test_pairs_are_named_and_one_fault_is_preferred(second):
    diagnoser = design(F16, simultaneous=2)
    for a, b in combinations(F16.faults, 2):
        faults = {a: Fault(1, start=200), b: Fault(-0.7, start=second)}
        result = diagnoser.run(simulate(F16, 600, faults=faults))
        assert named_share(result, f"{a}+{b}", slice(450, None)) > 0.9, (a, b)
    assert result.named_first().index[0] == "f5+f6"
    single = diagnoser.run(simulate(F16, 600, faults={"f5": Fault(1, start=second)}))
    assert set(single.diagnosis[400:]) == {("f5",)}


@pytest.mark.parametrize(
    "present",
    [
        lambda k: k < 100,
        lambda k: k % 5 == 0,
        lambda k: np.random.default_rng(0).random(len(k)) > 0.05,
    ],
    ids=["dead", "slow", "lossy"],
)
@pytest.mark.parametrize("signal", ["level2", "pump"])
def test_other_faults_are_named_while_a_signal_is_missing(present, signal):
    log = tank_log(5, f_level1=Fault(start=700))
    result = tank_diagnoser().run(log.assign(**{signal: log[signal].where(present(log.index))}))
    assert result.ready.mean() > 0.95 and result.alarm[:700].mean() < 0.02
    assert named_share(result, "f_level1", LATE) > 0.9
    assert list(result.missing.columns[result.missing.any()]) == [signal]
    assert not result.unwatched["f_level1"][100:].any()


def test_a_dead_sensors_fault_is_said_to_be_unwatched():
    log = tank_log(5)
    unwatched = tank_diagnoser().run(log.assign(level2=log.level2[:100])).unwatched
    assert list(unwatched.columns[unwatched.iloc[-1]]) == ["f_level2"]


def test_a_fault_that_a_dead_input_leaves_too_faint_is_said_to_be_unwatched():
    def log(seed, **faults):
        smooth = np.sin(0.01 * np.arange(1500))
        return simulate(model, 1500, seed=seed, inputs={"u1": smooth}, faults=faults)

    sizes = {"f_u1": 0.1, "f_y1": 0.2, "f_y2": 0.2}
    model = LinearModel(
        A=[[0.5]], Bu=[[1]], C=[[1], [1]], dt=1, faults="all", noise={"R": 1e-4}, fault_sizes=sizes
    )
    diagnoser, faulty = design(model, normal=log(0)), log(1, f_u1=Fault(start=700))
    result = diagnoser.run(faulty.assign(u1=faulty.u1[:100]))
    assert diagnoser.run(faulty).alarm[LATE].all() and not result.alarm.any()
    assert result.unwatched[200:].mean().to_dict() == {"f_u1": 1, "f_y1": 0, "f_y2": 0}


@pytest.mark.parametrize("method", ["minimal_basis", "parity_space", "chow_willsky", "pca"])
def test_every_method_gets_the_ranking_and_keeps_watching(method):
    log = simulate(F16, 1500, faults={"f5": Fault(1, start=700)})
    log.loc[np.random.default_rng(0).random(1500) < 0.05, "y3"] = np.nan
    diagnoser = design(F16, method)
    result = diagnoser.run(log)
    assert result.ready.mean() > 0.95 and result.alarm[:700].mean() < 0.03
    assert named_share(result, "f5", LATE) > 0.95
    monitor = diagnoser.stream()
    parts = [monitor.run(log[a:b]).to_frame() for a, b in pairwise([0, 1, 7, 705, 1500])]
    pd.testing.assert_frame_equal(pd.concat(parts), result.to_frame())


def test_sequences_that_start_again_from_a_faulty_reading_do_not_end_the_alarm(tmp_path):
    log = tank_log(6, 1200, f_level2=Fault(start=300))
    log.loc[np.random.default_rng(0).random(1200) < 0.05, "flow"] = np.nan
    diagnoser = tank_diagnoser(method="sequential")
    result, monitor = diagnoser.run(log), diagnoser.stream()
    alone = replace(diagnoser, companion=None).run(log)
    assert result.alarm[400:].all() and (alone.ready & ~alone.alarm)[400:].any()
    assert [monitor.step(row).alarm for row in log.to_dict("records")] == result.alarm.tolist()
    assert_exports_agree(diagnoser, log[200:500], tmp_path)


def test_recorded_faults_rank_until_a_sensor_dies_and_then_the_bank_does(tmp_path):
    def log(seed, **faults):
        return simulate(F16, 1000, seed=seed, faults=faults)

    faulty = {name: log(1, **{name: Fault(1, start=0)}) for name in ("f1", "f2")}
    diagnoser = design(F16, normal=log(0), faulty=faulty)
    late = log(2, f1=Fault(2, start=300))
    late.loc[600:, "y3"] = np.nan
    result, alone = diagnoser.run(late), replace(diagnoser, companion=None).run(late)
    assert result.diagnosis[100:600].equals(alone.diagnosis[100:600])
    assert named_share(result, "f1", LATE) > 0.95 and not alone.ready[LATE].any()
    monitor = diagnoser.stream()
    assert [monitor.step(row).diagnosis for row in late.to_dict("records")] == [*result.diagnosis]
    assert_exports_agree(diagnoser, late[200:700], tmp_path)


def test_an_estimator_keeps_watch_if_it_is_given_evidence():
    log = simulate(F16, 1500, faults={"f1": Fault(2, start=700)}).assign(y3=np.nan)
    result = polydiag.estimator(F16, ["f1"], evidence=True).run(log)
    assert result.ready.mean() > 0.95 and named_share(result, "f1", LATE) > 0.95


def test_a_gap_in_time_is_bridged_or_starts_it_again():
    log = tank_log(6)
    with pytest.warns(polydiag.PolydiagWarning, match="gap"):
        result = tank_diagnoser().run(log.drop([300, 301, *range(600, 900)]))
    assert result.ready.loc[302] and not result.ready.loc[900] and result.ready.loc[920:].all()
    assert not result.alarm.any()


def test_it_is_saved_whole(tmp_path):
    diagnoser, log = tank_diagnoser(), tank_log(7, f_leak=Fault(start=500))
    loaded = polydiag.load_diagnoser(polydiag.save(diagnoser, tmp_path / "tanks.json"))
    pd.testing.assert_frame_equal(loaded.run(log).to_frame(), diagnoser.run(log).to_frame())
    pd.testing.assert_frame_equal(loaded.rehearsal, diagnoser.rehearsal)


def test_the_fault_free_filter_is_the_textbook_one():
    diagnoser, log = design(F16, "kalman"), simulate(F16, 500)
    Q, R = F16.noise.Bv @ F16.noise.Q @ F16.noise.Bv.T, F16.noise.R
    x, P, errors = np.zeros(5), 1e4 * np.eye(5), []
    for y, u in zip(
        log[list(F16.outputs)].to_numpy(), log[list(F16.inputs)].to_numpy(), strict=True
    ):
        errors.append(y - F16.C @ x)
        K = P @ F16.C.T @ np.linalg.inv(F16.C @ P @ F16.C.T + R)
        x, P = F16.A @ (x + K @ errors[-1]) + F16.Bu @ u, F16.A @ (P - K @ F16.C @ P) @ F16.A.T + Q
    result = diagnoser.run(log)
    np.testing.assert_allclose(result.residuals.to_numpy()[300:, :3], errors[300:], atol=2e-4)
    np.testing.assert_allclose(
        (result.measured - result.expected)[list(F16.outputs)][300:], errors[300:], atol=2e-4
    )
    steady = scipy.signal.dlsim(diagnoser.to_scipy(), log[list(diagnoser.signals)].to_numpy())[1]
    np.testing.assert_allclose(steady[300:], errors[300:], atol=5e-4)


@pytest.mark.parametrize("method", [None, "sequential"])
def test_a_stated_model_error_protects_where_there_is_no_log(method):
    model = TANKS.replace(operating_point={"pump": 1.5})
    log = tank_log(8, pump=(1.35, 1.65), f_level2=Fault(3, start=1000))
    exact, wary = (design(model, method, DT, model_error=error).run(log) for error in (0, 0.06))
    assert exact.alarm[:1000].mean() > 0.5 and wary.alarm[:1000].mean() < 0.02
    assert wary.alarm[1000:1100].any()


def test_a_disturbance_far_larger_than_in_the_log_stays_decoupled():
    model = LinearModel(
        A=[[0.9, 0.1], [0, 0.8]],
        Bu=[[0], [0.2]],
        Bd=[[0.1], [0]],
        C=np.eye(2),
        dt=1,
        faults=["f"],
        Df=[[0], [1]],
        noise={"R": [1e-4] * 2},
    )
    plant = model.replace(A=[[0.88, 0.11], [0, 0.81]])
    diagnoser = design(model, normal=simulate(plant, 2000))
    gale = 100 * np.sign(np.sin(np.arange(1000) / 20))
    assert diagnoser.run(simulate(plant, disturbances={"d1": gale}, seed=1)).alarm.mean() < 0.01


def test_an_input_that_is_smooth_between_samples():
    A, B = np.array([[0, 1, 0], [0, -1, 10], [0, -0.5, -20]]), np.array([[0], [0], [20.0]])

    def log(seed, speed):
        t = np.arange(4000) * 0.01
        y = scipy.signal.lsim((A, B, np.eye(3), np.zeros((3, 1))), np.sin(speed * t), t)[1]
        y += 0.01 * np.random.default_rng(seed).normal(size=y.shape)
        return pd.DataFrame(np.c_[np.sin(speed * t), y], columns=["u1", "y1", "y2", "y3"])

    model = LinearModel(A=A, Bu=B, C=np.eye(3), faults="sensors", noise={"R": [1e-4] * 3})
    assert design(model, dt=0.01, normal=log(0, 1)).run(log(1, 4)).alarm.mean() < 0.02


def test_a_stiff_plant_with_an_algebraic_loop_and_a_table():
    model = polydiag.EquationModel(
        ["der(x) = u - i", "0.001*der(v) = gain(x) - v", "i + exp(i) = k*v + 1",
         "y1 = x + f1", "y2 = i + f2"],
        unknowns=["x", "v", "i"], inputs=["u"], outputs=["y1", "y2"], faults=["f1", "f2"],
        parameters={"k": 2}, functions={"gain": {"x": [-5, 0, 1, 9], "values": [-2, 0, 1, 5]}},
        operating_point={"u": 1}, noise={"R": [1e-4] * 2}, fault_sizes={"f1": 0.2, "f2": 0.2},
    )  # fmt: skip
    plant = model.substitute(k=2.1)
    diagnoser = design(model, normal=simulate(plant, 1000, dt=0.1))
    result = diagnoser.run(simulate(plant, 600, dt=0.1, seed=1, faults="f2"))
    assert not result.alarm[:300].any() and named_share(result, "f2", slice(350, None)) > 0.95


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"simultaneous": 3}, "simultaneous"),
        ({"model_error": 5}, "0.05"),
        ({"model_error": 0.1, "normal": tank_log(0, 100)}, "not both"),
        ({"method": "kalman", "dt": None}, "give dt"),
    ],
)
def test_what_cannot_be_designed_is_refused(options, cause):
    with pytest.raises(PolydiagError, match=cause):
        design(TANKS, **{"dt": DT} | options)


def test_the_true_onset_is_kept_when_an_older_one_wins_the_first_sample():
    model = LinearModel(A=[[0.95]], Bu=[[1]], C=[[1]], dt=1, faults="actuators", noise={"R": 1e-2})
    diagnoser = design(model, "kalman")
    for seed in range(100):
        onset = 100 + seed % 20
        log = simulate(model, 140, seed=seed, faults={"f_u1": Fault(1, start=onset)})
        assert diagnoser.run(log).fault_size[onset + 3] == pytest.approx(1, abs=0.12)


def test_a_sizes_error_holds_from_an_events_first_samples():
    model = LinearModel(
        A=[[0.99]], Bu=[[0.01]], C=[[1]], dt=1, faults="actuators", noise={"R": 1e-4}
    )
    diagnoser, errors = design(model, "kalman"), []
    for onset in range(300, 400, 10):  # a slow fault's size depends on when it is taken to begin
        log = simulate(model, 500, seed=onset, faults={"f_u1": Fault(0.1, start=onset)})
        first = diagnoser.run(log).to_frame().query("alarm")[:10]
        errors += [*(first["fault_size"] - 0.1) / first["fault_size_error"]]
    assert len(errors) == 100 and np.abs(errors).max() < 3


def test_a_missing_input_that_the_sensors_barely_feel_keeps_to_its_own_pace():
    model = LinearModel(A=[[0.5]], Bu=[[1, 1e-5]], C=[[1]], dt=1, noise={"R": 1e-4})
    inputs = {"u1": np.sin(np.arange(500)), "u2": np.sin(0.01 * np.arange(500))}
    settings = knowledge_from(
        model, simulate(model, 500, inputs=inputs), 1, adjustable=False
    ).settings
    assert settings.input_pace[1] == pytest.approx(0.01, rel=0.01)
