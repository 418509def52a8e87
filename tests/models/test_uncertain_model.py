import itertools
import pickle

import numpy as np
import pytest
import scipy.linalg
from uncertain_models import RandomPlant, continuous_tanks, tanks

import polydiag
from polydiag import PolydiagError, UncertainModel

SPRING = {
    "A": [[0, 1], ["-k/m", "-0.6/m"]],
    "Bu": [0, "1/m"],
    "C": [1, 0],
    "parameters": {"k": [9, 11], "m": [0.8, 1.25]},
}


def held(model, point, dt):
    A, B = model.A.at(point), model.Bu.at(point)
    square = np.vstack([np.c_[A, B], np.zeros((B.shape[1], sum(B.shape)))])
    return scipy.linalg.expm(square * dt)[: len(A)]


def test_sampling_gives_the_papers_matrices():
    sampled = continuous_tanks().sample(1)
    printed = {  # B1's first entry is printed without its minus sign
        None: ([[0.9048, 0], [0.0905, 0.9048]], [[13.5947, 0], [0.6684, 13.5947]]),
        "v1": ([[-0.0905, 0], [0.086, 0]], [[-0.6684, 0], [0.6463, 0]]),
        "v2": ([[0, 0], [-0.0045, -0.0905]], [[0, 0], [-0.0221, -0.6684]]),
    }
    for name, pair in printed.items():
        for matrix, expected in zip((sampled.A, sampled.Bu), pair, strict=True):
            found = matrix.coefficient({name: 1}) / 0.6 if name else matrix.coefficient()
            np.testing.assert_allclose(found, expected, atol=5.1e-5)
    assert sampled.A.order == 1 and sampled.variables == ("v1", "v2") and sampled.dt == 1


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("model", "dt"),
    [(continuous_tanks(), 1), (continuous_tanks(), 20), (UncertainModel(**SPRING), 0.3)],
)
def test_the_remainder_bounds_what_sampling_neglects_and_is_not_wasteful(model, dt, order):
    plain, bounded = model.sample(dt, order=order), model.sample(dt, order=order, remainder=True)
    added = dict.fromkeys(set(bounded.variables) - set(model.variables), 1.0)
    bound = np.c_[bounded.A.at(added) - plain.A.at({}), bounded.Bu.at(added) - plain.Bu.at({})]
    grid = itertools.product([-1, -0.4, 0.7, 1], repeat=2)
    points = [dict(zip(model.variables, values, strict=True)) for values in grid]
    errors = [held(model, x, dt) - np.c_[plain.A.at(x), plain.Bu.at(x)] for x in points]
    worst = np.abs(errors).max(axis=0)
    assert (worst <= bound + 1e-12).all() and bound.max() < 3 * worst.max()


def test_intervals_become_variables_and_a_divisor_is_exact():
    model = UncertainModel(**SPRING, varying="k")
    assert (model.constant, model.varying) == (("m",), ("k",))
    np.testing.assert_allclose(model.A.at({"k": 1, "m": -1})[1], [-11 / 0.8, -0.6 / 0.8])
    np.testing.assert_allclose(model.A.at({"k": -1, "m": 1})[1], [-9 / 1.25, -0.6 / 1.25])
    with_mass = SPRING | {"A": [[0, 1], ["-k", -0.6]], "Bu": [0, 1], "E": [[1, 0], [0, "m"]]}
    assert (UncertainModel(**with_mass, varying="k").A - model.A).is_zero


def test_a_file_with_intervals(tmp_path):
    text = (
        'dt = 1\n[parameters]\na = [0.7, 0.9]\nb = "2*a"\n[state_space]\nA = [["a"]]\nC = [["b"]]'
    )
    (tmp_path / "plant.toml").write_text(text)
    model = pickle.loads(pickle.dumps(polydiag.load_model(tmp_path / "plant.toml")))
    assert model.C.at({"a": 1}) == pytest.approx(1.8) and "a in [0.7, 0.9]" in str(model)


def test_the_nominal_model_simulates_alike():
    model = RandomPlant(0, 3, 2, disturbances=1, offset=5, faults="all").model
    ours = polydiag.simulate(model, 60, faults="f_u1", uncertainty="nominal", initial={"x1": 2})
    linear = polydiag.simulate(model.nominal(), 60, faults="f_u1", initial={"x1": 2})
    np.testing.assert_allclose(ours, linear, atol=1e-10)


@pytest.mark.parametrize("uncertainty", ["random", "extreme"])
@pytest.mark.parametrize("dt", [None, 2])
def test_simulation_follows_the_equations(uncertainty, dt):
    model = continuous_tanks() if dt else tanks()
    log = polydiag.simulate(model, 80, dt=dt, inputs=1e-3, uncertainty=uncertainty, truth=True)
    state, errors = np.zeros(2), []
    for row in log.to_dict("records"):
        errors.append([row[name] for name in model.outputs] - state)
        point = {name: row[name] for name in model.variables}
        system = held(model, point, dt) if dt else np.c_[model.A.at(point), model.Bu.at(point)]
        state = system @ np.r_[state, 1e-3, 1e-3]
    drawn = np.abs(np.c_[np.array(errors) / 0.004, log[["v1", "v2"]]])
    assert drawn.max() < 1 + 1e-9 and np.ptp(log.v1) > 1.5
    assert np.allclose(drawn, 1) == (uncertainty == "extreme")


def test_constants_stay_and_values_are_obeyed():
    model, wave = UncertainModel(**SPRING, varying="k"), np.sin(np.arange(30))
    log = polydiag.simulate(
        model, 30, dt=0.1, values={"k": wave}, uncertainty="extreme", truth=True
    )
    assert set(log.m) in ({1.0}, {-1.0}) and (log.k == wave).all()


def test_an_unstable_plant_runs_under_feedback():
    model = UncertainModel([["1.2 + 0.05*v"]], [[1]], [[1]], varying="v", dt=1, initial=[1])
    for inputs in (None, lambda time, y: [1 - y["y1"]]):
        log = polydiag.simulate(model, 3000, inputs=inputs, truth=True)
        assert log.y1.abs().max() < 30
        np.testing.assert_allclose(
            log.y1[1:], ((1.2 + 0.05 * log.v) * log.y1 + log.u1)[:-1], 0, 1e-12
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[0, 1], ["sqrt(k)", 0]]}, "A, row 2, column 1.*not a polynomial"),
        ({"A": [[0, "m"], ["1/m", 0]]}, "not a polynomial"),
        ({"parameters": {"k": [2, 1], "m": 1}}, "parameters.k is not an interval"),
        ({"parameters": {"k": [1, 2, 3], "m": 1}}, "parameters.k is not an interval"),
        ({"parameters": {"k": 1, "m": [-1, 1]}}, "holds zero"),
        ({"parameters": {"k": "symbolic", "m": [1, 2]}}, "symbolic"),
        ({"varying": "k", "constant": "k"}, "repeated"),
        ({"varying": "y1"}, "repeated"),
        ({"varying": "a b"}, "cannot stand"),
        ({"noise": {"R": 1}}, "noise.bound"),
        ({"E": [[1, 0], [0, 0]]}, "invertible"),
        ({"Gu": "1/s"}, "state space"),
        ({"varing": "k"}, "varying"),
    ],
)
def test_bad_models(changes, message):
    with pytest.raises(PolydiagError, match=message):
        UncertainModel(**(SPRING | changes))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertainty": "extrem"}, "extreme"),
        ({"values": {"k": 10}}, r"leaves \[-1, 1\]"),
        ({"values": {"m": [0, 1, 0]}}, "is constant"),
        ({"values": {"z": 0}}, "Unknown"),
    ],
)
def test_bad_simulations(options, message):
    with pytest.raises(PolydiagError, match=message):
        polydiag.simulate(UncertainModel(**SPRING), 3, dt=1, **options)
