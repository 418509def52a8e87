"""What PCA finds: against an SVD, the parity space, and the rate that was asked for."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree
from learnt_plants import on_tennessee_eastman
from learnt_plants import six_sensors as plant
from scipy.signal import lfilter
from shared_data import shared_path

import polydiag
from polydiag import PolydiagError, PolydiagWarning, simulate
from polydiag.methods.stochastic import analyze_parity_space, contributions, residual_clouds

pytestmark = pytest.mark.filterwarnings("error")

fit = partial(polydiag.fit, method="pca")
F16 = polydiag.load_model(polydiag.example_path("f16"))
SIZES = {"f1": 0.5, "f2": 0.1, "f3": 1, "f4": 1, "f5": 1, "f6": 1}


def share(result, fault):
    return result.named_first().get(fault, 0) / result.ready.sum()


def test_the_statistic_is_that_of_an_svd_of_the_stacked_windows():
    log = plant(3000)
    stacked = np.hstack([log[:-2], log[1:-1], log[2:]])
    scaled = (stacked - stacked.mean(axis=0)) / np.tile(log.std(), 3)
    scores = np.linalg.svd(scaled, full_matrices=False)[0][:, -12:] * np.sqrt(len(scaled) - 1)
    found = fit(log, window=3, residuals=12).run(log).statistics["chi_square"][2:]
    np.testing.assert_allclose(found, np.linalg.norm(scores, axis=1), rtol=1e-4)


def test_the_window_and_the_dimension_follow_the_data():
    assert fit(np.random.default_rng(0).normal(size=(3000, 4))).details["window"] == 1
    echo = lfilter([1], [1, 0, 0, -0.8], np.random.default_rng(0).normal(size=(3000, 2)), axis=0)
    assert fit(echo).details["window"] == 4
    assert len(fit(plant(3000), window=1).residuals) == 4


@pytest.mark.parametrize(("rate", "rule"), [(0.01, None), (0.1, None), (0.05, "cusum")])
def test_the_rate_matches_on_gaussian_data(rate, rule):
    test = plant(30_000, 100)
    rates = [fit(plant(3000, n), None, rate, rule=rule).run(test).alarm.mean() for n in range(8)]
    assert np.mean(rates) == pytest.approx(rate, rel=0.25)


def test_the_rate_matches_where_the_log_is_longer_than_the_sample_kept():
    diagnoser = fit(plant(200_000))
    assert diagnoser.run(plant(100_000, 1)).alarm.mean() == pytest.approx(0.01, rel=0.2)


def test_a_short_log_warns_and_a_tiny_one_is_refused():
    with pytest.warns(PolydiagWarning, match="too short"):
        fit(plant(400), false_alarm=1e-4)
    with pytest.raises(PolydiagError, match="too short"):
        fit(plant(15))


def test_a_fault_in_the_training_log_warns():
    log = plant(2000)
    log.loc[1050:1100, "a"] += 50
    with pytest.warns(PolydiagWarning, match="Look in it for a fault"):
        fit(log)


def test_on_the_f16_it_comes_close_to_the_parity_space():
    faulty = {f: simulate(F16, 2000, faults={f: SIZES[f]}, seed=n) for n, f in enumerate(SIZES)}
    diagnoser = fit(simulate(F16, 5000, seed=10), faulty, 0.05, window=3, residuals=4)
    expected = analyze_parity_space(F16, window=3, false_alarm=0.05, sizes=SIZES).isolation
    for fault, size in SIZES.items():
        result = diagnoser.run(simulate(F16, 4000, faults={fault: -size}, seed=20))
        assert share(result, fault) == pytest.approx(expected[fault], abs=0.04)
    assert any("look fault-free: 'f4'" in note for note in diagnoser.notes)


@pytest.mark.parametrize("samples", [600, 5000])
def test_an_altitude_far_outside_the_training_range_is_no_fault(samples):
    far = simulate(F16, 5000, initial={"x1": 1e5}, seed=100)
    for seed in range(4):
        assert fit(simulate(F16, samples, seed=seed)).run(far).alarm.mean() < 0.025


def wandering(samples, seed):
    rng = np.random.default_rng(seed)
    walks = rng.standard_normal((2, samples)).cumsum(axis=1)
    values = np.column_stack([walks[0], walks[1], 2 * walks[1], np.zeros(samples)])
    return pd.DataFrame(values + 0.2 * rng.standard_normal(values.shape), columns=list("abcd"))


def test_drift_is_ignored_but_a_relation_between_drifting_signals_is_not():
    log = wandering(20_000, 0)
    diagnoser = fit(log[:1000])
    assert diagnoser.details["drifting"] == ["a", "b", "c"]
    assert diagnoser.run(log).alarm.mean() < 0.03
    assert diagnoser.run(log.assign(c=log.c + 3)[:2000]).alarm.mean() > 0.95
    assert fit(log[:1000], drift=False).run(log).alarm.mean() > 0.2


@pytest.mark.parametrize("rule", [None, "cusum"])
def test_constant_duplicated_and_collinear_columns(rule):
    def extended(log):
        return log.assign(zero=0.0, fixed=230.1, copy=log.a, total=log.b + 3 * log.c + 1e3)

    diagnoser, log = fit(extended(plant(5000)), rule=rule), extended(plant(5000, 1))
    assert diagnoser.run(log).alarm.mean() < 0.03
    for name in ("zero", "fixed", "copy", "total"):
        result = diagnoser.run(log[:200].assign(**{name: log[name] + 0.01}))
        assert np.mean([name in names for names in result.diagnosis]) > 0.95
    assert diagnoser.run(log.assign(a=log.a + 1, copy=log.a + 1)).alarm.mean() > 0.95


def test_a_log_of_constants_alone():
    diagnoser = fit({"a": np.full(400, 2.0), "b": np.zeros(400)})
    assert diagnoser.run({"a": [2.0, 2.0, 2.1], "b": [0, 0, 0]}).alarm.tolist() == [0, 0, 1]


def test_a_switch_that_moves_once_does_not_blind_the_rest():
    log = plant(4000).assign(valve=0.0)
    log.loc[1000:1200, "valve"] = 1
    test = plant(500, 1).assign(valve=0.0)
    assert fit(log).run(test.assign(a=test.a + 2)).alarm.mean() > 0.95


def test_units_and_offsets_do_not_matter():
    log, units = plant(2000), 10.0 ** np.array([-9, -3, 0, 3, 9, 12])
    moved = (log + 1e4) * units
    np.testing.assert_allclose(fit(moved).run(moved).statistics, fit(log).run(log).statistics, 1e-6)


def test_learnt_faults_may_be_noise_and_an_unlearnt_one_is_unknown():
    def faulty(seed):
        log, noise = plant(600, seed), np.random.default_rng(seed + 50).normal(0, 3, 600)
        bias = 2.0 * (log.index >= 200)
        return {"bias": log.assign(a=log.a + bias), "rattle": log.assign(b=log.b + noise)}

    diagnoser, tests = fit(plant(3000), faulty(1)), faulty(2)
    biased = diagnoser.run(tests["bias"][200:])
    assert share(biased, "bias") > 0.98
    assert biased.fault_size.median() == pytest.approx(1, rel=0.05)
    assert share(diagnoser.run(tests["rattle"]), "rattle") > 0.85
    assert diagnoser.run(plant(300, 3) + np.eye(6)[4] * 5).unknown.mean() > 0.95


@pytest.mark.parametrize("signal", list("abcdef"))
def test_contributions_point_at_the_signal(signal):
    log = plant(400, 1)
    log.loc[200:, signal] += 3
    result = fit(plant(2000)).run(log)
    found = contributions(result)
    assert found.ranking.index[0] == result.named_first().index[0] == signal
    assert (found.by_sample.max(axis=1) <= result.statistics["chi_square"] ** 2 + 1e-9).all()


def test_as_a_method_it_simulates_what_is_missing():
    diagnoser = polydiag.design(F16, "pca")
    assert diagnoser.faults == F16.faults
    assert diagnoser.run(simulate(F16, 30_000)).alarm.mean() == pytest.approx(0.01, rel=0.4)
    result = diagnoser.run(simulate(F16, 500, faults={"f3": -2}))
    assert share(result, "f3") > 0.98
    assert result.fault_size.median() == pytest.approx(-2, rel=0.03)


def test_as_a_method_it_keeps_to_the_models_signals_and_step():
    normal = simulate(F16, 2000).assign(extra=np.random.default_rng(0).normal(size=2000))
    faulty = {"icing": simulate(F16, 300, faults={"f1": 1, "f2": 1})}
    diagnoser = polydiag.design(F16, "pca", normal=normal, faulty=faulty)
    assert set(diagnoser.signals) == {*F16.inputs, *F16.outputs}
    assert diagnoser.faults == (*F16.faults, "icing")
    with pytest.raises(PolydiagError, match="time step"):
        polydiag.design(F16, "pca", normal=normal.assign(time=2 * normal.time))


def test_export_and_saving(tmp_path):
    polydiag.save(fit(plant(1000).assign(fixed=3.0), rule="2-of-3"), tmp_path / "saved.json")
    log = plant(150, 1).assign(fixed=3.0)
    log.loc[50:90, "c"] += 2
    assert_exports_agree(polydiag.load_diagnoser(tmp_path / "saved.json"), log, tmp_path)


def test_pictures_show_the_numbers():
    analysis = analyze_parity_space(F16, window=3)
    curve = polydiag.plot(analysis, kind="detection").axes[0].lines[4]
    np.testing.assert_allclose(
        curve.get_ydata(), analysis.detection_probability(curve.get_xdata()).f5
    )
    tips = [line.get_xydata()[1] for line in polydiag.plot(analysis).axes[0].lines]
    np.testing.assert_allclose(np.linalg.norm(tips, axis=1), analysis.norms, rtol=0.01)
    image = polydiag.plot(analysis, kind="misdiagnosis").axes[0].images[0]
    np.testing.assert_array_equal(image.get_array(), analysis.misdiagnosis)

    diagnoser, log = fit(plant(1000)), plant(100, 1) + np.eye(6)[2]
    found = contributions(diagnoser.run(log))
    assert polydiag.plot(found).axes[0].get_yticklabels()[0].get_text() == "c"
    figure = polydiag.plot(residual_clouds(diagnoser, {"$^": log, "_healthy": plant(100, 2)}))
    figure.draw_without_rendering()
    assert len(figure.legends[0].get_texts()) == 2


def test_tennessee_eastman():
    false, found = on_tennessee_eastman(fit)
    assert false <= 0.02
    assert found >= 0.92


def test_skab():
    logs = [pd.read_csv(path, sep=";") for path in shared_path("data/skab").glob("*.csv")]
    with pytest.warns(PolydiagWarning, match="gap"):  # three files pause for about a minute
        alarm = np.concatenate([fit(log.iloc[:400]).run(log.iloc[400:]).alarm for log in logs])
    truth = np.concatenate([log.anomaly[400:] == 1 for log in logs])
    assert 2 * (alarm & truth).sum() / (alarm.sum() + truth.sum()) > 0.78
    assert alarm[~truth].mean() < 0.136
