"""float32 code against the float64 design, where single precision is at its worst."""

from dataclasses import replace

import hand_made
import numpy as np
import pytest
from exported import run_c

import polydiag
from polydiag import PolydiagError, PolydiagWarning

pytestmark = pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
ALONE = {"evidence": False, "fit_model": False}


def pressure_logs(model, count=1500):
    inputs = {"pa": lambda t: 101325 + 50 * np.sin(t / 7)}
    return [polydiag.simulate(model, count, dt=0.01, inputs=inputs, seed=seed) for seed in (0, 2)]


@pytest.fixture(scope="module")
def vessels():
    """A step changes these pressures by a few units in their last place, or by less than one."""
    model = polydiag.EquationModel(
        ["der(x1) = 0.1*(pa + fa - x1) + 0.1*(x2 - x1)",
         "der(x2) = 0.1*(101325 - x2) + 0.1*(x1 - x2)", "p1 = x1 + f1", "p2 = x2 + f2"],
        unknowns=["x1", "x2"], inputs=["pa"], outputs=["p1", "p2"], faults=["fa", "f1", "f2"],
        initial={"x1": 101325, "x2": 101325}, noise={"R": [1, 1]},
        fault_sizes={"fa": 5, "f1": 5, "f2": 5},
    )  # fmt: skip
    return model, *pressure_logs(model)


@pytest.mark.parametrize("method", ["sequential", "kalman"])
def test_atmospheric_pressure_with_a_short_step(vessels, method, tmp_path):
    model, normal, log = vessels
    options = ALONE if method == "sequential" else {"fit_model": False}
    diagnoser = polydiag.design(model, method, normal=normal[:600], **options)
    checks = polydiag.export(diagnoser, "c", tmp_path, precision="float32", normal=log).checks
    assert checks["alarms_differ"] <= 0.005 and 0 < checks["residual_error"] < 0.1


def test_a_linear_filter_works_in_deviations_from_the_log(tmp_path):
    model = hand_made.plant()
    log = polydiag.simulate(model, 1000, inputs={"u1": 1000.0}, initial={"x1": 10_000})
    diagnoser = hand_made.diagnoser(model)
    error = polydiag.export(diagnoser, "c", tmp_path, precision="float32", normal=log).checks
    result, signals = diagnoser.run(log), list(diagnoser.signals)
    floor = diagnoser.run(log[signals].astype(np.float32)).residuals - result.residuals
    floor = np.sqrt((floor[result.ready] ** 2).mean()) / diagnoser.decision.scale
    assert error["residual_error"] == pytest.approx(floor.max(), rel=0.15)  # the signals' rounding


@pytest.mark.parametrize(("level", "outcome"), [(2e6, PolydiagWarning), (1e8, PolydiagError)])
def test_signals_beyond_float32_get_a_warning_or_a_refusal(level, outcome, tmp_path):
    model = hand_made.plant(operating_point={"y1": level})
    excerpt = polydiag.simulate(model, 600)[["y1", "y2", "u1"]].to_numpy().tolist()
    diagnoser = replace(hand_made.diagnoser(model), details={"excerpt": excerpt})
    expecting = pytest.raises if outcome is PolydiagError else pytest.warns
    with expecting(outcome, match="alarms differ"):
        polydiag.export(diagnoser, "c", tmp_path, precision="float32")
    assert any(tmp_path.iterdir()) == (outcome is PolydiagWarning)


def test_without_signals_the_loss_of_linear_filters_is_worked_out(tmp_path):
    model = hand_made.plant()
    diagnoser = hand_made.diagnoser(model)
    written = polydiag.export(diagnoser, "c", tmp_path, precision="float32")
    assert written.checks["leakage_in_float64"] < 1e-13 < 1e-9 < written.checks["leakage"] < 1e-6
    assert "alarms_differ" not in written.checks and "was not run" in str(written)
    quiet = polydiag.simulate(model, 2000, noise=False)
    assert 1e-8 < np.abs(run_c(diagnoser, quiet, tmp_path, "float32").residuals).max() < 1e-5
    far = hand_made.diagnoser(hand_made.plant(operating_point={"y1": 1e8}))
    with pytest.warns(PolydiagWarning, match="prefer float64"):
        polydiag.export(far, "c", tmp_path, precision="float32")


def test_without_a_compiler_it_says_that_nothing_was_checked(vessels, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    diagnoser = polydiag.design(vessels[0], "sequential", normal=vessels[1][:500], **ALONE)
    with pytest.warns(PolydiagWarning, match="no C compiler"):
        polydiag.export(diagnoser, "c", tmp_path, precision="float32")
