"""Analysis and design for plants with dead time."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
from exported import assert_exports_agree

import polydiag
from polydiag import Fault, LinearModel, PolydiagWarning, analyze, design, simulate

WOOD_BERRY = [
    ["12.8*exp(-s)/(16.7*s + 1)", "-18.9*exp(-3*s)/(21*s + 1)"],
    ["6.6*exp(-7*s)/(10.9*s + 1)", "-19.4*exp(-3*s)/(14.4*s + 1)"],
]
FEED = [["3.8*exp(-8.1*s)/(14.9*s + 1)"], ["4.9*exp(-3.4*s)/(13.2*s + 1)"]]


def assert_decouples(diagnoser, model, samples):
    """Started on a moving plant, residuals are zero but for the faults of their signatures."""
    start = samples // 2
    for fault, reacts in diagnoser.signature.items():
        log = simulate(
            model, samples, dt=diagnoser.dt, noise=False, faults={fault: Fault(1, start)}
        )
        result = diagnoser.run(log[37:])
        peaks = result.residuals.abs()
        assert result.ready.iloc[start - 40] and peaks[: start - 37].to_numpy().max() < 1e-7
        assert (peaks.max() > 1e-5).tolist() == reacts.astype(bool).tolist()


@pytest.fixture(scope="module")
def column():
    model = LinearModel(
        Gu=WOOD_BERRY, faults="all", noise={"R": 0.01}, operating_point={"u1": 2, "y2": 90}
    )
    return model, design(model, dt=0.4, evidence=False)


def test_wood_and_berry_with_fractional_delays(column):
    model, diagnoser = column
    assert_decouples(diagnoser, model, 600)
    assert simulate(model, 30_000, dt=0.4).pipe(diagnoser.run).alarm.mean() == pytest.approx(
        0.01, abs=0.005
    )
    for fault in model.faults:
        result = diagnoser.run(simulate(model, 800, dt=0.4, faults=fault))
        assert result.diagnosis.iloc[-1][0] == fault


def test_it_is_saved_and_restarts_after_a_missing_sample(column, tmp_path):
    model, diagnoser = column
    log = simulate(model, 700, dt=0.4, noise=False)
    log.loc[300, "y1"] = np.nan
    result = polydiag.load_diagnoser(polydiag.save(diagnoser, tmp_path / "d.json")).run(log)
    assert (~result.ready).sum() == 2 * diagnoser.startup + 1
    assert result.residuals.abs().to_numpy().max() < 1e-7


def test_it_is_exported(column, tmp_path):
    model, diagnoser = column
    log = simulate(model, 600, dt=0.4, faults="f_u1")
    log.loc[200, "u2"] = np.nan
    assert_exports_agree(diagnoser, log, tmp_path)


def test_its_matrices_give_its_residuals(column):
    model, diagnoser = column
    log = simulate(model, 3000, dt=0.4)
    deviations = (log - pd.Series(model.operating_point))[list(diagnoser.signals)]
    expected = scipy.signal.dlsim(diagnoser.to_scipy(), deviations.to_numpy())[1]
    np.testing.assert_allclose(diagnoser.run(log).residuals[-50:], expected[-50:], atol=1e-6)


def test_a_long_delay_adds_no_states():
    model = LinearModel(
        Gu=[["2*exp(-3000.5*s)/(10*s + 1)"], ["1/(5*s + 1)"]], faults="all", noise={"R": 0.0025}
    )
    diagnoser = design(model, dt=1)
    assert diagnoser.order < 10 and len(diagnoser.residuals) == 3
    assert_decouples(diagnoser, model, 13_000)


def test_a_slow_analyzer_holds_back_only_the_residuals_that_read_it():
    model = LinearModel(
        [[-1, 0], [1, -0.5]], [[1], [0]], [[1, 0], [0, 1]], faults="all",
        input_delays=0.25, output_delays={"y2": 80.05}, noise={"R": 1e-4, "Q": 1e-4},
    )  # fmt: skip
    diagnoser = design(model, dt=0.1, poles=-2, evidence=False)
    assert_decouples(diagnoser, model, 3600)
    result = diagnoser.run(simulate(model, 1100, dt=0.1, faults={"f_u1": Fault(1, 1000)}))
    assert result.alarm[1020:].all()


def test_two_unknown_signals_that_no_shift_lines_up():
    Gu, Gd = [*WOOD_BERRY, ["exp(-2*s)/(5*s + 1)", 0]], [*FEED, ["1/(3*s + 1)"]]
    model = LinearModel(Gu=Gu, Gd=Gd, faults="actuators", noise={"R": 0.01})
    assert_decouples(design(model, dt=1, evidence=False), model, 600)
    with pytest.warns(PolydiagWarning, match="dead times differ too much"):
        assert design(model, dt=0.005).residuals


def test_other_methods_take_the_delays_as_states():
    model = LinearModel(Gu=[["exp(-1.5*s)/(s + 1)"], ["1/(s + 2)"]], faults="all", noise={"R": 1})
    assert_decouples(design(model, "observer", dt=1, evidence=False), model, 300)


@pytest.mark.parametrize(
    ("fault", "seen", "lasting"),
    [
        (["exp(-s)", "exp(-3*s)"], False, False),  # the disturbance, a second later
        ([1, "exp(-2.001*s)"], True, False),  # the same once it is constant
        ([1, "exp(-3*s)"], True, False),
        ([1, "2*exp(-2*s)"], True, True),
    ],
)
def test_verdicts_depend_on_the_delays(fault, seen, lasting):
    Gf = [[f"{entry}/(s + 1)"] for entry in fault]
    found = analyze(LinearModel(Gd=[["1/(s + 1)"], ["exp(-2*s)/(s + 1)"]], Gf=Gf))
    assert (bool(found.detectable), bool(found.strongly_detectable)) == (seen, lasting)
