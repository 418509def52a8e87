"""`run`, `step` and exported code share their kernels, so those are checked against formulas."""

from dataclasses import replace

import hand_made
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from exported import assert_exports_agree

import polydiag
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, Hypothesis, Ranking, ResidualTest
from polydiag.diagnosis.generators import LinearFilter, WindowFilter

NAMES = tuple("abcd")


def passing_on(decision, faults=("f",)):
    """A diagnoser whose residuals are its signals."""
    same = WindowFilter(NAMES, tuple("pqrs"), np.eye(4)[:, None], np.zeros(4))
    return Diagnoser(NAMES, faults, None, [same], decision, "by_hand")


@pytest.mark.parametrize("rule", [None, "cusum", "1-of-1", "1-of-4", "3-of-5", "40-of-40"])
def test_statistics_and_rules(rule):
    rows = np.random.default_rng(0).normal(size=(400, 4)).round(1)  # with many ties
    tests = ResidualTest("one"), ResidualTest("signed", 1, 1, True), ResidualTest("norm", 1, 3)
    center, scale, limits = [0, 0.5, 0, 1], [1, 2, 3, 0.5], np.array([1.5, 0.4, 4])
    decision = Decision(tests, np.ones((3, 1)), center, scale, limits, rule, [0.8, 0, 2])
    z = (rows - center) / scale
    expected = np.c_[abs(z[:, 0]), z[:, 1], np.linalg.norm(z[:, 1:], axis=1)]
    np.testing.assert_allclose(decision.statistics(rows, np.ones(rows.shape, bool)), expected)
    if rule == "cusum":
        total = 0
        for row in expected:
            row[:] = total = np.clip(total + row - decision.drift, 0, 2 * limits)
    elif rule:
        k, n = decision.rule.k, decision.rule.n
        padded = np.vstack([np.zeros((n - 1, 3)), expected])
        expected = np.array([np.sort(padded[at : at + n], axis=0)[-k] for at in range(400)])
    result = passing_on(decision).run(rows)
    np.testing.assert_allclose(result.statistics, expected, atol=1e-12)
    np.testing.assert_array_equal(result.alarm, (result.statistics > limits).any(axis=1))


@pytest.mark.parametrize("weights", [[1, 3], [0, 2], [2]])
def test_tests_widen_outside_the_coverage_wherever_they_run(weights, tmp_path):
    rows, count = np.random.default_rng(3).normal(size=(200, 4)), len(weights)
    rows[50, 0] = np.nan
    tests, widest = [ResidualTest(name, at) for at, name in enumerate(NAMES)], [1, 1.5, 2, 3]
    widening = {"widest": widest, "excursion_weights": weights, "fade": 0.8}
    decision = Decision(tests, np.ones((4, 1)), thresholds=np.ones(4), **widening)
    coverage = WindowFilter(NAMES, NAMES[:count], 0.6 * np.eye(4)[:count, None], np.zeros(4))
    made = replace(passing_on(decision), coverage=coverage)
    diagnoser = polydiag.load_diagnoser(polydiag.save(made, tmp_path / "d.json"))
    excursion, expected = 0, []
    for row in np.where(np.isnan(rows).any(axis=1)[:, None], 0, rows):
        excursion = min(max(0.8 * excursion, *(weights * (0.6 * abs(row[:count]) - 1))), 2)
        expected.append(abs(row) / np.minimum(1 + excursion, widest))
    log, monitor = pd.DataFrame(rows, columns=NAMES), diagnoser.stream()
    np.testing.assert_allclose(diagnoser.run(log).statistics, expected)
    assert [monitor.step(row).alarm for row in rows] == (np.max(expected, axis=1) > 1).tolist()
    assert_exports_agree(diagnoser, log, tmp_path)
    with pytest.raises(polydiag.PolydiagError, match="excursion_weights"):
        replace(made, decision=replace(decision, excursion_weights=[1, 1, 1])).run(log)


def test_faults_are_ranked_by_their_costs():
    rng, faults = np.random.default_rng(1), tuple("vwxyz")
    hypotheses = [
        Hypothesis(j, rng.normal(size=(2, 4)), *rng.random(1), rng.normal(size=2), [1, 3], limit)
        for j in range(5)
        for limit in (5, 40)
    ]
    signature, gains = rng.random((4, 5)) < 0.8, rng.normal(size=(5, 4))
    tests = [ResidualTest(name, at) for at, name in enumerate(NAMES)]
    ranking = Ranking(hypotheses, 0.3, 0.5, gains)
    decision = Decision(tests, signature, thresholds=np.ones(4), ranking=ranking)
    rows = rng.normal(size=(300, 4))
    result = passing_on(decision, faults).run(rows)
    for z, named, size in zip(rows, result.diagnosis, result.fault_size, strict=True):
        costs = {}
        for h in hypotheses if (abs(z) > 1).any() else ():
            misfit = h.weights @ (h.matrix @ z - h.center) ** 2 + 0.3 * z @ z
            if signature[abs(z) > 1, h.fault].all() and misfit <= h.limit + 0.5 * z @ z:
                costs[h.fault] = min(costs.get(h.fault, np.inf), misfit + h.offset)
        order = sorted(costs, key=costs.get)
        assert named == tuple(faults[j] for j in order)
        np.testing.assert_allclose(size, gains[order[0]] @ z if order else np.nan)
    assert result.diagnosis.nunique() > 20


@pytest.mark.parametrize("order", [2, 7])
def test_a_filter_is_the_same_by_its_kernel_by_matrix_products_and_by_scipy(order):
    rng = np.random.default_rng(order)
    A = 0.8 * np.linalg.qr(rng.normal(size=(order, order)))[0]
    system = A, *(rng.normal(size=shape) for shape in [(order, 4), (2, order), (2, 4)])
    generator, rows = LinearFilter(NAMES, ["p", "q"], *system, np.ones(4), 1), rng.random((3000, 4))
    whole, pieces = generator.start(), generator.start()
    found = [generator.advance(whole, part)[0] for part in np.split(rows, [2900])]
    short = [generator.advance(pieces, part)[0] for part in np.split(rows, 10)]
    np.testing.assert_allclose(np.vstack(found), np.vstack(short), atol=1e-12)
    theirs = scipy.signal.dlsim((*system, 1), rows - 1)[1]
    np.testing.assert_allclose(np.vstack(found)[200:], theirs[200:], atol=1e-12)


def test_a_window_is_not_ready_while_it_holds_a_missing_sample():
    rows = np.random.default_rng(2).normal(size=(60, 4))
    rows[[1, 20, 28, 45], 3] = np.nan
    weights = np.zeros((1, 3, 4))
    weights[0, 0, 0] = 1
    window = WindowFilter(NAMES, ["p"], weights, np.zeros(4))
    state = window.start()
    found = np.vstack([window.advance(state, part)[0] for part in np.split(rows, [30, 31, 33])])
    whole = pd.Series(rows[:, 3]).rolling(3).count() == 3
    np.testing.assert_array_equal(found[:, 0], pd.Series(rows[:, 0]).shift(2).where(whole))


def test_a_set_test_gives_the_distances_of_the_zonotope_algebra():
    model = polydiag.load_model(polydiag.example_path("uncertain_tanks"))
    diagnoser = polydiag.design(model)
    (test, *_), log = diagnoser.generators, polydiag.simulate(model, 200)
    rows = log[list(test.signals)].to_numpy() * np.linspace(1, 3, 200)[:, None]
    windows = np.array([rows[at : at + test.window] for at in range(200 - test.startup)])
    found = test.advance(test.start(), rows)[0][test.startup :, 0]
    np.testing.assert_allclose(found, test.distances(windows), atol=1e-9)


def test_code_for_one_design_gives_the_same_bits(monkeypatch):
    diagnoser, log = hand_made.diagnoser(), polydiag.simulate(hand_made.plant(), 99, faults="f_y1")
    general = diagnoser.run(log).to_frame()
    monkeypatch.setattr("polydiag.programs.kernels._machine._WORTH_FIXING", 1)
    pd.testing.assert_frame_equal(replace(diagnoser).run(log).to_frame(), general, check_exact=True)
