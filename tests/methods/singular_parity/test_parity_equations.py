import numpy as np
import pandas as pd
import pytest
import sympy
from descriptor_plants import descriptor_plant

import polydiag
from polydiag import LinearModel, PolydiagError, PolydiagWarning, PolyMatrix
from polydiag.methods.singular import horizon_parity, pencil_parity, restructure, sensor_parity

q = sympy.Symbol("z")
PAPER = polydiag.load_model(polydiag.example_path("singular"))


def solutions(model, samples):
    """Every fault trajectory and its signals, as a basis: [solution, sample, y u f]."""
    E, A, C = (model.symbolic(letter) for letter in "EAC")
    B, D = (sympy.Matrix.hstack(*(model.symbolic(m + kind) for kind in "ufd")) for m in "BD")
    now, following = np.array(A.row_join(B)), np.array((-E).row_join(0 * B))
    steps = [np.eye(samples - 1, samples, k, dtype=int) for k in (0, 1)]
    equations = sympy.Matrix(np.kron(steps[0], now) + np.kron(steps[1], following))
    basis = np.array(equations.to_DM().to_field().nullspace().to_Matrix(), dtype=float)
    causes = basis.reshape(len(basis), samples, -1)
    outputs = causes @ np.array(C.row_join(D), dtype=float).T
    kept = len(model.inputs) + len(model.faults)
    return np.concatenate([outputs, causes[:, :, model.states : model.states + kept]], axis=2)


def assert_hold(equations):
    """The equations, with their fault terms, hold along every solution of the model."""
    taps = PolyMatrix.hstack(equations.matrix, -equations.fault_matrix).to_numpy()
    runs = solutions(equations.model, len(taps) + equations.model.states + 1)[:, : len(taps)]
    values = np.einsum("kic,nkc->ni", taps, runs)
    assert values.size and np.abs(values).max() < 1e-9 * np.abs(taps).max() * np.abs(runs).max()


def test_the_example_of_the_paper():
    found = horizon_parity(PAPER, 2)
    assert found.Omega.tolist() == [[1, 0, 0, 1, 0, -1], [0, 1, 0, -2, 0, 1]]
    assert (found.Omega * found.A).is_zero_matrix
    # The paper prints 2 u2(1) in the first equation, which does not hold.
    assert found.matrix == PolyMatrix([[1, q - q**2, 2 - q, q], [0, (1 - q) ** 2, -1, 1 - q]])
    assert found.occurrence.to_numpy().tolist() == [[1, 1, 1, 1], [0, 1, 1, 1]]
    assert horizon_parity(PAPER).horizon == 2
    assert_hold(found)


def test_the_least_degrees_are_one_and_two():
    found = pencil_parity(PAPER)
    assert found.degrees == [1, 2]
    assert -found.matrix[0] == PolyMatrix([[1, 1 - q, 1 - q, 1]])
    assert "p1: -y1(k) + y2(k+1) - y2(k) + u1(k+1) - u1(k) - u2(k) = 0" in str(found)
    assert r"\mathrm{fy1}(k)" in found.latex()


def test_a_short_horizon_spans_less():
    short, complete = horizon_parity(PAPER, 1), pencil_parity(PAPER)
    assert not short.spans_same(complete)
    with pytest.raises(PolydiagError, match="not combinations"):
        complete.in_terms_of(short)


@pytest.mark.parametrize("decouple", [[], ["f_u1"], ["y2", "u2"]])
@pytest.mark.parametrize("index", [0, 1, 2, 3])
def test_the_horizon_and_the_pencil_span_the_same_equations(index, decouple):
    model = descriptor_plant(index, 1, seed=index, Du=[[0, 1], [0, 0], [2, 0]])
    over_horizon = horizon_parity(model, model.states + 1, decouple=decouple)
    from_pencil = pencil_parity(model, decouple=decouple)
    assert over_horizon.spans_same(from_pencil)
    for a, b in [(over_horizon, from_pencil), (from_pencil, over_horizon)]:
        assert a.in_terms_of(b) @ b.matrix == a.matrix
        assert_hold(a)
    shortest = horizon_parity(model, decouple=decouple).horizon
    assert not horizon_parity(model, shortest - 1, decouple=decouple).spans_same(from_pencil)


@pytest.mark.parametrize("seed", range(15))
def test_sparse_plants_with_a_disturbance_and_hidden_modes(seed):
    draw = np.random.default_rng(seed)
    E, A, Bu, Bd, C = (
        draw.choice([0, 0, 0, 1, -1], shape) for shape in [(4, 4), (4, 4), (4, 1), (4, 1), (3, 4)]
    )
    model = LinearModel(A + 5 * np.diag(~E.any(axis=1)), Bu, C, E=E, Bd=Bd, dt=1, faults="all")
    complete = pencil_parity(model)
    assert_hold(complete)
    if PolyMatrix.from_coefficients([model.A, -model.E]).rank() == 4:
        assert horizon_parity(model, 6).spans_same(complete)


@pytest.mark.parametrize(
    ("E", "A", "Bu", "degrees"),
    [
        ([[1, 0]], [[2, 1]], [[1]], [1]),  # too few equations
        ([[1, 0], [0, 1], [0, 0]], [[0, 1], [0, 0], [1, 1]], [[0], [1], [0]], [0, 0, 1]),
        ([[1, 1], [1, 1]], [[1, 0], [1, 0]], [[1], [1]], [1]),  # a repeated equation
    ],
)
def test_the_pencil_serves_where_there_is_no_decomposition(E, A, Bu, degrees):
    model = LinearModel(A, Bu, np.eye(2), E=E, dt=1, faults="sensors")
    assert pencil_parity(model).degrees == degrees
    assert_hold(pencil_parity(model))
    with pytest.raises(PolydiagError, match="null space"):
        horizon_parity(model)


def test_one_equation_for_each_sensor():
    found = sensor_parity(PAPER)
    assert found.occurrence.to_numpy().tolist() == [[1, 0, 1, 0], [0, 1, 1, 1]]
    assert (found.names, found.degrees) == (("y1", "y2"), [2, 2])
    assert_hold(found)
    with pytest.warns(PolydiagWarning, match="'y2'"):
        assert sensor_parity(PAPER.replace(Dd=[[0], [1]])).names == ("y1",)


def test_restructuring_reaches_the_wanted_matrix_at_least_degree():
    wanted = [[0, 1, 1, 1], [1, 0, 1, 0], [1, 1, 0, 1], [1, 1, 1, 1]]
    found, primary = restructure(PAPER, wanted), horizon_parity(PAPER)
    assert found.occurrence.to_numpy().tolist() == wanted
    assert found.degrees == [2, 2, 3, 1]
    assert found.in_terms_of(primary) @ primary.matrix == found.matrix
    assert_hold(found)


def test_restructuring_mixes_equations_without_cancelling_a_signal():
    model = LinearModel([[0.5]], [[1]], [[1], [1], [1]], dt=1)
    found = restructure(model, [[1, 1, 1, 0]])
    assert (found.occurrence.to_numpy().tolist(), found.degrees) == ([[1, 1, 1, 0]], [0])


def test_a_wanted_matrix_may_name_faults_and_leave_entries_free():
    wanted = pd.DataFrame({"fu1": [0, 1], "y1": [None, 0]}, index=["pump", "level"])
    found = restructure(PAPER, wanted)
    assert found.fault_occurrence["fu1"].to_dict() == {"pump": 0, "level": 1}
    assert found.occurrence.loc["level", "y1"] == 0


def test_rounded_data_keep_their_degrees_and_occurrence():
    exact, rounded = descriptor_plant(2, 1), descriptor_plant(2, 1, rounded=True)
    for make in (pencil_parity, sensor_parity, lambda model: restructure(model, [{"u1": 0}])):
        assert make(rounded).occurrence.equals(make(exact).occurrence)
        np.testing.assert_allclose(make(rounded).matrix(0.7), make(exact).matrix(0.7), atol=1e-9)
    with pytest.raises(PolydiagError, match="pencil_parity"):
        horizon_parity(rounded)


@pytest.mark.parametrize(
    ("occurrence", "message"),
    [
        ([[1, 0, 1, 1]], "'u2' cannot occur in a parity equation without 'y2'"),
        ([[0, 0, 1, 1]], "no parity equation without 'y1', 'y2'"),
        ([[1, 0]], "a 0 or 1 for each"),
        ([{"y3": 0}], "Unknown signal or fault 'y3'"),
        ([{"y1": 2}], "Give 0, 1"),
        ("y1", "DataFrame or a list"),
    ],
)
def test_an_impossible_occurrence_matrix_is_refused(occurrence, message):
    with pytest.raises(PolydiagError, match=message):
        restructure(PAPER, occurrence)


@pytest.mark.parametrize("horizon", [-1, 1.5, True, 10**6])
def test_a_bad_horizon_is_refused(horizon):
    with pytest.raises(PolydiagError, match="whole number"):
        horizon_parity(PAPER, horizon)
