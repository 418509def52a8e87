"""`fit` on the habits of real logs: each case is a small plant with one of them."""

import numpy as np
import pandas as pd
import pytest
from learnt_plants import named, pump

from polydiag import PolydiagError, PolydiagWarning, example_path, fit, load_model, simulate

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def diagnoser():
    return fit(pump(600))


def test_each_column_is_taken_for_what_it_is():
    rows = np.arange(600)
    log = pump(600, on=rows // 40 % 2).assign(
        pump=np.where(rows // 40 % 2, "ON", "off"),
        gear=np.array(["low", "mid", "high"])[rows // 25 % 3],
        wish=np.array([1.0, 2.5, 4.0])[rows // 70 % 3],
        starts=41,
        energy=np.cumsum(rows % 3),
        hours=rows % 200 // 5,
        ATT_FLAG=0,
        operator="day shift",
        remark=[f"note {row}" for row in rows],
        spare=np.where(rows < 30, rows % 7, np.nan),
    )
    found = fit(log)
    assert found.details["columns"] == {
        **dict.fromkeys(["flow", "head", "temp"], "measured"),
        **{"pump": "on/off", "gear": "text mode", "wish": "set point", "starts": "constant"},
    }
    assert found.details["left_out"] == {
        **dict.fromkeys(["energy", "hours"], "counter"),
        **{"ATT_FLAG": "label", "operator": "text", "remark": "text", "spare": "mostly empty"},
    }
    assert all(repr(name) in " ".join(found.notes) for name in log.columns[3:])
    for change in ({"starts": 42}, {"gear": "reverse"}, {"wish": 9.0}):
        result = found.run(log.assign(**change))
        assert result.alarm.mean() < 0.03
        assert result.unfamiliar.all()
    assert found.run(log.assign(pump="on")[:40]).alarm.all()
    assert 0.02 < found.calibrate(log, 0.05).run(log).alarm.mean() < 0.06


def test_a_new_operating_point_is_unfamiliar_and_a_broken_relation_is_a_fault(diagnoser):
    assert diagnoser.run(pump(2000, 1)).unfamiliar.mean() < 0.01
    result = diagnoser.run(far := pump(1000, 1, on=1))
    assert result.alarm.mean() < 0.02
    assert result.unfamiliar.mean() > 0.99
    assert diagnoser.run(far.assign(head=pump(1000, 1)["head"])).alarm.mean() > 0.95


@pytest.mark.parametrize("signal", ["flow", "temp"])
def test_a_frozen_sensor_is_named(diagnoser, signal):
    log = pump(300, 1)
    log.loc[100:, signal] = log[signal][100]
    assert named(diagnoser.run(log), signal)[130:].all()


def test_coarser_rounding_is_no_fault():
    def log(seed):
        fine = pump(600, seed)
        return fine.assign(inlet=3 + 0.01 * (fine.temp - 30) + 1e-5 * fine.flow)

    found = fit(log(0))
    assert found.run(log(1).round(2)).alarm.mean() < 0.02
    assert found.run(log(1).round(2).assign(inlet=lambda x: x.inlet + 0.05)).alarm.mean() > 0.95


def test_wander_is_allowed_but_a_dead_sensor_is_not_absorbed():
    rng = np.random.default_rng(0)
    walks = rng.standard_normal((2, 12_000)).cumsum(axis=1)
    log = pd.DataFrame({"a": 500 + walks[0], "b": walks[1], "c": 2 * walks[1]})
    log += 0.2 * rng.standard_normal(log.shape)
    found = fit(log[:1000])
    assert found.details["drifting"] == ["a"]
    assert found.run(log).alarm.mean() < 0.03
    assert found.run(log.assign(c=log.c + 4)[:1000]).alarm.mean() > 0.95
    assert fit(log[:1000], drift=False).run(log).alarm.mean() > 0.2
    log.loc[2000:2999, "a"] = 0.2 * rng.standard_normal(1000)
    result = found.run(log)
    assert named(result, "a")[2000:3000].all()
    assert result.alarm[3100:].mean() < 0.03


def test_bad_stretches_are_left_out_and_reported():
    log, rng = pump(1000), np.random.default_rng(0)
    log[100:200] += 100 * rng.standard_normal((100, 3))
    log.loc[600:640, "head"] += 10
    log.loc[800, "temp"] = -999
    with pytest.warns(PolydiagWarning, match="were left out"):
        found = fit(log)
    expected = [[101, 200], [601, 641], [801, 801]]
    np.testing.assert_allclose(found.details["bad_stretches"], expected, atol=4)
    assert found.run(pump(300, 1) + np.array([0, 3, 0])).alarm.mean() > 0.95


def test_a_slow_sensor_in_training_is_held():
    def log(seed):
        return pump(1000, seed).assign(temp=lambda x: x.temp.where(x.index % 10 == 0))

    found = fit(log(0))
    result = found.run(log(1))
    assert found.details["slow"] == ["temp"]
    assert result.ready.all()
    assert result.alarm.mean() < 0.03
    assert named(found.run(log(1) + np.array([0, 0, 4])), "temp").mean() > 0.95


def test_a_log_of_constants_alone_is_left_to_pca():
    constants = {"a": np.full(400, 2.0), "b": np.zeros(400)}
    assert fit(constants).method == "pca"
    with pytest.raises(PolydiagError, match="nothing to learn"):
        fit(constants, method="relations")


@pytest.mark.parametrize(
    ("normal", "options", "message"),
    [
        (pump(30), {}, "too short"),
        (iter([np.zeros((50, 600))]), {}, "limit of 200"),
        (pump(99).assign(d=np.nan), {"signals": ["flow", "d"]}, "'d' is mostly empty"),
        (pump(99), {"method": "PCA "}, "Did you mean 'pca'"),
        (pump(99), {"method": "relations", "window": 2}, "options of method='pca'"),
        (pump(99), {"false_alarm": "1/day"}, "needs the sample time"),
        (pump(400), {"faulty": {"leak": pump(3)}}, "fault 'leak'"),
    ],
)
def test_refusals(normal, options, message):
    with pytest.raises(PolydiagError, match=message):
        fit(normal, **options)


def creeping(seed, samples=2000):
    """Noise on levels that move by as much again, but far too slowly for 400 samples to show."""
    rng = np.random.default_rng(seed)
    slow = np.sin(np.arange(samples)[:, None] / [400, 500, 600] + rng.uniform(0, 6, 3))
    return pd.DataFrame(rng.standard_normal((samples, 3)) + slow, columns=list("abc"))


def test_a_level_may_creep_but_not_step_or_run_away():
    log = creeping(0)
    found, rows = fit(log[:400]), log.index.to_numpy()
    assert found.run(log).alarm.mean() < 0.02
    assert fit(log[:400], drift=False).run(log).alarm.mean() > 0.3
    step = found.run(log.assign(b=log.b + 3 * ((rows >= 600) & (rows < 1500))))
    assert named(step, "b")[630:1500].mean() > 0.95
    assert step.alarm[1550:].mean() < 0.03
    assert found.run(log.assign(b=log.b + rows / 200)).alarm[1500:].all()


def test_a_short_log_of_slow_swings_is_not_trusted_far():
    model = load_model(example_path("f16"))
    found = fit(simulate(model, 600, seed=4))
    assert found.run(simulate(model, 3000, seed=54)).alarm.mean() < 0.02


def test_a_resting_sensor_that_the_logger_repeats_is_no_set_point():
    rows = np.arange(300)
    log = pump(300).assign(pedal=np.where(rows % 10 < 3, pump(300, 1).flow, 14.0))
    columns = fit(log.loc[rows.repeat(10)].reset_index(drop=True)).details["columns"]
    assert set(columns.values()) == {"measured"}


def test_a_standby_pump_that_hardly_ran_is_not_held_to_its_few_samples():
    def log(seed, running):
        on, base = np.isin(np.arange(2000), running), pump(2000, seed)
        return base.assign(
            standby=on.astype(int), spare=on * (100 + base.flow[::-1].to_numpy() / 4)
        )

    found, later = fit(log(0, [300, 301, 302, 900, 901, 1500, 1501])), log(1, range(500, 900))
    assert found.run(later).alarm.mean() < 0.03
    assert found.run(later.assign(spare=later.spare / 2)).alarm[500:900].mean() > 0.95
