"""Which errors the running means find, when their alarms end, and what only looks like one."""

import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree
from learnt_plants import pump, six_sensors
from scipy.signal import lfilter

from polydiag import LinearModel, fit, simulate

pytestmark = pytest.mark.filterwarnings("error")


def drive(seed, rows=1000):
    """What is not recorded disturbs the air flow for tens of samples at a time."""
    rng = np.random.default_rng(seed)
    load, unrecorded = rng.normal(size=rows), lfilter([0.31], [1, -0.95], rng.normal(size=rows))
    return pd.DataFrame({"load": load, "air": 10 * load + unrecorded})


def test_an_error_within_the_scatter_is_found_by_how_long_it_lasts(tmp_path):
    found, log = fit([drive(seed) for seed in range(12)]), drive(20, 4000)
    assert found.run(log).alarm.mean() < 0.01
    log.loc[1000:2499, "air"] += 1.8
    log.loc[3000:3199, "air"] += 30
    alarm = found.run(log).alarm
    assert alarm[1400:2500].mean() > 0.9
    assert alarm[3000:3200].all()
    assert alarm[3210:].mean() < 0.02
    assert_exports_agree(found, log[1000:1500], tmp_path)


def test_a_sensor_that_grows_noisy_alarms_steadily():
    found, log = fit(six_sensors(1000)), six_sensors(600, 1)
    (error,) = (r["error"] for r in found.details["relations"] if r["residual"] == "c")
    log.loc[:299, "c"] += np.random.default_rng(5).normal(0, 4 * error, 300)
    result = found.run(log)
    assert result.alarm[40:300].mean() > 0.85
    assert result.alarm[320:].mean() < 0.03


def test_an_alarm_ends_with_its_fault_in_a_log_that_is_rounded():
    def log(seed):
        flow = np.random.default_rng(seed).uniform(20, 40, 600)
        return pd.DataFrame({"flow": flow, "inlet": 3 - flow / 7})

    later = log(1)
    later.loc[100:199, "inlet"] += 2
    alarm = fit(log(0)).run(later.round(2)).alarm
    assert alarm[100:200].all()
    assert not alarm[202:].any()


def test_a_jump_is_seen_in_a_level_that_the_others_give_only_roughly():
    def log(seed):
        rng, rows = np.random.default_rng(seed), np.arange(2000)
        swing, other = np.sin(rows / 20 + seed), np.sin(rows / 27 + seed)
        return pd.DataFrame({"a": swing + 0.4 * other, "b": swing + rng.normal(0, 0.1, 2000)})

    found, later = fit(log(0)), log(1)
    assert "a" not in found.details["drifting"]
    later.loc[500:999, "a"] += 0.9
    stuck = found.run(later).residuals["a stuck"] > 0
    assert stuck[500:510].all()
    assert not stuck[:500].any()


def test_a_pump_that_runs_more_than_ever_is_unfamiliar():
    def log(seed, hours_on):
        on = (np.arange(1500) % 10 < hours_on).astype(int)
        return pump(1500, seed, on=on).assign(running=on)

    found = fit(log(0, 4))
    assert found.run(log(1, 4)).unfamiliar.mean() < 0.02
    busy = found.run(log(1, 7))
    assert busy.unfamiliar[100:].all()
    assert busy.alarm.mean() < 0.02


def test_a_level_that_warms_up_past_its_old_value_has_not_undone_a_jump():
    def log(seed):
        rng = np.random.default_rng(seed)
        heat = np.minimum(20 + np.arange(1000) / 10, 90) + rng.normal(0, 0.1, 1000)
        return six_sensors(1000, seed)[["a", "b"]].assign(heat=heat)

    found, later = fit([log(seed) for seed in range(5)]), log(9)
    later.loc[300:899, "heat"] -= 30
    stuck = found.run(later).residuals["heat stuck"] > 0
    assert stuck[300:900].all()
    assert not stuck[900:].any()


def test_an_alarm_ends_where_the_relation_had_settled_before_it():
    def log(seed, shift):
        rng = np.random.default_rng(seed)
        flow = rng.normal(size=3000)
        return pd.DataFrame({"flow": flow, "head": 10 * flow**2 + rng.normal(shift, 1, 3000)})

    found, later = fit(log(0, 0)), log(1, 0.9)
    passing = np.isin(later.index % 300, range(200, 240))
    later.loc[passing, "head"] += 1.8
    alarm = found.run(later).alarm
    assert alarm[239::300].all()
    assert alarm[later.index % 300 < 200].mean() < 0.06


def test_a_dead_sensor_that_widens_a_relation_does_not_move_the_blame():
    plant = LinearModel(
        A=[[0.9, 0.1, 0], [0, 0.8, 0], [0, 0.1, 0.9]], Bu=[[0], [0.2], [0]], C=np.eye(3), dt=1,
        noise={"R": [4e-4] * 3},
    )  # fmt: skip
    found = fit(simulate(plant, 3000, seed=1)[["u1", "y1", "y2", "y3"]])
    later = simulate(plant, 800, seed=5).assign(y3=np.nan)
    later.loc[300:, "y1"] += 1
    assert np.mean([names[:1] == ("y1",) for names in found.run(later).diagnosis[400:]]) > 0.9
