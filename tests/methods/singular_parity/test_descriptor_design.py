import numpy as np
import pytest
from descriptor_plants import descriptor_plant
from exported import assert_exports_agree
from shared_data import case

import polydiag
from polydiag import Fault, LinearModel, PolydiagError

PAPER = polydiag.load_model(polydiag.example_path("singular")).replace(noise={"R": [1e-4] * 2})
METHODS = ["singular_parity", None]
pytestmark = pytest.mark.filterwarnings("ignore:.*derivatives of its inputs")


def isolability(diagnoser):
    signature = diagnoser.signature.to_numpy().astype(bool)
    return ~(signature.T @ ~signature)


@pytest.mark.parametrize("index", [1, 2, 3])
def test_a_simulated_log_solves_the_descriptor_equations(index):
    model, samples = descriptor_plant(index, 1), 12
    log = polydiag.simulate(model, samples + index, noise=False)[:samples]
    u, y = (log[list(names)].to_numpy() for names in (model.inputs, model.outputs))
    dynamics = np.kron(np.eye(samples - 1, samples, 1), model.E)
    dynamics -= np.kron(np.eye(samples - 1, samples), model.A)
    equations = np.vstack([dynamics, np.kron(np.eye(samples), model.C)])
    known = np.concatenate([(u[:-1] @ model.Bu.T).ravel(), y.ravel()])
    states = np.linalg.lstsq(equations, known)[0]
    np.testing.assert_allclose(equations @ states, known, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("dt", [None, 0.25])
@pytest.mark.parametrize("index", [1, 2, 3])
def test_descriptor_models_design_and_name_their_faults(index, dt, rounded, method):
    model = descriptor_plant(index, dt, seed=1, rounded=rounded)
    diagnoser = polydiag.design(model, method, dt=0.25)
    assert diagnoser.checks["leakage"] < 1e-8
    assert (isolability(diagnoser) == polydiag.analyze(model).isolability).all()
    quiet = diagnoser.run(polydiag.simulate(model, 300, dt=0.25, noise=False, initial={"x1": 50}))
    assert quiet.ready.any() and not quiet.alarm.any()
    for fault in ("f_u2", "f_y1"):
        log = polydiag.simulate(model, 300, dt=0.25, faults={fault: Fault(2, 100)})
        assert diagnoser.run(log).diagnosis[200:].mode()[0][0] == fault


@pytest.mark.parametrize(
    ("method", "index", "dt"), [("singular_parity", 3, 0.25), (None, 2, 0.25), (None, 1, None)]
)
def test_descriptor_diagnosers_export(method, index, dt, tmp_path):
    model = descriptor_plant(index, dt, seed=1, operating_point={"u1": 3, "y2": -20})
    log = polydiag.simulate(model, 200, dt=0.25, faults="f_u1")
    assert_exports_agree(polydiag.design(model, method, dt=0.25), log, tmp_path)


def test_the_false_alarm_rate_is_the_one_asked_for():
    model = descriptor_plant(2, 1, noise={"R": [1e-4] * 3, "Q": [1e-4] * 4})
    diagnoser = polydiag.design(model, "singular_parity", false_alarm=0.02, horizon=6)
    assert diagnoser.run(polydiag.simulate(model, 60_000)).alarm.mean() == pytest.approx(0.02, 0.2)


def test_a_longer_horizon_finds_a_smaller_fault():
    log = polydiag.simulate(PAPER, 2000, faults={"fu2": Fault(0.02, 0)})
    short, long = (polydiag.design(PAPER, "singular_parity", horizon=h) for h in (None, 12))
    assert (short.settling, long.settling) == (3, 12)
    assert short.run(log).alarm.mean() < 0.5 < 0.95 < long.run(log).alarm.mean()


def test_a_wanted_occurrence_matrix_sets_the_residuals():
    wanted = [[1, 0, 1, 0], {"y1": 0}]
    diagnoser = polydiag.design(PAPER, "singular_parity", occurrence=wanted, horizon=5)
    assert diagnoser.signature.to_numpy().tolist() == [[1, 0, 1, 0], [1, 1, 0, 1]]
    log = polydiag.simulate(PAPER, 50, noise=False)
    residuals = diagnoser.run(log.assign(y2=log.y2 + log.time**3)).residuals.abs().max()
    assert residuals["p1"] < 1e-9 and residuals["p2"] > 1


def test_a_non_square_model_designs_and_runs():
    model = LinearModel(
        E=[[1, 0]], A=[[0.5, 1]], Bu=[[1]], C=np.eye(2), dt=1, faults="all", noise={"R": [1e-4] * 2}
    )
    u, free = np.random.default_rng(0).normal(size=(2, 100))
    x = np.zeros(100)
    for k in range(99):
        x[k + 1] = 0.5 * x[k] + free[k] + u[k] + (k >= 50)
    alarm = polydiag.design(model, "singular_parity").run({"u1": u, "y1": x, "y2": free}).alarm
    assert not alarm[:51].any() and alarm[51:].all()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (PAPER, {"horizon": 2}, "Give at least 3"),
        (descriptor_plant(1, None), {}, "Give dt"),
        (descriptor_plant(1, 1, faults=[]), {}, "responds to a fault"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(PolydiagError, match=message):
        polydiag.design(model, "singular_parity", **options)


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
def test_a_window_that_cannot_decouple_is_refused():
    with pytest.raises(PolydiagError, match="default method"):
        polydiag.design(case("b767"), "singular_parity", dt=0.1)
