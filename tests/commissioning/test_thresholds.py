import hand_made
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal, norm

from polydiag import Cusum, Persistence, PolydiagError, PolydiagWarning, simulate
from polydiag.commissioning._linear_bank import bank_diagnoser
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.thresholds import from_noise, upper_quantile
from polydiag.diagnosis.decision._decision import Decision, one_test_each
from polydiag.diagnosis.decision._rules import indicators, initial_memory, read_rule

MODEL = hand_made.plant()
FRESH = simulate(MODEL, 400_000, seed=1)


@pytest.mark.parametrize("rule", [None, "cusum", "3-of-5"])
@pytest.mark.parametrize("from_log", [False, True])
def test_the_false_alarm_rate_is_the_one_asked_for(rule, from_log):
    normal = simulate(MODEL, 100_000, seed=2) if from_log else None
    diagnoser = hand_made.diagnoser(false_alarm=0.02, normal=normal, rule=rule)
    assert diagnoser.run(FRESH).alarm.mean() == pytest.approx(0.02, rel=0.15)


def test_the_rate_holds_from_the_first_ready_sample():
    diagnoser = hand_made.diagnoser(false_alarm=0.05)
    log = FRESH[:100_000].copy()
    log.loc[:: diagnoser.startup + 4, "y1"] = np.nan
    result = diagnoser.run(log)
    assert result.alarm[result.ready].mean() == pytest.approx(0.05, rel=0.2)


def test_bounded_noise_gives_thresholds_too():
    model = hand_made.plant(noise={"bound": [0.1, 0.3]})
    alarm = hand_made.diagnoser(model).run(simulate(model, 200_000)).alarm
    assert alarm.mean() == pytest.approx(0.01, rel=0.12)


def test_thresholds_can_be_set_again_from_a_log():
    bare = hand_made.diagnoser(hand_made.plant(noise=None))
    calibrated = bare.calibrate(simulate(MODEL, 50_000, seed=3), 0.05, rule="2-of-3")
    assert calibrated.run(FRESH).alarm.mean() == pytest.approx(0.05, rel=0.12)


def test_cusum_sees_a_fault_that_single_samples_miss():
    log = simulate(MODEL, 5000, faults={"f_u1": 0.1})
    instant, summed = (hand_made.diagnoser(rule=r).run(log).alarm.mean() for r in (None, "cusum"))
    assert instant < 0.5 < 0.85 < summed


@pytest.mark.parametrize("correlation", [0, 0.6, 0.999])
def test_gaussian_thresholds_against_quadrature(correlation):
    matrix = np.array([[1, correlation], [correlation, 1]])
    decision = Decision(one_test_each("ab"), np.ones((2, 0)))
    level, _ = from_noise(decision, np.linalg.cholesky(matrix)[None], 0.01).thresholds
    inside = multivariate_normal(cov=matrix).cdf([level] * 2, lower_limit=[-level] * 2)
    assert 1 - inside == pytest.approx(0.01, rel=0.02)


def test_an_extrapolated_quantile_errs_on_the_safe_side():
    samples = np.abs(np.random.default_rng(0).standard_normal((200, 300)))
    rates = [2 * norm.sf(upper_quantile(values, 1e-3)) for values in samples]
    assert 1e-4 < np.median(rates) < 1e-3


def test_poor_logs_are_pointed_out():
    with pytest.warns(PolydiagWarning, match="too short"):
        hand_made.diagnoser(normal=FRESH[:100])
    with pytest.raises(PolydiagError, match="usable samples"):
        hand_made.diagnoser(normal=FRESH[:10])
    with pytest.warns(PolydiagWarning, match="rounding level"):
        exact = hand_made.diagnoser(normal=simulate(MODEL, noise=False))
    assert not exact.run(simulate(MODEL, noise=False, seed=5)).alarm.any()


def test_a_filter_that_does_not_decouple_is_caught():
    filters, request = hand_made.filters(MODEL), DesignRequest(0.1)
    with pytest.warns(PolydiagWarning, match="leaks"):
        bank_diagnoser(hand_made.plant(A=[[0.90001]]), request, filters, hand_made.SIGNATURE, "")
    with pytest.warns(PolydiagWarning, match="leaks"):
        bank_diagnoser(MODEL, request, filters, np.eye(3), "")


@given(st.integers(0, 999), st.integers(1, 200), st.integers(1, 6), st.integers(0, 4))
def test_rules_against_plain_loops(seed, samples, k, spare):
    rng = np.random.default_rng(seed)
    ready = rng.random((samples, 1)) > 0.05
    statistics = 3 * rng.random((samples, 1)) * ready

    def followed(rule):
        return indicators(rule, initial_memory(rule, 1), statistics, ready, 1.3, np.array([4.0]))

    total, sums = 0.0, []
    for value, able in zip(statistics[:, 0], ready[:, 0], strict=True):
        total = min(max(total + value - 1.3, 0), 4) * able
        sums.append(total)
    np.testing.assert_allclose(followed(Cusum())[:, 0], sums, atol=1e-12)
    counts = np.convolve(statistics[:, 0] > 1.5, np.ones(k + spare))[:samples]
    np.testing.assert_array_equal(followed(Persistence(k, k + spare))[:, 0] > 1.5, counts >= k)


def test_rules_by_name():
    for rule in (Cusum(1e-5), Persistence(2, 7)):
        assert read_rule(str(rule)) == rule
    for wrong in ("5-of-3", "often", 3):
        with pytest.raises(PolydiagError):
            read_rule(wrong)
