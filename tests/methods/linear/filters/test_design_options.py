"""Poles, signatures and combinations set by the user, and requests that are refused."""

import filter_plants as plants
import numpy as np
import pytest
import sympy

import polydiag

F16 = plants.example("f16")
BLIND_TO_F1 = [[0, 1, 1, 1, 1, 1]]


def poles_of(diagnoser):
    return np.sort_complex(diagnoser.generators[0].poles)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (0.5, [0.5, 0.5]),
        ([0.2, 0.7, 0.1], [0.2, 0.7]),
        (0.3 + 0.4j, [0.3 - 0.4j, 0.3 + 0.4j]),
        ([0.1, 0.3 + 0.4j, 0.3 - 0.4j], [0.1, 0.3 - 0.4j, 0.3 + 0.4j]),
    ],
)
def test_poles_are_placed(given, expected):
    diagnoser = polydiag.design(F16, poles=given, signatures=BLIND_TO_F1)
    assert np.allclose(poles_of(diagnoser), expected)
    plants.assert_follows_its_signature(diagnoser, F16, F16.dt)


def test_poles_of_a_continuous_model_are_in_the_s_plane():
    model, poles = plants.unreached(), np.array([-1 - 2j, -1 + 2j])
    assert np.allclose(poles_of(polydiag.design(model, poles=poles)), poles)
    assert np.allclose(poles_of(polydiag.design(model, dt=0.1, poles=poles)), np.exp(0.1 * poles))


def test_every_achievable_signature_is_reached():
    signatures = polydiag.achievable_signatures(F16)
    diagnoser = polydiag.design(F16, signatures=signatures, poles=0.5)
    assert np.array_equal(diagnoser.signature, signatures)
    plants.assert_follows_its_signature(diagnoser, F16, F16.dt)


def test_a_combination_gives_that_numerator():
    model, s = plants.motor(), sympy.Symbol("s")
    row = sympy.Matrix([[s + 2, 3]]) * polydiag.parity_basis(model).matrix.to_sympy()
    diagnoser = polydiag.design(model, combination=[s + 2, 3], poles=-1)
    points = [0.5j, 2j]
    expected = np.array([row.subs(s, p) / (p + 1) ** diagnoser.order for p in points], complex)
    found = plants.response(diagnoser.state_space(), points)
    assert np.allclose(found / found[0, 0, 0], expected / expected[0, 0, 0])


def test_a_combination_reports_the_faults_that_it_sees():
    diagnoser = polydiag.design(plants.motor(), combination=[[1, 0], [1, 1]])
    assert diagnoser.signature.to_numpy().tolist() == [[0, 0, 1, 1], [1, 1, 1, 1]]
    with pytest.raises(polydiag.PolydiagError, match="does not respond to 'load', 'voltage'"):
        polydiag.design(plants.motor(), combination=[1, 0], signatures=[[1, 1, 1, 1]])


@pytest.mark.parametrize("arithmetic", ["exact", "float"])
def test_a_zero_initial_state_lowers_the_order(arithmetic):
    model = plants.unreached()
    general = polydiag.design(model, dt=0.1, arithmetic=arithmetic)
    at_rest = polydiag.design(model, dt=0.1, arithmetic=arithmetic, initial_state="zero")
    assert (general.order, at_rest.order) == (2, 1)
    plants.assert_follows_its_signature(general, model, 0.1)
    plants.assert_follows_its_signature(at_rest, model, 0.1, initial=0.0)
    assert plants.peak(at_rest, plants.plain_log(model, 0.1, 100, initial=100.0)) > 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": 1.5}, "1.5 is not stable"),
        ({"poles": [0.5j, 0.1]}, "lacks its conjugate"),
        ({"poles": "fast"}, "a number or a list"),
        ({"poles": [0.5]}, "blind to 'f1' needs 2 poles"),
        ({"signatures": [["f1", "f2"]]}, "see 'f1', but whatever is blind to 'f4', 'f5', 'f6'"),
        ({"signatures": [[1, 0]]}, "for each of the 6 faults"),
        ({"signatures": [["f7"]]}, "Unknown fault in signature 1: 'f7'"),
        ({"signatures": [[0] * 6]}, "sees no fault"),
        ({"combination": [1, 0]}, "needs 3 weight"),
        ({"combination": [0, 0, 0]}, "not all zero"),
        ({"combination": [[1, 0], [0, 1]], "signatures": BLIND_TO_F1}, "Give one each"),
        ({"initial_state": "rest"}, "Unknown initial_state"),
        ({"arithmetic": "quad"}, "Unknown arithmetic"),
        ({"tolerated_loss": 0.5}, "1 or more"),
    ],
)
def test_bad_requests_name_their_cause(options, message):
    with pytest.raises(polydiag.PolydiagError, match=message):
        polydiag.design(F16, **options)


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        ({"A": [["-a"]], "parameters": {"a": "symbolic"}}, {}, r"substitute\(a="),
        ({"Bd": [[1]], "faults": "sensors"}, {}, "'f_y1' cannot be detected"),
        ({"Bf": [[0]]}, {}, "can respond to 'f1'"),
        ({"Bf": [[1, 0]]}, {"signatures": [[1, 1]]}, "see 'f2', but no residual can"),
        ({}, {"poles": 0.5, "dt": 0.1}, "negative real part"),
    ],
)
def test_models_that_allow_no_design_say_why(given, options, message):
    model = polydiag.LinearModel(**({"A": [[-1]], "Bu": [[1]], "C": [[1]]} | given))
    with pytest.raises(polydiag.PolydiagError, match=message):
        polydiag.design(model, **options)
