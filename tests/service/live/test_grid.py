"""The rule by which readings become samples."""

import numpy as np
import pytest

from polydiag.service.live.samples import RESTART, Grid, GridRule, Reading, Remark

TRUTH = np.random.default_rng(0).normal(size=(400, 3))
NAN = np.nan


def rows(times, truth=TRUTH):
    return [Reading(dict(enumerate(row)), t, t) for t, row in zip(times, truth, strict=False)]


def apart(times):
    return [r._replace(values={k: v}) for r in rows(times) for k, v in r.values.items()]


def arranged(readings, dt=0.1, held=(False,) * 3):
    grid = Grid(GridRule(dt, 1.0, held))
    outputs = [output for reading in readings for output in grid.add(reading)]
    outputs += grid.flush(final=True)
    kinds = ["restart" if o is RESTART else getattr(o, "kind", None) for o in outputs]
    samples = [o.values for o in outputs if not isinstance(o, Remark) and o is not RESTART]
    return np.array(samples), set(kinds) - {None}


TIMES = 1.7e9 + np.arange(400) / 10


@pytest.mark.parametrize("dt", [0.1, None])
def test_readings_apart_twice_and_out_of_order_give_the_samples(dt):
    random, readings = np.random.default_rng(1), apart(TIMES)
    readings = [r for r in readings for _ in range(1 + (dt is not None and random.random() < 0.1))]
    # Without a grid, a time must first be seen in order.
    delays = [random.uniform(0, 0.4) * (bool(dt) or 0 not in r.values) for r in readings[3:]]
    order = np.argsort([r.seconds + d for r, d in zip(readings[3:], delays, strict=True)])
    samples, kinds = arranged(readings[:3] + [readings[3 + k] for k in order], dt)
    np.testing.assert_array_equal(samples, TRUTH)
    assert kinds <= {"twice"}


def test_the_grid_follows_a_clock_that_drifts_and_jitters():
    times = np.arange(400) * 0.1004 + np.random.default_rng(2).uniform(-0.01, 0.01, 400)
    samples, kinds = arranged(rows(times))
    np.testing.assert_array_equal(samples, TRUTH)
    assert not kinds


def test_a_whole_sample_leaves_at_once_and_a_dead_signal_is_not_waited_for():
    grid = Grid(GridRule(0.1, 1.0, (False,) * 3))
    assert [len([*grid.add(reading)]) for reading in apart(TIMES[:2])] == [0, 0, 1] * 2
    counts = [len([*grid.add(Reading({0: 1.0, 1: 1.0}, t, t))]) for t in TIMES[2:40]]
    assert counts[:11] == [0] * 11 and counts[-10:] == [1] * 10 and sum(counts) == 38


def test_a_reading_that_is_too_late_is_missing_and_a_gap_is_filled_with_nothing():
    readings, truth = apart(np.delete(TIMES, [200, 201])), np.insert(TRUTH, [200, 200], NAN, 0)
    readings.insert(300, readings.pop(151))
    truth[50, 1] = NAN
    samples, kinds = arranged(readings)
    np.testing.assert_array_equal(samples, truth[:400])
    assert kinds == {"late", "gap"}


@pytest.mark.parametrize("wrong", [1e6, -1e6])
def test_one_wrong_time_costs_one_sample(wrong):
    times, truth = TIMES.copy(), TRUTH.copy()
    times[100], truth[100] = times[100] + wrong, NAN
    samples, kinds = arranged(rows(times))
    np.testing.assert_array_equal(samples, truth)
    assert "restart" not in kinds


@pytest.mark.parametrize("leap", [1e6 + 0.05, -5, -1e6])
def test_a_clock_that_is_set_loses_no_sample(leap):
    samples, kinds = arranged(rows(TIMES + leap * (np.arange(400) >= 100)))
    np.testing.assert_array_equal(samples, TRUTH)
    assert "restart" in kinds


def test_a_stretch_sent_again_is_no_new_clock():
    samples, kinds = arranged(rows(TIMES)[:300] + rows(TIMES)[100:])
    np.testing.assert_array_equal(samples, TRUTH)
    assert kinds == {"twice"}


def test_a_faster_source_is_thinned_evenly_with_a_remark():
    samples, kinds = arranged(rows(np.arange(400) / 40, np.c_[(np.arange(400.0),) * 3]))
    assert set(np.diff(samples[1:, 0])) == {4} and kinds == {"crowded"}


def test_a_held_value_stands_until_the_next():
    readings = [r for r in apart(TIMES[:6]) if 2 not in r.values or r.seconds == TIMES[4]]
    samples, _ = arranged([Reading({2: 7.0}, standing=True), *readings], held=(False, False, True))
    assert samples[:, 2].tolist() == [7] * 4 + [TRUTH[4, 2]] * 2


def test_readings_without_times_fall_into_step_at_the_first_pause():
    untimed = [r._replace(seconds=None, arrived=r.seconds) for r in apart(TIMES)]
    np.testing.assert_array_equal(arranged(untimed[1:])[0][1:], TRUTH[1:])
    burst = [reading._replace(arrived=0.0) for reading in untimed]
    np.testing.assert_array_equal(arranged(burst)[0], TRUTH)


@pytest.mark.parametrize("dt", [0.1, None])
def test_any_disorder_leaves_the_grid_small_and_able_to_go_on(dt):
    random, grid = np.random.default_rng(3), Grid(GridRule(dt, 1.0, (False, False, True)))
    for k in range(3000):
        t = k / 10 + random.choice([0, 0, 0, 0.3, 3, 1e3]) * random.normal()
        reading = Reading({int(random.integers(3)): random.normal()}, None if k % 97 == 0 else t, t)
        list(grid.add(reading) if k % 500 else grid.interrupt())
        assert len(grid.pending) + len(grid.strays) < 30
    last = [output for reading in rows(TIMES[:50]) for output in grid.add(reading)][-40:]
    np.testing.assert_array_equal([sample.values for sample in last], TRUTH[10:50])
