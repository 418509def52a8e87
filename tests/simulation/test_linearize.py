"""`linearize`, against slopes worked out by hand and against the nonlinear simulation."""

import numpy as np
import pytest

import polydiag
from polydiag import EquationModel, Fault, PolydiagError, PolydiagWarning
from polydiag.simulation import linearize, simulate

pytestmark = pytest.mark.filterwarnings("error::polydiag.PolydiagWarning")


def plant(*equations, **keywords):
    return EquationModel(list(equations), **{"inputs": "u", "outputs": "y"} | keywords)


TANK = plant(
    "2*der(h) = u - q", "q = (1 - clog)*sqrt(h)/2", "y = h^2", unknowns=["h", "q"], faults="clog",
    units={"y": "m2"}, noise={"R": 1, "Q": 2},
)  # fmt: skip


@pytest.mark.parametrize("point", [{"u": 1}, {"h": 4}, {"y": 16}, {"q": 1, "h": 4}])
def test_the_steady_state_follows_from_any_signal(point):
    linear = linearize(TANK, point)
    assert linear.operating_point == pytest.approx({"u": 1, "y": 16})
    found = [linear.A.item(), linear.Bu.item(), linear.Bf.item(), linear.C.item()]
    assert found == pytest.approx([-1 / 16, 1 / 2, 1 / 2, 8], rel=1e-12)
    assert (linear.units, linear.descriptions) == ({"y": "m2"}, {"x1": "h less 4"})


@pytest.mark.parametrize("dt", [None, 0.1])
def test_small_changes_follow_the_nonlinear_plant(dt):
    model = polydiag.load_model(polydiag.example_path("water_tanks"), dt=dt)
    linear = linearize(model, {"u1": 1})
    u = 1 + 1e-4 * np.random.default_rng(0).normal(size=100)
    scenario = {"dt": 0.1, "inputs": u, "noise": False, "faults": {"fc1": Fault(1e-4, 50)}}
    expected = simulate(model, initial={"h1": 4, "h2": 4}, **scenario)
    np.testing.assert_allclose(simulate(linear, **scenario), expected, atol=2e-8)
    assert np.array_equal(linear.Bf[:, 0], linear.Bu[:, 0])


def test_tables_kinks_and_second_derivatives():
    model = plant(
        "der(der(x)) = pump(u) - der(x) - sign(x)*sqrt(abs(x)) - max(x, 100) + 100",
        "y = if(x > 0, 3*x, 0)",
        unknowns="x",
        functions={"pump": {"x": [0, 1, 3], "values": [0, 1, 7]}},
    )
    linear = linearize(model, {"u": 2})
    np.testing.assert_allclose(linear.A, [[0, 1], [-1 / 8, -1]])
    np.testing.assert_allclose(np.c_[linear.Bu, linear.C.T], [[0, 3], [3, 0]])


def test_widely_different_units():
    model = plant(
        "1e-9*der(p) = u - 3e-7*sqrt(p - 1e5)", "der(T) = 2e9*exp(-8000/T)*u + 350 - T", "y = T",
        unknowns=["p", "T"],
    )  # fmt: skip
    assert linearize(model, {"u": 3e-4}).A[0, 0] == pytest.approx(-0.15)


def test_a_derivative_of_an_input_gives_a_descriptor_model():
    linear = linearize(plant("der(x) = der(u)*u - x", "y = x", unknowns="x"), {"u": 3})
    gain = linear.C @ np.linalg.solve(2j * linear.E - linear.A, linear.Bu)
    assert linear.is_descriptor and gain.item() == pytest.approx(6j / (2j + 1))


def test_what_no_steady_state_fixes_is_said():
    cart = plant("der(x) = v", "der(v) = u - v^3", "y = x", unknowns=["x", "v"])
    with pytest.warns(PolydiagWarning, match="x = 0 was taken"):
        assert linearize(cart, {"u": 0}).operating_point["y"] == pytest.approx(0)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({}, "Give a value for 'u'"),
        ({"u": 1, "h": 9}, "No steady state"),
        ({"u": -1}, "No steady state"),
        ({"h": 0}, "no finite slope in 'h'"),
        ({"hh": 1}, "Did you mean 'h'"),
    ],
)
def test_points_that_are_refused(point, message):
    with pytest.raises(PolydiagError, match=message):
        linearize(TANK, point)
