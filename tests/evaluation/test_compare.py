from concurrent.futures import ThreadPoolExecutor

import hand_made
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest, norm

import polydiag
from polydiag import PolydiagWarning
from polydiag.evaluation._intervals import median, proportion
from polydiag.evaluation._model_error import simulate_with_error
from polydiag.evaluation._plant import Plant

TIMINGS = ["design_seconds", "microseconds_per_sample"]


@pytest.fixture(scope="module")
def table():
    model = hand_made.plant(fault_sizes={"f_y1": 2, "f_y2": 3})
    return polydiag.compare(model, runs=6, workers=1)  # a busy machine would start processes


def test_every_method_has_figures_or_a_reason(table):
    assert {"kalman", "minimal_basis", "parity_space", "pca"} <= set(table.index[table["applies"]])
    assert table.loc["sequential", "reason"].endswith(
        "kind EquationModel, and this one is of kind LinearModel."
    )
    for method, row in table[table["applies"]].iterrows():
        assert row.false_alarms < 0.02 and (row.false_alarms > 0.005 or method == "kalman")
        assert row.detection_rate_low <= row.detection_rate <= row.detection_rate_high
        assert row.detection_rate > 0.9


def test_curves_and_matrices_are_consistent(table):
    campaign = table.attrs["campaign"]
    for method, curve in campaign["roc"].items():
        row, confusion = table.loc[method], np.array(campaign["confusion"][method])
        points = list(zip(curve["false_alarms"], curve["detection_rate"], strict=True))
        assert (row.false_alarms, row.detection_rate) in points
        np.testing.assert_allclose(confusion.sum(axis=1), 1)
        assert np.trace(confusion) / confusion[:, :-1].sum() == pytest.approx(
            row.isolation_accuracy
        )
        assert campaign["sensitivity"][method][-1] > 3 * row.false_alarms


@pytest.mark.parametrize("kind", ["summary", "rates", "roc", "sensitivity", "confusion"])
def test_pictures(table, kind, tmp_path):
    figure = polydiag.plot(table, tmp_path / "picture.png", kind=kind)
    assert all(axes.has_data() for axes in figure.axes)


def test_detection_matches_theory():
    model = polydiag.LinearModel(Df=[[2]], noise={"R": [1]})
    row = polydiag.compare(model, ["minimal_basis"], runs=30).iloc[0]
    assert row.detection_rate_low < norm.sf(norm.isf(0.005) - 2) < row.detection_rate_high


def test_the_figures_do_not_depend_on_the_workers():
    def figures(**where):
        table = polydiag.compare(hand_made.plant(), ["minimal_basis"], runs=3, **where)
        return table.drop(columns=TIMINGS)

    alone = figures(workers=1)
    pd.testing.assert_frame_equal(alone, figures(workers=2))
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(alone, figures(executor=threads))


def test_a_model_without_faults_is_compared_on_false_alarms():
    model = polydiag.load_model(polydiag.example_path("uncertain_tanks"))
    table = polydiag.compare(model, ["pca", "minimal_basis", "set_membership"], runs=2)
    assert table["applies"].all()
    assert table.loc["set_membership", "false_alarms"] == 0
    assert table["detection_rate"].isna().all()


def test_a_rate_of_events_is_passed_on_and_noted():
    table = polydiag.compare(hand_made.plant(), "minimal_basis", false_alarm="1/day", runs=2)
    assert table["false_alarms"].iloc[0] == 0 and table["detection_rate"].iloc[0] > 0.9
    assert "1/day" in table.attrs["campaign"]["notes"][0]


def test_dead_time_adds_no_model_error_of_its_own():
    def error(gain):
        model = polydiag.LinearModel(Gu=[[gain]], faults="all")
        plant, seed = Plant(model, 1.0, np.ones((9, 1))), np.random.SeedSequence(0)
        return simulate_with_error(plant, 0.01, 200, seed).y1.iloc[-1] / 2 - 1

    assert 0 < abs(error("2*exp(-40*s)/(5*s + 1)")) < 0.03


def test_assumed_noise_is_declared():
    with pytest.warns(PolydiagWarning, match="states no noise"):
        table = polydiag.compare(hand_made.plant(noise=None), ["minimal_basis"], runs=2)
    assert table["applies"].all()


def test_intervals_cover_correlated_counts():
    rng = np.random.default_rng(0)
    bursts = [[(20 * rng.binomial(50, 0.1), 1000) for _ in range(10)] for _ in range(300)]
    covered = [low < 0.1 < high for _, low, high in (proportion([logs]) for logs in bursts)]
    assert 0.9 < np.mean(covered) < 0.99


def test_intervals_for_independent_samples():
    wilson = binomtest(300, 1000).proportion_ci(method="wilson")
    estimate = proportion([[(1, 1)] * 300 + [(0, 1)] * 700])
    assert estimate[1:] == pytest.approx(wilson, abs=1e-3)
    assert median(range(1, 101)) == (50.5, 40, 61)


@pytest.mark.parametrize("samples", [1, 7, 20, 21, 200])
def test_recorded_inputs_are_replayed_without_jumps(samples):
    model = hand_made.plant()
    (name,) = model.inputs
    plant = Plant.driven_by(model, model.dt, {name: np.arange(20.0)})
    for seed in range(10):
        steps = np.diff(plant.log(samples, seed)[name])
        assert (steps == 1).all() if samples <= 20 else (np.abs(steps) <= 1).all()


def test_small_recorded_inputs_show_a_leak_that_random_ones_hide():
    tanks = polydiag.load_model(
        polydiag.example_path("uncertain_tanks"),
        faults=["leak"],
        Bf=[[-1], [0]],
        fault_sizes={"leak": 0.05},
    )
    flows = np.random.default_rng(0).uniform(1e-4, 2e-4, (100, 2))
    hidden, shown = (
        polydiag.compare(tanks, ["set_membership", "pca"], inputs=inputs, runs=4, samples=100)
        for inputs in (None, flows)
    )
    assert (hidden["detection_rate"] < 0.3).all()
    assert (shown["detection_rate"] > 0.9).all()
    assert shown.loc["set_membership", "false_alarms"] == 0
    assert 0.002 < shown.loc["pca", "false_alarms"] < 0.03


@pytest.mark.parametrize(
    ("values", "message"), [([], "no samples"), ([1, 2, np.nan], "missing value at row 3")]
)
def test_unusable_inputs_are_refused(values, message):
    model = hand_made.plant()
    with pytest.raises(polydiag.PolydiagError, match=message):
        polydiag.compare(model, inputs={model.inputs[0]: values})


@pytest.mark.parametrize("kind", [polydiag.LinearModel, polydiag.UncertainModel])
def test_an_unstable_plant_is_held_while_inputs_are_replayed(kind):
    uncertain = kind is polydiag.UncertainModel
    options = {"A": [["1.2 + 0.01*v"]], "varying": ["v"]} if uncertain else {"A": [[1.2]]}
    model = kind(Bu=[[1]], C=[[1]], dt=1, noise={"bound": 0.1}, **options)
    log = Plant.driven_by(model, 1, np.ones((50, 1))).log(2000, 0)
    assert log[list(model.outputs)].abs().max().item() < 100
