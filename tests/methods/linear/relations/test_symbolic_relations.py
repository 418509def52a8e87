"""Relations in symbols, against the physics and against the numeric basis."""

import numpy as np
import pytest
import sympy

import polydiag
from polydiag import LinearModel, PolydiagError, PolydiagWarning, analyze, parity_basis
from polydiag.algebra import popov_form


def example(name):
    return polydiag.load_model(polydiag.example_path(name))


def test_motor_relations_are_the_armature_law_and_the_kinematics():
    s, R, L, K = sympy.symbols("s R L K")
    basis = parity_basis(example("dc_motor"))
    assert basis.matrix.to_sympy() == sympy.Matrix([[L * s + R, K, 0, -1], [0, -1, s, 0]])
    assert basis.fault_response == sympy.Matrix([[1, L * s + R, K], [0, 0, -1]])
    assert basis.equations(faults=False)[0] == "L current' + R current + K speed - voltage = 0"
    assert r"L \neq 0" in basis.latex()


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
@pytest.mark.parametrize("start", ["any", "zero"])
@pytest.mark.parametrize("name", ["dc_motor", "quarter_car"])
def test_substituted_relations_are_right_wherever_the_conditions_hold(name, start):
    model, rng, tried = example(name), np.random.default_rng(0), 0
    basis = parity_basis(model, model.faults[0], start)
    while tried < 4:
        values = {symbol: int(rng.integers(-1, 3)) for symbol in model.symbols}
        if all(condition.subs(values) != 0 for condition in basis.conditions):
            used = {symbol: values[symbol] for symbol in basis.matrix.parameters}
            filled = popov_form(basis.matrix.substitute(used), pivot="first").form
            assert filled == basis.substitute(values).matrix
            tried += 1


def test_a_failed_condition_is_warned_of_and_the_basis_found_anew():
    basis = parity_basis(example("quarter_car"))
    assert basis.degrees == [1, 1]
    with pytest.warns(PolydiagWarning, match="'c' zero"):
        undamped = basis.substitute(c=0)
    assert undamped.degrees == [0, 2]


@pytest.mark.parametrize("route", ["transfer", "right_mfd", "left_mfd"])
def test_routes_agree_in_symbols(route):
    model = example("quarter_car")
    assert parity_basis(model, route=route).matrix == parity_basis(model).matrix


def test_verdicts_are_generic():
    model = LinearModel(Dd=[[1], [1]], Df=[[1], ["a"]], parameters={"a": "symbolic"})
    assert analyze(model).detectable == ("f1",)
    assert analyze(model.substitute(a=1)).detectable == ()
    with pytest.raises(PolydiagError, match="substitute"):
        parity_basis(model, arithmetic="float")


def test_a_parameter_may_share_the_variable_s_name():
    model = LinearModel(A=[["-s"]], Bu=[[1]], C=[[1]], parameters={"s": "symbolic"})
    assert parity_basis(model).equations() == ["y1' + s y1 - u1 = 0"]
