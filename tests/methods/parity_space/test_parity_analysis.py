"""The off-line analysis, against recomputed figures of the paper and against random draws."""

import json

import numpy as np
import pytest
from scipy import stats

import polydiag
from polydiag import LinearModel, PolydiagError
from polydiag.methods.stochastic import analyze_parity_space

F16 = polydiag.load_model(polydiag.example_path("f16"))
UNIT = dict.fromkeys(F16.faults, 1)
TABLE_1 = UNIT | {"f1": 0.5, "f2": 0.1}


def test_f16_vectors_threshold_and_isolation():
    found = analyze_parity_space(F16, window=3, false_alarm=0.05, sizes=TABLE_1, signed=True)
    assert found.dimension == 4
    assert found.threshold == pytest.approx(9.488, abs=1e-3)
    np.testing.assert_allclose(found.norms, [9.5903, 9.0125, 6.5409, 0, 4.8617, 9.9553], atol=1e-4)
    np.testing.assert_allclose(found.isolation, [1, 0.569, 1, 0, 0.537, 0.989], atol=0.002)


def test_f16_matrix_is_near_the_printed_one():
    P = analyze_parity_space(F16, window=3, sizes=UNIT).pairwise_misdiagnosis
    assert (P.loc["f2", "f5"], P.loc["f5", "f6"]) == pytest.approx((0.4104, 0.0518), abs=1e-4)
    np.testing.assert_allclose(np.diag(P), [1, 0.598, 0.9999, 0, 0.5415, 0.9436], atol=0.011)


def test_the_pairwise_diagonal_goes_negative_for_weak_faults_and_the_exact_one_does_not():
    found = analyze_parity_space(F16, window=3, sizes=dict.fromkeys(F16.faults, 0.002))
    assert np.diag(found.pairwise_misdiagnosis).min() < 0
    assert (found.misdiagnosis >= found.alarm_and_diagnosis).all(axis=None)
    np.testing.assert_allclose(found.misdiagnosis.sum(), 1)


@pytest.mark.parametrize("window", [3, 6])
def test_exact_probabilities_agree_with_random_draws(window):
    found = analyze_parity_space(F16, window=window, sizes=TABLE_1 | {"f3": -0.2, "f5": 0.4})
    vectors = found.fault_vectors.to_numpy()
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-30)
    noise = np.random.default_rng(0).standard_normal((60_000, found.dimension))
    for fault, vector in zip(found.faults, vectors, strict=True):
        r = vector + noise
        alarm = (r**2).sum(axis=1) > found.threshold
        counts = np.bincount(np.abs(r @ units.T).argmax(axis=1), alarm, 6)
        np.testing.assert_allclose(found.alarm_and_diagnosis[fault], counts / len(r), atol=0.008)
        assert found.detection_probability()[fault] == pytest.approx(alarm.mean(), abs=0.008)


def test_detection_against_size_and_the_smallest_detectable_fault():
    found = analyze_parity_space(F16, window=4, sizes=UNIT)
    curve = found.detection_probability([0, 0.3, -0.3])["f5"]
    expected = stats.ncx2.sf(found.threshold, found.dimension, (0.3 * found.norms["f5"]) ** 2)
    np.testing.assert_allclose(curve, [0.01, expected, expected])
    smallest = found.smallest_detectable(0.8)
    assert found.detection_probability(smallest["f3"])["f3"] == pytest.approx(0.8)
    assert smallest["f4"] == np.inf
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["window"] == 4


def test_the_chosen_window_separates_f2_from_f5_and_a_shorter_one_does_not():
    found = analyze_parity_space(F16, sizes=TABLE_1)
    assert found.isolation.drop("f4").min() > 0.99
    assert analyze_parity_space(F16, window=found.window - 1, sizes=TABLE_1).isolation["f5"] < 0.99


def test_the_altitude_fault_shows_only_while_it_changes():
    assert analyze_parity_space(F16, profile=[2, 2, 2]).norms["f4"] == 0
    assert analyze_parity_space(F16, profile={"f4": [0, 0, 1]}).norms["f4"] > 10


def test_faults_that_look_alike_share_the_diagnosis():
    model = LinearModel(A=[[0.5]], C=[[1], [1]], Df=[[1, -2], [0, 0]], dt=1, noise={"R": 1e-4})
    np.testing.assert_allclose(analyze_parity_space(model, window=2).misdiagnosis, 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 1}, "at least 2"),
        ({"window": 2.5}, "whole number"),
        ({"window": 10**6}, "limit"),
        ({"false_alarm": 5}, "between 0 and 1"),
        ({"sizes": {"f7": 1}}, "f7"),
        ({"decouple": ["u1"]}, "u1"),
        ({"decouple": ["f4", "f5", "f6"]}, "no parity relation free of"),
        ({"profile": "any"}, "one shape"),
        ({"profile": [1, 2], "window": 3}, "2 values"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PolydiagError, match=message):
        analyze_parity_space(F16, **options)


def test_probabilities_need_noise():
    with pytest.raises(PolydiagError, match=r"noise\.R"):
        analyze_parity_space(F16.replace(noise={}))
