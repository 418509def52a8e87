import pickle
from fractions import Fraction

import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse
import sympy
from hypothesis import given
from hypothesis import strategies as st

from polydiag import LinearModel, PolydiagError

BASE = {"A": [[-0.1, 1], [0, -2]], "Bu": [[0], [1]], "C": [[1, 0]]}


def response(model, point):
    B, D = np.hstack([model.Bu, model.Bd, model.Bf]), np.hstack([model.Du, model.Dd, model.Df])
    return model.C @ np.linalg.solve(point * model.E - model.A, B) + D


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        scipy.sparse.csr_array,
        sympy.Matrix,
        lambda rows: np.array(rows, dtype=np.float32),
        lambda rows: [[Fraction(str(entry)) for entry in row] for row in rows],
        lambda rows: [[f"{entry} * 2/2" for entry in row] for row in rows],
    ],
)
def test_every_form_gives_the_number_as_typed(form):
    model = LinearModel(**BASE | {"A": form(BASE["A"])})
    assert model.symbolic("A") == sympy.Matrix([[sympy.Rational(-1, 10), 1], [0, -2]])
    assert str(model.exact("A")[0, 0]) == "-1/10"
    assert model.rounding == 0


@pytest.mark.parametrize(
    ("entry", "rounding"),
    [
        (Fraction(1, 3), 0),
        ("1/3", 0),
        (1 / 3, 5e-16),
        ("sqrt(2)", 2**-53),
        (0.1234567890123, 5e-13),
    ],
)
def test_rounded_data_are_recognised(entry, rounding):
    assert LinearModel(A=[[entry]], C=[[1]]).rounding == pytest.approx(rounding, abs=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"Bu": [[1], [2], [3]]}, "Bu has shape 3 by 1, but needs 2 rows"),
        ({"A": [[1, 2]]}, "A has shape 1 by 2, but must be square"),
        ({"C": [[1, 0, 0]]}, "C has shape 1 by 3"),
        ({"A": [[1, 2], [3]]}, "A: row 2 has 1 entries"),
        ({"A": [[1, np.nan], [0, 1]]}, "A, row 1, column 2 is NaN"),
        ({"A": [[1, 1j], [0, 1]]}, "A, row 1, column 2"),
        ({"outputs": ["a", "b"]}, "outputs lists 2"),
        ({"inputs": ["a"], "outputs": ["a"]}, "'a' is repeated"),
        ({"ouputs": ["y"]}, "Did you mean 'outputs'"),
        ({"B": [[1], [1]]}, "Did you mean 'Bu'"),
        ({"noise": {"r": [1]}}, "Did you mean 'R'"),
        ({"noise": {"R": [-1]}}, "not positive semidefinite"),
        ({"operating_point": {"y2": 1}}, "operating_point: 'y2'"),
        ({"dt": 0}, "dt must be positive"),
        ({"Gu": [["1/s"]]}, "beside transfer matrices"),
        ({"parameters": {"a": "b", "b": "a"}}, "defined by each other"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(PolydiagError, match=message):
        LinearModel(**BASE | changes)


def test_a_fault_on_every_actuator_and_sensor():
    model = LinearModel(**BASE, Du=[[3]], inputs=["valve"], outputs=["level"], faults="all")
    assert model.faults == ("f_valve", "f_level")
    assert model.Bf.tolist() == [[0, 0], [1, 0]]
    assert model.Df.tolist() == [[3, 1]]


def test_a_model_is_cut_off_from_its_source_and_cannot_change():
    A = np.array(BASE["A"])
    model = LinearModel(**BASE | {"A": A})
    A[0, 0] = 5
    assert model.A[0, 0] == model.replace(name="copy").A[0, 0] == -0.1
    assert pickle.loads(pickle.dumps(model)).A[0, 0] == -0.1
    with pytest.raises(AttributeError, match="replace"):
        model.dt = 1


def test_symbols_wait_for_values():
    model = LinearModel(A=[["-k/m"]], C=[[1]], parameters={"k": "2*m^2", "m": "symbolic"})
    with pytest.raises(PolydiagError, match="substitute"):
        _ = model.A
    assert model.substitute(m=0.5).A.tolist() == [[-1]]


@given(st.integers(0, 10**6))
def test_transfer_matrices_are_realized_minimally(seed):
    rng, s = np.random.default_rng(seed), sympy.Symbol("s")
    poles = rng.choice(np.arange(1, 6), size=2, replace=False)
    residues = rng.integers(-2, 3, (2, 2, 2))
    G = sum((sympy.Matrix(r) / (s + p) for r, p in zip(residues, poles, strict=True)), sympy.eye(2))
    model = LinearModel(Gu=G)
    assert model.states == sum(np.linalg.matrix_rank(r) for r in residues)  # Gilbert's theorem
    np.testing.assert_allclose(
        response(model, 0.7j), np.array(G.subs(s, 0.7j), complex), atol=1e-12
    )


def test_an_improper_transfer_matrix_becomes_a_descriptor_model():
    model = LinearModel(Gu=[["s^3/(s + 1)"], ["s"]])
    np.testing.assert_allclose(response(model, 2.0), [[8 / 3], [2]])


@pytest.mark.parametrize("seed", range(5))
def test_python_control_systems(seed):
    np.random.seed(seed)
    system = control.rss(3, 2, 2)
    for form in (system, control.tf(system)):
        model = LinearModel(form)
        assert model.states == 3
        np.testing.assert_allclose(response(model, 1j), system(1j), rtol=1e-8)


def test_a_system_keeps_its_names_and_sample_time():
    system = control.ss([[0.5]], [[1, 2]], [[1]], 0, 0.1, inputs=["valve", "wind"], outputs="level")
    model = LinearModel(system, disturbances=["wind"], faults="sensors")
    assert (model.inputs, model.outputs, model.dt) == (("valve",), ("level",), 0.1)
    assert (model.Bu.item(), model.Bd.item(), model.faults) == (1, 2, ("f_level",))
    assert response(LinearModel(scipy.signal.lti([1], [1, 2])), 1.0) == pytest.approx(1 / 3)
    with pytest.raises(PolydiagError, match="is continuous"):
        LinearModel(control.tf([1], [1, 1]), dt=0.1)


@pytest.mark.parametrize("Gu", [[["1/(s + 1)**200"] * 60] * 60, [["s**200"] * 3], "ones(300)"])
def test_transfer_matrices_past_the_limits_are_refused(Gu):
    with pytest.raises(PolydiagError, match="limit is"):
        LinearModel(Gu=Gu)
