"""`fit_model` against plants whose values are known."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from real_plants import NOISE, TANKS, TRUE, tank_log
from shared_data import case, shared_path

import polydiag
from polydiag import LinearModel, PolydiagWarning, fit_model, simulate
from polydiag.cli import main
from polydiag.commissioning.fitting._estimation import Estimate
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.fitting._search import _wary
from polydiag.commissioning.plants import Variances, first_settings, plant_of


def assert_within_errors(fitted, truth, widest):
    found = fitted.parameters.loc[list(truth)]
    errors = (found["value"] - pd.Series(truth)) / found["standard_error"]
    assert errors.abs().max() < 4
    assert (found["standard_error"] / found["value"].abs()).max() < widest


def test_parameters_offsets_noise_and_each_start_are_found_through_lost_samples():
    logs = [tank_log(seed, colour=0.6, offset=0.02) for seed in (0, 1)]
    logs[0].loc[np.random.default_rng(0).random(1500) < 0.05, "level2"] = np.nan
    logs[1].loc[700:703] = logs[1].loc[700:703].assign(pump=np.nan)
    fitted = fit_model(TANKS, logs)
    assert fitted.accepted and fitted.outputs["fits"].all()
    assert_within_errors(fitted, TRUE, 0.03)
    assert_within_errors(fitted, {"offset of flow": 0.02}, 0.3)
    np.testing.assert_allclose(fitted.outputs["noise"], NOISE, rtol=0.1)
    np.testing.assert_allclose(fitted.initial["value"], [4, 5, 4, 5], atol=0.15)
    assert fitted.measured.shape == fitted.predicted.shape == (3000, 3)


def test_the_fitted_model_is_a_file_that_predicts_the_plant(tmp_path, capsys):
    polydiag.save_model(TANKS, tmp_path / "tanks.toml")
    polydiag.write_log(tank_log(0, offset=0.05), tmp_path / "log.csv")
    with pytest.raises(SystemExit) as end:
        main(
            [
                "fit-model",
                *(str(tmp_path / x) for x in ("tanks.toml", "log.csv")),
                "-o",
                str(tmp_path / "fit.toml"),
            ]
        )
    assert end.value.code == 0 and "standard error" in capsys.readouterr().out
    other = tank_log(1, offset=0.05)
    for path, fits in (("fit.toml", True), ("tanks.toml", False)):
        model = polydiag.load_model(tmp_path / path)
        free = simulate(model, dt=0.5, inputs=other, initial={"h1": 4, "h2": 5}, noise=False)
        errors = (free - other)[list(TANKS.outputs)][300:].pow(2).mean().pow(0.5)
        assert (errors < 1.5 * NOISE).all() == fits


def test_the_smoothers_gradient_is_that_of_the_likelihood():
    model = LinearModel(
        A=[[1.02, 0.1], [0, 0.9]], Bu=[[0], [1]], Bd=[[1], [0]], C=[[1, 0], [0, 1], [1, 1]], dt=1
    )
    model = model.replace(noise={"R": [0.01] * 3})
    rows = simulate(model, 500)[[*model.outputs, "u1"]].to_numpy()
    plant = plant_of(model, 1.0, rows, adjustable=True)
    settings, count = _wary(plant, first_settings(plant, rows), rows), len(plant.parameters)
    # Noise in proportion to the steps also depends on the estimates, which is left out.
    settings.variances.share[:] = 0
    run = Estimate(plant, rows, settings, np.zeros(count), np.ones(count)).run
    a, b = run.variance_terms()
    flat, edges = np.concatenate(settings.variances), np.cumsum([*map(len, settings.variances)])
    for index in range(len(flat) - 1):
        moved = Variances(
            *np.split(flat * (1 + 1e-5 * (np.arange(len(flat)) == index)), edges[:-1])
        )
        other = Pass(plant, type(settings)(**vars(run.settings) | {"variances": moved}), rows)
        slope = (run.costs.sum() - other.costs.sum()) / 1e-5
        assert slope == pytest.approx((a - b)[index] / 2, rel=0.03, abs=3)


def test_an_unstable_plant_logged_under_its_controller():
    model = LinearModel(
        A=[[0, 1], ["g", "-b"]],
        Bu=[[0], ["k"]],
        C=np.eye(2),
        faults="all",
        parameters={"g": 10, "b": 0.5, "k": 2},
        noise={"R": [1e-6, 1e-4]},
    )
    truth, wishes = {"g": 10.6, "b": 0.46, "k": 1.9}, np.random.default_rng(0).normal(size=50)

    def control(time, y):
        return [wishes[int(time)] - 12 * y["y1"] - 2 * y["y2"]]

    log = simulate(model.substitute(truth), 2000, dt=0.02, inputs=control)
    assert_within_errors(fit_model(model, log), truth, 0.03)


@pytest.mark.parametrize(
    "matrices",
    [
        {
            "E": np.diag([1, 1, 0]),
            "A": [["-a", 0, 1], [1, "-b", 0], [0, 1, -3]],
            "Bu": [[1], [0], [1]],
            "C": [[1, 0, 0], [0, 0, 1]],
        },
        {"Gu": [["a/(b*s + 1)"], ["2/((s + 1)*(b*s + 1))"]]},
        {"Gu": [["a*exp(-0.5*s)/(b*s + 1)"], ["1/(s + 1)"]]},
        {"A": [[0, 1], [0, "-b"]], "Bu": [[0], ["a"]], "C": np.eye(2)},
    ],
    ids=["descriptor", "transfer", "dead time", "integrating"],
)
def test_every_form_of_linear_model(matrices):
    model = LinearModel(**matrices, parameters={"a": 2, "b": 1.5}, noise={"R": [1e-4] * 2})
    truth = {"a": 2.15, "b": 1.4}
    assert_within_errors(
        fit_model(model, simulate(model.substitute(truth), 1500, dt=0.2)), truth, 0.04
    )


@pytest.mark.parametrize("shape", [np.sin, np.sign, None], ids=["sine", "steps", "white"])
def test_a_disturbance_of_any_shape_bends_no_parameter(shape):
    model = LinearModel(
        A=[["-a", 0], [1, "-b"]],
        Bu=[[1], [1]],
        Bd=[[1], [0]],
        C=np.eye(2),
        parameters={"a": 2, "b": 1.5},
        noise={"R": [1e-4] * 2},
    )
    wind = shape and {"d1": 3 * shape(np.sin(np.arange(1500) / 15))}
    fitted = fit_model(
        model, simulate(model.substitute(a=2.15, b=1.4), 1500, dt=0.2, disturbances=wind)
    )
    assert_within_errors(fitted, {"b": 1.4}, 0.01)
    assert_within_errors(fitted, {"a": 2.15}, 0.2)


def test_bare_matrices_keep_their_structure_and_find_their_operating_point():
    A, B = np.array([[-0.5, 0.2], [0, -0.3]]), np.array([[0.0, 0.4], [0.5, 0.0]])
    model = LinearModel(A=A, Bu=B, Bd=2 * B[:, :1], C=np.eye(2), faults="all")
    rng = np.random.default_rng(0)
    u = np.repeat(rng.normal(size=(100, 2)), 20, axis=0)
    plant = scipy.signal.cont2discrete((1.05 * A, 0.95 * B, np.eye(2), np.zeros((2, 2))), 0.5)
    y = scipy.signal.dlsim(plant, u)[1] + 0.01 * rng.normal(size=u.shape)
    log = pd.DataFrame(np.c_[u + 50, y + 300], columns=["u1", "u2", "y1", "y2"])
    fitted = fit_model(model, log, dt=0.5)
    assert_within_errors(fitted, {"A[1, 1]": -0.525}, 0.02)
    assert_within_errors(fitted, {"A[2, 2]": -0.315}, 0.2)  # the disturbance could imitate it
    found = fitted.model
    assert found.A[1, 0] == 0 and (found.Bf[:, :2] == found.Bu).all()
    assert (found.Bd == 2 * found.Bu[:, :1]).all()
    before, after = (np.asarray(polydiag.analyze(x).isolability) for x in (model, found))
    assert (before == after).all()
    free = simulate(found, dt=0.5, inputs=log, disturbances=0, noise=False)
    assert (free - log)[["y1", "y2"]][50:].abs().mean().max() < 0.1


def test_what_a_log_cannot_determine_is_said_and_stays():
    model = LinearModel(
        A=[["-a"]],
        Bu=[["k*m", "n"]],
        C=[[1]],
        parameters={"a": 1, "k": 2, "m": 3, "n": 4},
        noise={"R": [1e-4]},
    )
    fitted = fit_model(
        model, simulate(model.substitute(a=1.1, n=5), 1000, dt=0.1, inputs={"u2": 0})
    )
    assert {"k", "m", "n"} <= set(fitted.undetermined) and "a" not in fitted.undetermined
    assert fitted.parameters["value"]["n"] == pytest.approx(4)
    assert "'k', 'm', 'n' undetermined" in str(fitted)


def test_a_form_that_does_not_fit_is_said():
    log = tank_log(0)
    bent = log.assign(level2=log.level2 + 0.3 * np.sin(log.level2))
    fitted = fit_model(TANKS, bent)
    assert not fitted.outputs["fits"]["level2"] and "does not fit" in str(fitted)


def test_a_model_that_the_fit_cannot_better_stands():
    model = polydiag.load_model(polydiag.example_path("f16"))
    fitted = fit_model(model, simulate(model, 3000, seed=1))
    assert not fitted.accepted and fitted.model is model and "no better" in str(fitted)


@pytest.mark.parametrize(
    ("model", "rows", "cause"),
    [
        (TANKS, 20, "at least 50"),
        (
            TANKS.replace(
                equations=TANKS.arguments["equations"] | {"e2": "q = drain1*log(-1 - h1^2)"}
            ),
            200,
            "no value",
        ),
    ],
)
def test_a_fit_that_fails_says_so_and_keeps_the_model(model, rows, cause):
    with pytest.warns(PolydiagWarning, match=cause):
        fitted = fit_model(model, tank_log(0, rows))
    assert fitted.model is model and not fitted.accepted


@pytest.mark.filterwarnings("ignore:The log has . gap")
def test_the_real_heater_stays_quiet_and_names_its_faults():
    def runs(number):
        logs = map(pd.read_csv, sorted(shared_path("data/heater").glob(f"*run_{number}.csv")))
        return [log.astype(float).assign(Ta=(log.T1[0] + log.T2[0]) / 2) for log in logs]

    diagnoser = polydiag.design(case("heater"), normal=runs(1))
    assert np.mean([diagnoser.run(log).alarm.mean() for log in runs(2)]) <= 0.02
    for fault, signal, gain, bias in [
        ("f_heater", "Q1", 1 / 0.7, 0),
        ("f_T1", "T1", 1, 5),
        ("f_T2", "T2", 1, 5),
    ]:
        named = []
        for log in runs(2):
            log.loc[400:, signal] = log[signal] * gain + bias
            named += [first[:1] == (fault,) for first in diagnoser.run(log).diagnosis[520:]]
        assert np.mean(named) >= 0.9, fault
