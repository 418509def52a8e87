"""False events per time. The plants step by 0.1 s, so "2/hour" is one in 18,000 samples."""

from functools import partial

import hand_made
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import polydiag
from polydiag import Cusum, PolydiagError, PolydiagWarning, simulate
from polydiag._support.errors import collecting
from polydiag.commissioning.thresholds import _stand_ins, checked_rate, cross_validated
from polydiag.diagnosis.decision import Decision, one_test_each

MODEL = hand_made.plant()
design = partial(polydiag.design, evidence=False, fit_model=False)
SAMPLES, EXPECTED = 540_000, 30


@pytest.fixture(autouse=True)
def short_stand_ins(monkeypatch):
    monkeypatch.setattr(_stand_ins, "_MOST_SAMPLES", 3e5)


def coloured(samples, seed):
    """The plant at rest, with noise that its model does not have."""
    white = np.random.default_rng(seed).standard_normal((samples, 2))
    y1, y2 = lfilter([0.1], [1, -0.8], white, axis=0).T
    return pd.DataFrame({"time": 0.1 * np.arange(samples), "y1": y1, "y2": y2, "u1": 0.0})


def as_designed(method, normal=None, **options):
    return design(MODEL, method, false_alarm="2/hour", normal=normal, **options)


@pytest.mark.parametrize(
    ("method", "rule"),
    [("minimal_basis", None), ("minimal_basis", "instant"), ("parity_space", None)]
)  # fmt: skip
def test_the_rate_holds_under_the_models_noise(method, rule):
    diagnoser = as_designed(method, rule=rule)
    assert (diagnoser.decision.rule is None) == (rule == "instant")
    assert "false events at 2/hour" in str(diagnoser)
    events = diagnoser.run(simulate(MODEL, SAMPLES, seed=1)).events()
    assert EXPECTED / 2 <= len(events) <= 2 * EXPECTED


@pytest.mark.parametrize("how", ["design", "calibrate"])
def test_the_rate_holds_in_coloured_noise(how):
    normal = coloured(60_000, 1)
    if how == "design":
        diagnoser = design(MODEL, "minimal_basis", false_alarm="2/hour", normal=normal)
    else:
        diagnoser = hand_made.diagnoser().calibrate(normal, "2/hour")
        assert not diagnoser.calibrate(normal, 0.01).decision.event_rate
    assert EXPECTED / 2 <= len(diagnoser.run(coloured(SAMPLES, 2)).events()) <= 2 * EXPECTED


def test_the_rule_suits_the_size_of_the_faults():
    def designed(size, **options):
        model = hand_made.plant(fault_sizes=dict.fromkeys(MODEL.faults, size))
        return design(model, "minimal_basis", false_alarm="1/day", **options)

    faint, strong = designed(0.2), designed(20)
    assert isinstance(faint.decision.rule, Cusum)
    assert faint.decision.rule.allowance < strong.decision.rule.allowance
    log = simulate(MODEL, 4000, faults={"f_y1": polydiag.Fault(0.2, start=1000)})
    (start,) = faint.run(log).events()["start"]
    assert 100 <= start < 106
    assert not designed(0.2, rule="instant").run(log).alarm[:1060].any()


def test_a_short_log_is_pointed_out():
    with pytest.warns(PolydiagWarning, match=r"too short .* 1/week: it has 3.3 minutes"):
        hand_made.diagnoser().calibrate(coloured(2000, 1), "1/week")


def test_spikes_in_the_log_do_not_become_events():
    def spiky(samples, seed):
        log = coloured(samples, seed)
        log.loc[::500, "y1"] += 3
        return log

    with collecting():
        diagnoser = hand_made.diagnoser().calibrate(spiky(10_000, 1), "1/day")
    assert len(diagnoser.run(spiky(100_000, 2)).events()) <= 1


def two_tests(residuals, ready):
    decision = Decision(one_test_each(["a", "b"]), np.eye(2, dtype=bool))
    rate = checked_rate("1/hour", 0.1, "instant")
    with pytest.warns(PolydiagWarning):
        found = cross_validated(decision, [(residuals * ready, ready)], rate)
    return found.thresholds * found.scale


def test_peaks_count_though_another_test_is_not_ready():
    residuals = np.random.default_rng(0).standard_normal((4000, 2))
    ready = np.ones(residuals.shape, dtype=bool)
    ready[1000:1100, 1], residuals[1050, 0] = False, 12
    assert two_tests(residuals, ready)[0] > 12


def test_plain_peaks_in_one_test_make_faint_ones_in_another_count():
    residuals = np.random.default_rng(0).standard_normal((4000, 2))
    ready = np.ones(residuals.shape, dtype=bool)
    residuals[250::500, 1] = 4.4
    alone = two_tests(residuals, ready)[1]
    residuals[250::500, 0] = 9
    assert two_tests(residuals, ready)[1] > 1.1 * alone


def test_a_rate_in_time_needs_the_sample_time():
    model = polydiag.LinearModel(A=[[-1]], Bu=[[1]], C=[[1], [1]], faults="all")
    with pytest.raises(PolydiagError, match="sample time"):
        design(model, false_alarm="1/day")


@pytest.mark.parametrize("logged", [True, False])
def test_a_kalman_bank_holds_the_rate_from_both_sides(logged):
    make = coloured if logged else lambda samples, seed: simulate(MODEL, samples, seed=seed)
    normal = make(4000, 1) if logged else None
    diagnoser = polydiag.design(MODEL, "kalman", false_alarm="6/hour", normal=normal)
    assert diagnoser.decision.rule is None
    assert 24 <= len(diagnoser.run(make(288_000, 2)).events()) <= 96


@pytest.mark.parametrize(
    ("rate", "spike", "cause"), [("1/week", 0, "too short"), ("6/hour", 3, "")]
)
def test_a_kalman_bank_waits_out_spikes_that_its_log_shows_or_may_hide(rate, spike, cause):
    def spiky(samples, seed, size):
        log = coloured(samples, seed)
        log.loc[250::500, "y1"] += size
        return log

    with collecting() as warnings:
        diagnoser = polydiag.design(MODEL, "kalman", false_alarm=rate, normal=spiky(4000, 1, spike))
    assert not cause or any(cause in str(warning) for warning in warnings)
    assert len(diagnoser.run(spiky(20_000, 2, 3)).events()) <= (0 if cause else 8)
