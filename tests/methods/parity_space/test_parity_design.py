"""The parity-space diagnoser, on simulated logs."""

import numpy as np
import pytest
from exported import assert_exports_agree
from shared_data import case

import polydiag
from polydiag import Fault, LinearModel, PolydiagError, simulate
from polydiag.methods.stochastic import analyze_parity_space

pytestmark = pytest.mark.filterwarnings("error")


def example(name):
    return polydiag.load_model(polydiag.example_path(name))


F16 = example("f16")


def design(model=F16, **options):
    return polydiag.design(model, "parity_space", evidence=False, fit_model=False, **options)


def share(result, fault):
    return result.named_first().get(fault, 0) / result.ready.sum()


@pytest.fixture(scope="module")
def default():
    return design()


def test_residuals_are_white_and_the_rate_holds(default):
    result = default.run(simulate(F16, 100_000, initial={"x1": 1e4}))
    np.testing.assert_allclose(result.residuals[result.ready].cov(), np.eye(25), atol=0.04)
    assert result.alarm.mean() == pytest.approx(0.01, rel=0.2)
    assert default.checks["leakage"] < 1e-12


def test_the_diagnoser_does_what_the_analysis_predicts():
    sizes = {"f2": 0.1, "f3": -1, "f5": 1}
    diagnoser, analysis = design(window=3), analyze_parity_space(F16, window=3, sizes=sizes)
    for fault, size in sizes.items():
        result = diagnoser.run(simulate(F16, 20_000, faults={fault: size}))
        assert share(result, fault) == pytest.approx(analysis.isolation[fault], abs=0.015)


@pytest.mark.parametrize("fault", ["f1", "f2", "f3", "f5", "f6"])
def test_either_sign_is_named_and_sized(default, fault):
    result = default.run(simulate(F16, 500, faults={fault: -2}))
    assert share(result, fault) > 0.99
    assert result.fault_size.median() == pytest.approx(-2, rel=0.03)


def test_a_direction_that_fits_no_fault_is_unknown(default):
    result = default.run(simulate(F16, 300, faults={"f1": 1, "f3": 1}))
    assert result.unknown[result.ready].all()


@pytest.mark.parametrize("fault", ["f1", "f4", "f6"])
def test_a_varying_fault_is_named(default, fault):
    log = simulate(F16, 500, faults={fault: lambda time: 3 * np.sin(4 * time)})
    assert share(default.run(log), fault) > 0.95
    assert share(design(profile="constant").run(log), fault) < 0.5


def test_a_given_profile_sets_the_window_and_the_size():
    shape = 1.2 ** np.arange(-5, 1)
    log = simulate(F16, faults={"f4": 1.2 ** np.arange(20)})
    last = design(profile={"f4": shape}).run(log)
    assert last.diagnosis.iloc[-1][0] == "f4"
    assert last.fault_size.iloc[-1] == pytest.approx(1.2**19, rel=0.01)


def test_decoupling_is_optional():
    gusty = example("f16_gust")
    log = simulate(gusty, 20_000)
    assert design(gusty, window=5).run(log).alarm.mean() == pytest.approx(0.01, rel=0.35)
    assert design(gusty, window=5, decouple=False).run(log).alarm.mean() > 0.9
    blind = design(window=6, decouple=["f6"])
    assert blind.run(simulate(F16, 2000, faults={"f6": Fault(50, period=7)})).alarm.mean() < 0.03


@pytest.mark.parametrize("noise", [{"R": [1e-4, 0, 0]}, {"R": 1e-4 * np.ones((3, 3))}, {}])
def test_singular_noise(noise):
    model = F16.replace(noise=noise or {"Q": [1e-4], "Bv": F16.Bu[:, :1]})
    diagnoser = design(model, window=5, false_alarm=0.05)
    assert 0 < diagnoser.details["degrees_of_freedom"] < len(diagnoser.residuals)
    assert diagnoser.run(simulate(model, 20_000)).alarm.mean() == pytest.approx(0.05, rel=0.2)
    assert diagnoser.run(simulate(model, 200, faults={"f2": 1e-3})).alarm[4:].all()
    assert share(diagnoser.run(simulate(model, 200, faults={"f2": 1})), "f2") > 0.95


def random_model(seed):
    rng = np.random.default_rng(seed)
    states, units = int(rng.integers(1, 7)), 10.0 ** rng.integers(-5, 6, 3)
    return LinearModel(
        A=0.5 * rng.standard_normal((states, states)) - np.eye(states),
        Bu=rng.standard_normal((states, 2)),
        Bd=rng.standard_normal((states, 1)),
        C=units[:, None] * rng.standard_normal((3, states)),
        Du=units[:, None] * rng.standard_normal((3, 2)),
        faults="sensors",
        noise={"R": (0.01 * units) ** 2, "Q": 1e-3},
        operating_point={"u1": 5, "y2": 100 * units[1]},
    )


@pytest.mark.parametrize("seed", range(5))
def test_continuous_models_in_any_units(seed):
    model = random_model(seed)
    diagnoser = design(model, dt=0.2, false_alarm=0.1)
    assert diagnoser.run(simulate(model, 20_000, dt=0.2)).alarm.mean() == pytest.approx(
        0.1, rel=0.25
    )


def test_a_descriptor_model_has_its_relations_of_degree_one_and_two():
    model = example("singular").replace(noise={"R": 0.01})
    assert [len(design(model, window=n).residuals) for n in (2, 3)] == [1, 3]
    assert design(model).run(simulate(model, 10_000)).alarm.mean() == pytest.approx(0.01, rel=0.5)


def test_a_model_with_more_states_than_equations():
    # x1' = x1 / 2 + x2, where x2 is free: both sensors of x1 must agree, and so must y3.
    model = LinearModel(
        E=[[1, 0]], A=[[0.5, 1]], C=[[1, 0], [1, 0], [0, 1]], dt=1, noise={"R": 1}, faults="sensors"
    )
    diagnoser, x1 = design(model, window=2), np.random.default_rng(0).normal(size=51)
    log = {"y1": x1[:-1], "y2": x1[:-1], "y3": x1[1:] - x1[:-1] / 2}
    assert len(diagnoser.residuals) == 3
    assert diagnoser.run(log).residuals.abs().max(axis=None) < 1e-12
    assert share(diagnoser.run(log | {"y3": log["y3"] + 30}), "f_y3") == 1


@pytest.mark.parametrize("name", ["b767", "jet_engine", "distillation", "drum_boiler", "unstable"])
def test_outside_plants(name):
    model = case(name).replace(noise={"R": 1e-4})
    result = design(model, dt=0.05, false_alarm=0.1).run(simulate(model, 10_000, dt=0.05))
    assert result.alarm.mean() == pytest.approx(0.1, rel=0.35)


@pytest.mark.parametrize("stated", [{}, {"R": 1e-8}])
def test_a_log_overrules_noise_that_is_absent_or_wrong(stated):
    normal = [simulate(F16, 5000, seed=seed) for seed in (1, 2)]
    with pytest.warns(polydiag.PolydiagWarning, match="would be mis"):  # by the rehearsal
        diagnoser = design(F16.replace(noise=stated), normal=normal, window=5, false_alarm=0.05)
    assert diagnoser.run(simulate(F16, 20_000)).alarm.mean() == pytest.approx(0.05, rel=0.25)
    result = diagnoser.run(simulate(F16, 500, faults={"f6": 3}))
    assert share(result, "f6") > 0.95
    assert result.fault_size.median() == pytest.approx(3, rel=0.03)


def test_without_noise_or_a_log_there_are_only_residuals():
    result = design(F16.replace(noise={})).run(simulate(F16, 100, noise=False))
    assert result.residuals.abs().max(axis=None) < 1e-10
    with pytest.raises(PolydiagError, match="no thresholds"):
        _ = result.alarm


@pytest.mark.parametrize("rule", ["cusum", "3-of-5"])
def test_rules_keep_the_rate_and_find_a_weaker_fault(rule):
    instant, ruled = (design(window=3, false_alarm=0.05, rule=given) for given in (None, rule))
    assert ruled.run(simulate(F16, 100_000)).alarm.mean() == pytest.approx(0.05, rel=0.2)
    weak = simulate(F16, 3000, faults={"f5": 0.5})
    assert ruled.run(weak).alarm.mean() > instant.run(weak).alarm.mean() + 0.15


def test_export_and_saving(tmp_path):
    polydiag.save(design(window=5), tmp_path / "saved.json")
    log = simulate(F16, 120, faults={"f6": Fault(1, start=40, stop=80)})
    assert_exports_agree(polydiag.load_diagnoser(tmp_path / "saved.json"), log, tmp_path)


def test_the_window_spans_the_motion_of_a_plant_sampled_fast():
    lags = {"A": [[-1, 0], [1, -1]], "Bu": [[1], [0]], "C": [[0, 1]], "noise": {"R": [1e-4]}}
    model = polydiag.LinearModel(**lags, faults="actuators")
    log = simulate(model, 3000, dt=0.005, faults={"f_u1": polydiag.Fault(1, start=1000)})
    alarm = design(model, dt=0.005).run(log).alarm
    assert alarm[:1000].mean() < 0.1 and alarm[1500:].mean() > 0.95
