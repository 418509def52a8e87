"""The exact basis, against the general null-space algorithm and sympy's own arithmetic."""

import pickle

import numpy as np
import pytest
import sympy
from relations_plants import sparse_plant
from shared_data import case, expected

import polydiag
from polydiag import LinearModel, PolydiagError, PolydiagWarning, PolyMatrix, parity_basis
from polydiag.algebra import is_minimal_basis, left_null_basis, popov_form, right_null_basis
from polydiag.methods.linear.relations._plants import exact_plant

s = sympy.Symbol("s")
ROUTES = ["transfer", "right_mfd", "left_mfd"]
HIDDEN_MODE = LinearModel(A=[[-1, 1], [0, -2]], Bu=[[1], [0]], Bf=[[0], [1]], C=[[1, 0]])


def example(name):
    return polydiag.load_model(polydiag.example_path(name))


def by_definition(model, decouple=()):
    """The relations as the null space of the whole system matrix."""
    M, q = model.symbolic, model.variable
    chosen = [model.faults.index(fault) for fault in decouple]
    H = sympy.Matrix.hstack(
        M("C").col_join(M("A") - q * M("E")),
        M("Dd").col_join(M("Bd")),
        M("Df").col_join(M("Bf"))[:, chosen],
    )
    P = sympy.eye(H.rows, len(model.outputs)).row_join(-M("Du").col_join(M("Bu")))
    rows = popov_form(left_null_basis(PolyMatrix(H, q)) @ PolyMatrix(P, q), pivot="first").form
    return rows[[i for i, degree in enumerate(rows.row_degrees) if degree >= 0], :]


@pytest.mark.parametrize("seed", range(40))
def test_basis_equals_the_null_space_of_the_system_matrix(seed):
    model = sparse_plant(np.random.default_rng(seed), descriptor=seed % 2, most_states=5)
    decouple = model.faults[: seed % 3 == 0]
    general, from_rest = (parity_basis(model, decouple, start) for start in ("any", "zero"))
    assert general.matrix == by_definition(model, decouple)
    assert from_rest.matrix == left_null_basis(right_null_basis(general.matrix), pivot="first")
    assert general.degrees == sorted(general.matrix.row_degrees)


@pytest.mark.parametrize("start", ["any", "zero"])
@pytest.mark.parametrize("seed", range(10))
def test_fault_response_is_that_of_the_transfer_matrix(seed, start):
    model = sparse_plant(np.random.default_rng(seed), most_states=4)
    basis, M, point = parity_basis(model, initial_state=start), model.symbolic, sympy.Rational(7, 9)
    Gf = M("C") * (point * M("E") - M("A")).inv() * M("Bf") + M("Df")
    on_outputs = basis.matrix(point)[:, : len(model.outputs)]
    assert on_outputs * Gf == basis.fault_response.subs(model.variable, point)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", ["f16_gust", "singular"])
def test_every_route_gives_the_same_echelon_basis(name, route):
    model = example(name)
    for decouple in ([], model.faults[:1]):
        basis = parity_basis(model, decouple, route=route)
        assert basis.matrix == parity_basis(model, decouple).matrix
        assert is_minimal_basis(basis.matrix)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("seed", range(8))
def test_routes_agree_from_rest_on_plants_with_hidden_modes(seed, route):
    model = sparse_plant(np.random.default_rng(100 + seed), most_states=4)
    other = parity_basis(model, initial_state="zero", route=route)
    assert other.matrix == parity_basis(model, initial_state="zero").matrix


@pytest.mark.parametrize("route", ["system", *ROUTES])
def test_transfer_model(route):
    model = LinearModel(Gu=[["1/(s+1)"], ["s/(s+2)"]], Gd=[["1/s"], ["0"]], Gf=[["1"], ["1"]])
    basis = parity_basis(model, route=route)
    assert basis.matrix.to_sympy() == sympy.Matrix([[0, s + 2, -s]])
    assert basis.fault_matrix.to_sympy() == sympy.Matrix([[s + 2]])


@pytest.mark.parametrize("name", ["jet_engine", "b767", "drum_boiler", "distillation", "chain"])
def test_degrees_of_the_outside_plants(name):
    assert parity_basis(case(name)).degrees == expected(name)["degrees"]
    from_rest = parity_basis(case(name), initial_state="zero")
    assert from_rest.degrees == expected(name)["degrees_zero_state"]
    assert from_rest.arithmetic == "exact"


def test_uncontrollable_mode_raises_the_order_and_makes_the_response_rational():
    assert parity_basis(HIDDEN_MODE).equations() == ["y1'' + 3 y1' + 2 y1 - u1' - 2 u1 = f1"]
    from_rest = parity_basis(HIDDEN_MODE, initial_state="zero")
    assert from_rest.equations() == ["y1' + y1 - u1 = 1/(s + 2) [f1]"]
    assert from_rest.equations(faults=False) == ["y1' + y1 - u1 = 0"]
    with pytest.raises(PolydiagError, match="rational"):
        _ = from_rest.fault_matrix
    with pytest.raises(PolydiagError, match='initial_state="zero"'):
        parity_basis(HIDDEN_MODE, route="transfer")


@pytest.mark.parametrize("arithmetic", ["exact", "float"])
@pytest.mark.parametrize("start", ["any", "zero"])
@pytest.mark.parametrize(
    ("matrices", "equations"),
    [
        ({"Du": [[2]], "Df": [[1]]}, ["y1 - 2 u1 = f1"]),
        ({"Dd": [[1], [2]]}, ["y1 - 0.5 y2 = 0"]),
        ({"A": [[0]], "Bd": [[1]], "C": [[1], [1]]}, ["y1 - y2 = 0"]),
        ({"A": [[-1]], "Bu": [[1]], "Bd": [[1]], "Bf": [[1]], "C": [[1]]}, []),
        ({"A": [[1]], "Bu": [[1]], "C": [[1]], "dt": 1}, ["y1(k+1) - y1(k) - u1(k) = 0"]),
        ({"E": [[1, 0]], "A": [[0, 1]], "C": [[1, 0], [0, 1]]}, ["y1' - y2 = 0"]),
        ({"E": [[1], [1]], "A": [[0], [0]], "Bu": [[1], [1]], "C": [[1]]}, ["y1' - u1 = 0"]),
        ({"E": [[0, 1], [0, 0]], "A": [[1, 0], [0, 1]], "Bf": [[0], [1]], "C": [[1, 0]]},
         ["y1 = -f1'"]),
    ],
    ids=["static", "no inputs", "no faults", "no relations", "discrete", "wide", "tall", "impulse"],
)  # fmt: skip
def test_degenerate_shapes(matrices, equations, start, arithmetic):
    model = LinearModel(**matrices)
    basis = parity_basis(model, initial_state=start, arithmetic=arithmetic)
    assert basis.equations() == equations
    assert basis.matrix.shape == (len(equations), len(basis.signals))
    assert polydiag.analyze(model, arithmetic=arithmetic).degrees == basis.degrees
    assert str(pickle.loads(pickle.dumps(basis))) == str(basis)


def test_the_check_catches_a_wrong_row():
    model = example("f16_gust")
    plant, rows = exact_plant(model), parity_basis(model).matrix._rows()
    plant.require_annihilated(rows, [0], [])
    rows[0][4] += 1
    with pytest.raises(PolydiagError, match="exact check"):
        plant.require_annihilated(rows, [0], [])


def test_names_stay_text():
    outputs, inputs = [r"$\input{x}"], ["<b>é_1"]
    basis = parity_basis(LinearModel(Du=[["1/3"]], outputs=outputs, inputs=inputs))
    assert basis.equations() == [r"$\input{x} - 1/3 <b>é_1 = 0"]
    assert r"\mathrm{\$\backslash{}input\{x\}}" in basis.latex()
    assert r"\mathrm{{<}b{>}\text{é}\_1}" in basis.latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decouple": ["f11"]}, "Did you mean 'f1'"),
        ({"decouple": 3}, "list of fault names"),
        ({"initial_state": "zeros"}, "Did you mean 'zero'"),
        ({"arithmetic": "double"}, "Unknown arithmetic"),
        ({"route": "mfd"}, "Unknown route"),
        ({"route": "transfer", "arithmetic": "float"}, "exact only"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(PolydiagError, match=message):
        parity_basis(HIDDEN_MODE, **options)


def test_other_models_are_refused():
    with pytest.raises(PolydiagError, match="needs a LinearModel"):
        parity_basis(example("triple"))
    with pytest.raises(PolydiagError, match="not regular"):
        parity_basis(LinearModel(E=[[1, 0]], A=[[0, 1]], C=[[1, 0]]), route="left_mfd")


def test_too_large_for_exact_work():
    rng, states = np.random.default_rng(0), 200
    A, C = (np.round(rng.normal(size=(rows, states)), 8) for rows in (states, 12))
    model = LinearModel(A=A, Bu=np.eye(states, 1), C=C)
    with pytest.raises(PolydiagError, match='arithmetic="float"'):
        parity_basis(model, arithmetic="exact")
    with pytest.warns(PolydiagWarning, match="floating point was used"):
        basis = parity_basis(model)
    assert (basis.arithmetic, basis.degrees) == ("float", [16] * 4 + [17] * 8)
