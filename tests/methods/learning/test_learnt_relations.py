"""What `fit` learns, against the rate asked for, scikit-learn, least squares and real plants."""

import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree
from learnt_plants import named, on_tennessee_eastman, pump, six_sensors
from scipy.signal import dlsim, lfilter
from shared_data import shared_path

import polydiag
from polydiag import fit
from polydiag.methods.learning._choice import chosen_relations
from polydiag.methods.learning._generator import learnt_generator, residuals_of
from polydiag.methods.learning._samples import read_samples
from polydiag.methods.learning._selection import Selector
from polydiag.methods.learning._training_log import gathered
from polydiag.methods.pca import open_parts
from polydiag.methods.stochastic import contributions

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def linear():
    return fit(six_sensors(2000))


def turbine(samples, seed=0):
    """The power saturates, is noisiest on the slope, and lags a little."""
    rng = np.random.default_rng(seed)
    wind = 9 + 4 * lfilter([0.44], [1, -0.9], rng.standard_normal(samples))
    share = np.clip(lfilter([0.7, 0.3], [1], wind) / 12, 0, 1) ** 3
    noise = (2 + 150 * share * (1 - share)) * rng.standard_normal(samples)
    return pd.DataFrame({"wind": wind, "power": 2000 * share + noise})


@pytest.fixture(scope="module")
def curved():
    return fit(turbine(2000))


def test_selection_finds_the_true_terms_with_their_least_squares_weights():
    rows = np.random.default_rng(0).standard_normal((500, 30))
    rows[:, 0] = 1 + 2 * rows[:, 7] - rows[:, 20] + 0.1 * rows[:, 0]
    folds = [slice(start, start + 100) for start in range(0, 500, 100)]
    fits = Selector(rows, np.arange(30), folds, np.ones(30)).fits(0, np.arange(1, 30), 1e-6)
    for found, own in ((fits[0], rows[100:]), (fits[-1], rows)):
        assert found.features.tolist() == [7, 20]
        expected = np.linalg.lstsq(np.c_[own[:, [7, 20]], np.ones(len(own))], own[:, 0])[0]
        np.testing.assert_allclose([*found.weights, found.intercept], expected)


def test_the_running_generator_predicts_what_scikit_learn_does():
    samples = read_samples(turbine(1500), None, ())
    choice = chosen_relations(samples, True)
    generator, _ = learnt_generator(samples, choice, False, 0.01)
    number, relation = next((n, r) for n, r in enumerate(choice.relations) if r.signal == 1)
    final, values = relation.fits[-1], generator.values
    predicted = relation.predicted(final, slice(None))
    factor = np.exp(final.spread.predict(relation.tree_inputs(slice(None), predicted)))
    z = (relation.target - predicted) / np.maximum(
        values["spread"][number] * factor, relation.floor
    )
    assert final.mean is not None
    expected = z * values["gains"][number][(z > 0).astype(int)]
    ratio = (residuals_of(generator, samples.log)[:, number] / expected)[600:]  # after start-up
    assert np.mean(np.abs(ratio - 1) < 1e-3) > 0.95


@pytest.mark.parametrize(("rate", "rule"), [(0.05, None), (0.05, "cusum")])
def test_the_rate_holds_on_gaussian_data(rate, rule):
    found = fit(pump(3000), None, rate, rule=rule).run(pump(30_000, 1)).alarm.mean()
    assert rate / 3 < found < 1.3 * rate


def test_false_events_per_day():
    def timed(samples, seed):
        return pump(samples, seed).assign(time=60.0 * np.arange(samples))

    diagnoser = fit(timed(6000, 0), false_alarm="1/day")
    assert 5 <= len(diagnoser.run(timed(1440 * 50, 1)).events()) <= 100


@pytest.mark.parametrize("signal", list("abcdef"))
def test_an_offset_is_named_and_measured(linear, signal):
    log = six_sensors(400, 1)
    log.loc[200:299, signal] += 1.5
    result = linear.run(log)
    assert named(result, signal)[200:300].mean() > 0.95
    assert result.fault_size[200:300].median() == pytest.approx(1.5, rel=0.2)
    assert result.alarm[340:].mean() < 0.1
    assert contributions(result).ranking.index[0] == signal


@pytest.mark.parametrize(
    "present",
    [
        lambda k: k < 100,
        lambda k: k % 5 == 0,
        lambda k: np.random.default_rng(0).random(len(k)) > 0.05,
    ],
    ids=["dead", "slow", "lossy"],
)
@pytest.mark.parametrize(("lost", "faulty"), ["ab", "ce", "fd"])
def test_a_missing_sensor_does_not_silence_the_rest(linear, present, lost, faulty):
    log = six_sensors(3000, 1)
    log.loc[2000:, faulty] += 2
    log[lost] = log[lost].where(present(log.index))
    result = linear.run(log)
    assert result.ready.all()
    assert result.alarm[:2000].mean() < 0.025
    assert named(result, faulty)[2000:].mean() > 0.9
    assert result.unwatched[lost].equals(log[lost].isna())


def test_a_curve_is_learnt_where_a_line_sees_nothing(curved):
    log = turbine(2000, 1)
    weak = log.assign(power=0.8 * log.power)
    assert curved.run(log).alarm.mean() < 0.02
    assert curved.run(weak).alarm[log.wind > 7].mean() > 0.85
    assert fit(turbine(2000), method="pca").run(weak).alarm[log.wind > 7].mean() < 0.2


def test_twin_sensors_do_not_vouch_for_each_other():
    def twinned(log):
        return log.assign(
            flow_b=log.flow + 1e-3 * (log.temp - 30)[::-1].to_numpy(), head_b=log["head"]
        )

    log = pump(300, 1)
    assert fit(twinned(pump(600))).run(twinned(log + np.array([0, 3, 0]))).alarm.mean() > 0.95


def test_logs_are_held_out_whole():
    """Each day has an offset of its own, which blocks of one day would not show."""

    def day(seed):
        return pump(200, seed) + np.eye(3)[1] * np.random.default_rng([seed, 1]).normal()

    diagnoser = fit([day(seed) for seed in range(4)])
    assert diagnoser.details["folds"] == 4
    assert np.mean([diagnoser.run(day(seed)).alarm.mean() for seed in range(10, 40)]) < 0.1


def test_recorded_faults_are_named_and_another_is_unknown():
    def faulty(seed):
        log, noise = six_sensors(600, seed), np.random.default_rng(seed + 50).normal(0, 3, 600)
        return {"bias": log.assign(a=log.a + 2), "rattle": log.assign(b=log.b + noise)}

    diagnoser, tests = fit(six_sensors(1500), faulty(1) | {"none": six_sensors(600, 5)}), faulty(2)
    biased = diagnoser.run(tests["bias"])
    assert named(biased, "bias").mean() > 0.95
    assert biased.fault_size.median() == pytest.approx(1, rel=0.1)
    assert named(diagnoser.run(tests["rattle"]), "rattle").mean() > 0.85
    assert diagnoser.run(six_sensors(300, 3) + np.eye(6)[4] * 3).unknown.mean() > 0.9
    assert "look fault-free: 'none'" in diagnoser.notes[-1]


def test_a_long_log_is_thinned_alike_however_it_is_cut():
    values = np.random.default_rng(0).standard_normal((300_000, 2))
    chunks = (values[start : start + 9999] for start in range(0, len(values), 9999))
    whole, pieces = (gathered(open_parts(log, None, (), {})[1], 2) for log in (values, chunks))
    assert 50_000 <= len(whole) <= 105_000
    assert whole.numbers[-1] > 290_000
    np.testing.assert_array_equal(whole.values, values[whole.numbers])
    np.testing.assert_array_equal(whole.breaks, pieces.breaks)


def test_it_saves_streams_and_exports(curved, tmp_path):
    polydiag.save(curved, tmp_path / "saved.json")
    loaded, log = polydiag.load_diagnoser(tmp_path / "saved.json"), turbine(200, 1)
    log.loc[50:90, "power"] *= 0.7
    log.loc[120:130, "wind"] = np.nan
    log.loc[150:, "wind"] = 7.25
    monitor = loaded.stream()
    pieces = pd.concat([monitor.run(log[:77]).residuals, monitor.run(log[77:]).residuals])
    pd.testing.assert_frame_equal(pieces, curved.run(log).residuals)
    assert_exports_agree(loaded, log, tmp_path)


def test_real_turbine_that_loses_30_percent():
    raw = pd.read_csv(shared_path("data/wind_turbine.csv"), encoding="latin-1")
    log, half = pd.DataFrame({"power": raw.iloc[:, 1], "wind": raw.iloc[:, 2]}), len(raw) // 2
    healthy = raw.ActivePower >= raw.TheoreticalPower - 500
    diagnoser = fit(log[:half].where(healthy[:half]))
    assert diagnoser.run(log[half:]).alarm[healthy[half:]].mean() <= 0.02
    weak = diagnoser.run(log[half:].assign(power=log.power * 0.7)).alarm
    assert weak[(healthy & (log.wind > 6))[half:]].mean() >= 0.8


def test_tennessee_eastman():
    false, found = on_tennessee_eastman(fit)
    assert false <= 0.02
    assert found >= 0.943


def test_the_matrices_of_linear_relations_give_their_residuals():
    plant = polydiag.LinearModel(
        A=[[0.9, 0.3], [-0.3, 0.5]], Bu=[[0], [1]], C=np.eye(2), dt=1, noise={"R": [1e-2, 1e-2]}
    )
    diagnoser, log = polydiag.fit(polydiag.simulate(plant, 2000)), polydiag.simulate(plant, 900)
    with pytest.warns(polydiag.PolydiagWarning, match="only the linear terms"):
        _, linear, _ = dlsim(diagnoser.to_scipy(), log[list(diagnoser.signals)].to_numpy())
    ran = diagnoser.run(log).residuals.to_numpy()
    given = np.flatnonzero(linear.any(axis=0))
    assert len(given) == 2 * len(diagnoser.details["relations"])
    for k in given:
        assert np.polyfit(linear[400:, k], ran[400:, k], 1)[0] == pytest.approx(1, abs=0.15)
        assert np.corrcoef(linear[400:, k], ran[400:, k])[0, 1] > 0.95


def test_vectors_for_a_self_test_lie_where_the_plant_runs(tmp_path):
    diagnoser = fit(six_sensors(1000) + 300)
    polydiag.export(diagnoser, "c", tmp_path, "mon", self_test=True)
    vectors = (tmp_path / "mon_selftest.c").read_text().partition("[MON_SIGNALS] = ")[2]
    assert float(vectors.strip("{ \n").partition(",")[0]) == pytest.approx(300, abs=3)


def test_an_event_says_which_relation_broke_or_which_sensor_froze(linear):
    offset, frozen = six_sensors(600, 1), six_sensors(600, 1)
    offset.loc[300:, "b"] += 2
    frozen.loc[300:, "d"] = frozen["d"][300]
    (first,), (second,) = (polydiag.explain(linear.run(log)).events for log in (offset, frozen))
    assert any(line.startswith("The relation for b") for line in first.broke)
    assert not any("Frozen" in line for line in first.broke)
    assert second.broke[0] == "Frozen, or moved in one jump: d."
