import copy
import pickle
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import hand_made
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from exported import assert_same
from hypothesis import given
from hypothesis import strategies as st

from polydiag import PolydiagError, PolydiagWarning, simulate
from polydiag.commissioning._linear_bank import bank_diagnoser
from polydiag.commissioning._request import DesignRequest
from polydiag.diagnosis.generators._window_filter import WindowFilter

MODEL = hand_made.plant()
DIAGNOSERS = {rule: hand_made.diagnoser(rule=rule) for rule in (None, "cusum", "3-of-5")}
PLAIN = DIAGNOSERS[None]
LOG = simulate(MODEL, 400, faults="f_y1")
FIELDS = (
    "residuals",
    "ready",
    "alarm",
    "diagnosis",
    "fault_size",
    "fault_size_error",
    "unfamiliar",
)


def holed():
    log = LOG.copy()
    log.loc[[50, 52, 130, 399], "y2"] = [np.nan, np.inf, 9.9e37, np.nan]
    return log


@given(st.sampled_from(list(DIAGNOSERS)), st.lists(st.integers(0, 400), max_size=6))
def test_chunks_give_the_numbers_of_one_run(rule, cuts):
    log, monitor, edges = holed(), DIAGNOSERS[rule].stream(), [0, *sorted(cuts), 400]
    parts = [monitor.run(log[start:stop]) for start, stop in pairwise(edges)]
    joined = {key: pd.concat([getattr(part, key) for part in parts]) for key in FIELDS}
    assert_same(DIAGNOSERS[rule].run(log), SimpleNamespace(**joined), 1e-12)


@pytest.mark.parametrize("rule", DIAGNOSERS)
@pytest.mark.parametrize("form", [dict, pd.Series, lambda row: [row[k] for k in PLAIN.signals]])
def test_steps_give_the_numbers_of_one_run(rule, form):
    log, monitor = holed(), DIAGNOSERS[rule].stream()
    steps = [monitor.step(form(row)) for row in log.to_dict("records")]
    joined = {key: [getattr(step, key) for step in steps] for key in FIELDS}
    assert_same(DIAGNOSERS[rule].run(log), SimpleNamespace(**joined), 1e-12)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_steps_runs_and_copies_take_turns(copied):
    diagnoser, log = DIAGNOSERS["3-of-5"], holed()
    monitor, whole = diagnoser.stream(), diagnoser.run(log)
    for at in range(0, 400, 40):
        steps = [monitor.step(row) for row in log[at : at + 20].itertuples(index=False)]
        assert [step.diagnosis for step in steps] == whole.diagnosis[at : at + 20].tolist()
        monitor, original = copied(monitor), monitor
        original.step([9, 9, 9])
        rest = slice(at + 20, at + 40)
        np.testing.assert_allclose(monitor.run(log[rest]).statistics, whole.statistics[rest])
    monitor.step([0, 0, 0])
    monitor.reset()
    assert not monitor.step([0, 0, 0]).ready


@pytest.mark.parametrize(
    "stamp", [float, str, lambda t: pd.Timestamp("2024-01-01", tz="CET") + pd.Timedelta(t, "s")]
)
def test_steps_follow_the_clock(stamp):
    log, monitor = LOG.drop(index=[100, 101]).assign(note="text"), PLAIN.stream()
    rows = [row | {"time": stamp(row["time"])} for row in log.to_dict("records")]
    with pytest.warns(PolydiagWarning, match=r"gap.*before row 101"):
        steps, whole = [monitor.step(row) for row in rows], PLAIN.run(log)
    assert_same(whole, SimpleNamespace(**{k: [getattr(s, k) for s in steps] for k in FIELDS}))
    with pytest.raises(PolydiagError, match="repeats at row 399"):
        monitor.step(rows[-1])
    with pytest.raises(PolydiagError, match="'u1' holds 'off'"):
        monitor.step({"y1": 0, "y2": None, "u1": "off"})
    slow = PLAIN.stream()
    with pytest.raises(PolydiagError, match=r"typically 0\.11 s"):
        for k in range(9):
            slow.step(rows[k] | {"time": stamp(0.11 * k)})


def test_a_result_is_the_same_whatever_is_asked_of_it_first():
    first, second = (DIAGNOSERS["cusum"].run(holed()) for _ in range(2))
    assert any(second.diagnosis) and not first.residual_ready.all(axis=None)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(first)).to_frame(), second.to_frame())


def test_a_far_initial_state_leaves_no_trace():
    near, far = (PLAIN.run(simulate(MODEL, 100, initial={"x1": x})) for x in (0, 1e7))
    assert far.ready.tolist() == [False] * PLAIN.startup + [True] * (100 - PLAIN.startup)
    np.testing.assert_allclose(far.residuals, near.residuals, atol=1e-6)


def test_the_operating_point_is_taken_off():
    shifted = hand_made.plant(operating_point={"u1": 3, "y1": -70, "y2": 900})
    result = hand_made.diagnoser(shifted).run(simulate(shifted, 400, faults="f_y1"))
    assert_same(PLAIN.run(LOG), result)


def test_a_missing_sample_clears_ready_for_a_while_only():
    result, whole = PLAIN.run(holed()), PLAIN.run(LOG)
    assert not result.ready[130 : 131 + PLAIN.startup].any()
    assert result.ready[131 + PLAIN.startup : 399].all()
    assert not (result.alarm & ~result.ready).any()
    np.testing.assert_allclose(result.residuals[220:399], whole.residuals[220:399], atol=1e-9)


def test_a_gap_in_time_is_a_missing_sample():
    with pytest.warns(PolydiagWarning, match=r"gap.*before row 101"):
        result = PLAIN.run(LOG.drop(index=[100, 101]))
    marked = LOG.copy()
    marked.loc[[100, 101], "u1"] = np.nan
    pd.testing.assert_frame_equal(result.to_frame(), PLAIN.run(marked).to_frame().drop([100, 101]))


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (LOG.time * 2, "time step is typically 0.2 s"),
        (LOG.time * 1.02, "time step is typically 0.102 s"),
        (LOG.time / 10, "time step is 0.01 s"),
        (LOG.time.where(LOG.index != 7, LOG.time[6]), "repeats at row 8"),
        (LOG.time.where(LOG.index != 7, 0), "backwards at row 8"),
        (LOG.time.where(LOG.index != 7), "missing in row 8"),
        (pd.Timestamp("2024-01-01") + pd.to_timedelta(LOG.index, "s"), "typically 1 s"),
    ],
)
def test_a_wrong_clock_is_refused(time, message):
    with pytest.raises(PolydiagError, match=message):
        PLAIN.run(LOG.assign(time=time))


def test_jitter_and_timestamps_are_accepted():
    jittered = LOG.time + np.random.default_rng(0).uniform(-0.02, 0.02, len(LOG))
    stamps = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(jittered, "s")
    for log in (LOG.assign(time=jittered), LOG.drop(columns="time").set_index(stamps)):
        assert_same(PLAIN.run(LOG), PLAIN.run(log))


def test_columns_are_matched_by_name():
    renamed = {" Y2": LOG.y2.tolist(), "T": LOG.y1, "u1": LOG.u1, "y1": LOG.y1.to_numpy()}
    assert_same(PLAIN.run(LOG), PLAIN.run(renamed))
    with pytest.raises(PolydiagError, match=r"missing a column for 'y2'. Did you mean 'y_2'"):
        PLAIN.run(LOG.rename(columns={"y2": "y_2"}))
    with pytest.raises(PolydiagError, match="'u1' holds 'off' in row 4"):
        PLAIN.run(LOG.assign(u1=LOG.u1.astype(object).where(LOG.index != 3, "off")))


def test_without_noise_there_are_residuals_but_no_alarms():
    result = hand_made.diagnoser(hand_made.plant(noise=None)).run(LOG)
    pd.testing.assert_frame_equal(result.residuals, PLAIN.run(LOG).residuals)
    with pytest.raises(PolydiagError, match=r"noise.*normal"):
        _ = result.alarm


@pytest.mark.parametrize("fault", MODEL.faults)
def test_a_fault_is_named_and_sized(fault):
    result = PLAIN.run(simulate(MODEL, 600, faults={fault: np.repeat([0, -4], 300)}))
    (episode,) = result.episodes(bridge=2, shortest=10).to_dict("records")
    assert (episode["fault"], round(episode["start"])) == (fault, 30)
    assert result.fault_size[350:].median() == pytest.approx(-4, rel=0.03)


def test_an_episode_lists_the_faults_that_look_the_same():
    twins = hand_made.plant(faults=["a", "b", "c"], Df=[[1, 1, 0], [0, 0, 1]])
    filters, signature = hand_made.filters(twins), [[1, 1, 0], [0, 0, 1], [1, 1, 1]]
    diagnoser = bank_diagnoser(twins, DesignRequest(0.1), filters, signature, "by_hand")
    (episode,) = diagnoser.run(simulate(twins, faults={"b": 9})).episodes().to_dict("records")
    assert (episode["fault"], episode["not_ruled_out"]) == ("a", ["b"])


def test_two_faults_at_once_are_unknown():
    result = PLAIN.run(simulate(MODEL, 100, faults={"f_u1": 5, "f_y1": 5}))
    assert result.unknown[20:].all()
    assert set(result.diagnosis[20:]) == {()}


@pytest.mark.parametrize("residuals", [1, 5])
def test_other_libraries_get_the_same_filter(residuals):
    weights = np.random.default_rng(0).standard_normal((residuals, 4, 3))
    window = WindowFilter(PLAIN.signals, list("abcde")[:residuals], weights, np.zeros(3))
    values = LOG[list(PLAIN.signals)].to_numpy()
    theirs = scipy.signal.dlsim((*window.state_space(), 1), values)[1]
    np.testing.assert_allclose(
        window.advance(window.start(), values)[0][3:], theirs[3:], atol=1e-12
    )
    ours = PLAIN.run(LOG).residuals[100:]
    np.testing.assert_allclose(PLAIN.to_scipy().output(values, None)[1][100:], ours, atol=1e-9)
    system = PLAIN.to_control()
    assert (system.dt, system.input_labels) == (0.1, list(PLAIN.signals))


def test_an_unstable_filter_is_refused():
    with pytest.raises(PolydiagError, match="not stable"):
        replace(PLAIN.generators[0], A=[[1.0]])
