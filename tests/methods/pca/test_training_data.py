"""The forms that training data may take, and the sums that are kept of them."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest

import polydiag
from polydiag import PolydiagError
from polydiag.methods.pca._moments import moments_of
from polydiag.methods.pca._summary import look_ahead, summarize

pytestmark = pytest.mark.filterwarnings("error")
fit = partial(polydiag.fit, method="pca")


def noise(samples, signals=3, seed=0):
    return np.random.default_rng(seed).standard_normal((samples, signals))


def frame(samples=1000, **extra):
    return pd.DataFrame(noise(samples), columns=list("abc")).assign(**extra)


def complete_windows(rows, window):
    stacked = np.array([rows[at : at + window].ravel() for at in range(len(rows) - window + 1)])
    return stacked[~np.isnan(stacked).any(axis=1)]


@pytest.mark.parametrize("window", [1, 2, 5])
@pytest.mark.parametrize("gaps", [0, 2, 100])
def test_moments_equal_those_of_the_stacked_windows(window, gaps):
    rows = noise(1500)
    rows[np.random.default_rng(gaps).integers(0, 1500, gaps)] = np.nan
    found, stacked = moments_of(rows, window), complete_windows(rows, window)
    assert found.count == len(stacked)
    np.testing.assert_allclose(found.mean, stacked.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(found.covariance, np.cov(stacked.T), atol=1e-12)


def test_a_fold_shares_no_sample_with_its_held_out_block():
    rows = noise(400)
    summary = summarize(*look_ahead(iter([rows])), 4)
    others, _ = list(summary.folds())[3]
    rows[117:160] = np.nan  # the samples of the windows that end in rows 120 to 159
    np.testing.assert_allclose(others.covariance, np.cov(complete_windows(rows, 4).T), atol=1e-12)


@pytest.mark.parametrize(("samples", "size"), [(900, 7), (130_000, 9999)])
def test_every_form_and_cut_gives_the_same_diagnoser(samples, size):
    values = noise(samples)
    table = pd.DataFrame(values)

    def chunks():
        return (values[at : at + size] for at in range(0, samples, size))

    slices = [table[at : at + size] for at in range(0, samples, size)]
    expected = fit(values, window=3).run(values[:50]).statistics
    for form in (table, dict(table.items()), chunks, chunks(), slices):
        np.testing.assert_allclose(fit(form, window=3).run(table[:50]).statistics, expected, 1e-9)


def test_no_window_spans_a_gap_or_two_logs():
    def samples(data):
        return fit(data, window=3).details["samples"]

    log = frame(time=np.arange(1000) / 10)
    assert samples(log) == 998
    assert samples([noise(500), noise(500, seed=1)]) == 996
    assert samples(pd.concat([log, log])) == 1996
    assert samples(log.drop(range(400, 410))) == 986
    assert samples(log.assign(a=log.a.mask(log.index.isin([100, 500, 501]), np.inf))) == 991


def test_the_users_array_is_left_as_it_was():
    values = noise(1000, 6)
    values[500, 2] = np.nan
    before = values.copy()
    fit(values).run(values)
    np.testing.assert_array_equal(values, before)


def test_memory_does_not_grow_with_the_log():
    def peak(chunks):
        tracemalloc.start()
        fit(noise(10_000, 8, seed) for seed in range(chunks))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(60) < 1.2 * peak(10)


def test_times_labels_and_text_are_left_out_and_named():
    stamps = pd.date_range("2020-01-01", periods=1000, freq="min")
    extra = {"when": stamps, "epoch_ms": 1.6e12 + 6e4 * np.arange(1000), "Unnamed: 0": range(1000)}
    log = frame(anomaly=0.0, isFaulty=False, operator="day shift", spare=np.nan, **extra)
    log["seconds"] = np.arange(1000) // 10
    diagnoser = fit(log)
    assert diagnoser.signals == ("a", "b", "c")
    assert all(repr(name) in " ".join(diagnoser.notes) for name in log.columns[3:])
    assert fit(log, signals=["b", "anomaly"]).signals == ("b", "anomaly")


def test_a_name_alone_rules_nothing_out():
    names = ["T", "target", "fault_current", "response time", "time"]
    assert fit(pd.DataFrame(noise(500, 5), columns=names)).signals == tuple(names)


def test_uneven_steps_are_no_gaps_and_even_ones_are_kept_to():
    steps = 1 + (np.random.default_rng(0).random(1000) < 0.05)
    log = frame(
        datetime=(pd.Timestamp("2020-01-01") + pd.to_timedelta(steps.cumsum(), "s")).astype(str)
    )
    assert fit(log[:400], window=3).run(log).ready[2:].all()
    with pytest.raises(PolydiagError, match="time step"):
        fit(frame(time=np.arange(1000) / 10), window=3).run(frame(time=np.arange(1000)))


@pytest.mark.parametrize(
    ("normal", "options", "message"),
    [
        ("log.csv", {}, "read_log"),
        (None, {}, "not a log"),
        (iter([]), {}, "no samples"),
        (np.zeros((5, 5, 5)), {}, "shape"),
        ({"who": ["x"] * 99}, {}, "no signal"),
        ({"a": np.ones(100), "b": np.ones(90)}, {}, "differ in length"),
        (frame(d=["1.5"] * 999 + ["Bad"]), {}, "'Bad' in row 1000"),
        (frame(d=[1.0] + [np.nan] * 999), {}, "too short"),
        ([frame(), frame().drop(columns="b")], {}, "missing a column for 'b'"),
        (noise(3, 2500), {}, "limit"),
        (frame(), {"signals": ["aa"]}, "Did you mean 'a'"),
        (frame(), {"window": 0}, "whole number"),
        (frame(), {"window": 2, "residuals": 7}, "room"),
        (frame(), {"false_alarm": 1}, "between 0 and 1"),
        (frame(), {"drift": "no"}, "True or False"),
        (frame(), {"faulty": [frame()]}, "must map"),
        (frame(), {"faulty": {"leak": frame()[:2]}, "window": 3}, "fault 'leak'"),
    ],
)
def test_refusals(normal, options, message):
    with pytest.raises(PolydiagError, match=message):
        fit(normal, **options)
