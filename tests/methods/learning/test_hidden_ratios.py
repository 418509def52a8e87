"""A gain error between two signals that gears relate."""

import numpy as np
import pandas as pd
import pytest
from exported import assert_exports_agree

import polydiag

pytestmark = pytest.mark.filterwarnings("error")
GEARS = (100, 62, 40, 32)  # rpm per km/h


def drive(seed, gears=GEARS, rows=2000):
    """The car stands for the last 100 rows of each 500, with its engine idling."""
    rng, row = np.random.default_rng(seed), np.arange(rows)
    rpm = 2200 + 800 * np.sin(row / 7 + seed) + rng.normal(0, 50, rows)
    speed = rpm / np.repeat(rng.choice(gears, rows // 25), 25) * rng.normal(1, 0.004, rows)
    standing = row % 500 >= 400
    idle = rng.normal(800, 10, rows)
    return pd.DataFrame({"speed": speed * ~standing, "rpm": np.where(standing, idle, rpm)})


@pytest.fixture(scope="module")
def car():
    return polydiag.fit(drive(0, rows=3000))


def test_the_gears_are_found_and_told(car):
    (ratio,) = car.details["ratios"]
    assert list(ratio["of"]) == ["speed", "rpm"]
    assert 1 / np.array(ratio["values"]) == pytest.approx(GEARS, rel=0.015)
    assert any("switches among" in note for note in car.notes)


@pytest.mark.parametrize("gain", [0.8, 0.92, 1.15])
def test_a_gain_alarms_through_stops_and_gears_that_hide_it_until_it_ends(car, gain):
    log = drive(1)
    log.loc[500:1499, "speed"] *= gain
    result = car.run(log)
    assert result.alarm[:500].mean() < 0.03
    assert result.alarm[650:1500].all()
    assert result.alarm[1650:].mean() < 0.03
    assert result.diagnosis[950][0] == "speed"


def test_a_higher_gear_than_any_in_training_is_not_a_wrong_ratio(car):
    log = drive(2, gears=(40, 32, 29))
    assert car.run(log).alarm.mean() < 0.05


def test_ratios_are_saved_and_exported(car, tmp_path):
    log = drive(1)[:500]
    log = log.assign(speed=0.9 * log.speed.mask(log.index % 50 == 7))
    polydiag.save(car, tmp_path / "car.json")
    assert polydiag.load_diagnoser(tmp_path / "car.json").run(log).alarm[200:].mean() > 0.95
    assert_exports_agree(car, log, tmp_path)


def test_signals_that_dwell_at_a_few_operating_points_have_no_ratio():
    rng = np.random.default_rng(0)
    level = np.repeat(rng.choice([1.0, 2, 3], 40), 25)
    log = pd.DataFrame({"flow": level, "head": 4 + level**2}) * rng.normal(1, 0.004, (1000, 2))
    assert not polydiag.fit(log).details["ratios"]
