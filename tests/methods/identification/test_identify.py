"""`identify` against the plant that made the log."""

import json

import numpy as np
import pandas as pd
import pytest

import polydiag
from polydiag import PolydiagError, PolydiagWarning
from polydiag.cli._app import main
from polydiag.methods.identification import identify

pytestmark = pytest.mark.filterwarnings("error")

A, B = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([[0.0], [0.3]])
POINT = {"u": 5.0, "y1": 100.0, "y2": -3.0}


def record(samples, seed=0, A=A, gain=0.0, direct=0.0, sines=(), reach=1.0, delay=0):
    """Feedback, if there is any, acts on the noisy y1 within the sample."""
    rng, x, rows = np.random.default_rng(seed), np.zeros(2), []
    wishes = reach * np.repeat(rng.uniform(-1, 1, samples // 40 + 1), 40)
    if sines:
        wishes = np.sin(np.outer(np.arange(samples), sines)).mean(axis=1)
    for wish, noise in zip(wishes, rng.normal(0, [0.02, 0.04], (samples, 2)), strict=False):
        u = wish - gain * (x[0] + noise[0])
        rows.append([u, *(x + noise + [0, direct * u])])
        x = A @ x + B[:, 0] * (rows[-1 - delay][0] if len(rows) > delay else 0)
    log = pd.DataFrame(rows, columns=list(POINT)) + pd.Series(POINT)
    return log.assign(time=0.5 * np.arange(samples))


def responses(A, B, C, D):
    return np.array(
        [C @ np.linalg.solve(z * np.eye(len(A)) - A, B) + D for z in np.exp([0, 0.2j, 1j])]
    )


@pytest.mark.parametrize(
    "plant",
    [{}, {"gain": 1.0}, {"direct": 2.0}, {"gain": 0.8, "A": np.array([[1.02, 0.2], [0, 0.7]])}],
    ids=["open", "closed", "feedthrough", "unstable"],
)
def test_it_finds_the_plant(plant):
    model = identify(record(2000, **plant), ["u"], ["y1", "y2"])
    true = responses(plant.get("A", A), B, np.eye(2), np.array([[0], [plant.get("direct", 0)]]))
    assert (model.states, model.dt, model.faults) == (2, 0.5, ("f_u", "f_y1", "f_y2"))
    assert model.Du.any() == ("direct" in plant)
    np.testing.assert_allclose(responses(model.A, model.Bu, model.C, model.Du), true, 0.05, 0.03)
    np.testing.assert_allclose(np.diag(model.noise.R) ** 0.5, [0.02, 0.04], rtol=0.1)
    np.testing.assert_allclose(model.held_out["error"], [0.02, 0.04], rtol=0.2)
    assert model.held_out["fit"].isna().all() if "A" in plant else model.held_out["fit"].min() > 0.6
    u, *y = (model.operating_point[name] - POINT[name] for name in POINT)
    np.testing.assert_allclose(y, true[0, :, 0].real * u, atol=0.03)


def test_design_names_faults_from_lossy_logs():
    logs = [record(1000, seed) for seed in (0, 1)]
    logs = [log.assign(y1=log.y1.mask(log.index % 31 == 7)).drop(range(500, 530)) for log in logs]
    with pytest.warns(PolydiagWarning, match="gap"):
        model = identify(logs, ["u"], ["y1", "y2"])
    diagnoser, log = polydiag.design(model, normal=record(2000)), record(800, 5)
    assert diagnoser.run(log).alarm.mean() <= 0.02
    for name in POINT:
        result = diagnoser.run(log.assign(**{name: log[name] + 0.3 * (log.index >= 300)}))
        assert np.mean([names[:1] == (f"f_{name}",) for names in result.diagnosis[400:]]) > 0.9


def test_feedback_is_not_taken_for_feedthrough_where_the_set_point_hardly_moves():
    model = identify(record(2000, gain=1.0, reach=0.03), ["u"], ["y1", "y2"])
    assert not model.Du.any()
    found, true = responses(model.A, model.Bu, model.C, 0), responses(A, B, np.eye(2), 0)
    np.testing.assert_allclose(found, true, atol=0.25)


def test_a_set_point_that_never_moves_draws_a_warning():
    with pytest.warns(PolydiagWarning, match="Nothing but feedback moves 'u'"):
        assert not identify(record(600, gain=1.0, reach=0), ["u"], ["y1", "y2"]).Du.any()


def test_it_finds_dead_times():
    log = record(1200, gain=0.2, delay=15)
    model = identify(log.assign(y2=log.y2.shift(12)), ["u"], ["y1", "y2"])
    assert model.states == 2 and model.held_out["fit"].min() > 0.85
    assert model.arguments["input_delays"]["u"] == pytest.approx(15 * 0.5, abs=0.5)
    assert model.arguments["output_delays"]["y2"] == pytest.approx(11 * 0.5, abs=0.5)
    pulse = [model.C[0] @ np.linalg.matrix_power(model.A, k) @ model.Bu[:, 0] for k in range(20)]
    assert not any(pulse[:13]) and any(pulse)


def test_a_few_sines_give_a_tame_model_and_a_warning():
    with pytest.warns(PolydiagWarning, match="only a few frequencies in 'u'"):
        model = identify(record(2000, sines=(0.02, 0.05, 0.11)), ["u"], ["y1", "y2"])
    found, true = responses(model.A, model.Bu, model.C, model.Du), responses(A, B, np.eye(2), 0)
    np.testing.assert_allclose(found, true, atol=0.15)


def test_an_input_that_is_left_out_draws_a_warning():
    log = record(1000).assign(other=np.random.default_rng(1).normal(size=1000))
    with pytest.warns(PolydiagWarning, match="explain little of 'y1'"):
        identify(log, ["other"], ["y1"], order=2)


def test_the_command_writes_a_model_file(tmp_path, capsys):
    record(1000).to_csv(tmp_path / "rig.csv", index=False)
    names = ["--inputs", "u", "--outputs", "y1,y2"]
    with pytest.raises(SystemExit, match="0"):
        main(
            [
                "identify",
                str(tmp_path / "rig.csv"),
                *names,
                "-o",
                str(tmp_path / "m.toml"),
                "--json",
            ]
        )
    assert json.loads(capsys.readouterr().out)["held_out"]["y1"]["fit"] > 0.9
    poles = np.linalg.eigvals(polydiag.load_model(tmp_path / "m.toml").A)
    np.testing.assert_allclose(np.sort(poles), np.sort(np.linalg.eigvals(A)), atol=0.01)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (record(100), {}, "at least 200"),
        (record(300).assign(u=1.0), {}, "'u' never changes"),
        (record(300), {"outputs": ["y11"]}, "Did you mean 'y1'"),
        (record(300), {"outputs": []}, "needs outputs"),
        (record(300), {"outputs": ["u"]}, "repeated"),
        (record(300), {"order": 31}, "limit of 30"),
        (record(300), {"dt": 2}, "time step"),
        ("log.csv", {}, "read_log"),
    ],
)
def test_refusals(log, options, message):
    with pytest.raises(PolydiagError, match=message):
        identify(log, **{"inputs": ["u"], "outputs": ["y1"]} | options)
