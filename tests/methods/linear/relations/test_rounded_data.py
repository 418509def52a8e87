"""The floating-point back end, against exact arithmetic on the plant before it was rounded."""

import warnings

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from relations_plants import (
    CASES,
    CHANGES,
    DEGREES,
    VERDICTS,
    disguised,
    plant_with_hidden_faults,
    sparse_plant,
)
from shared_data import case, shared_path

import polydiag
from polydiag import LinearModel, PolydiagError, PolydiagWarning, analyze, parity_basis

pytestmark = pytest.mark.filterwarnings(
    "error:A rank decision", "error:In floating point", "error:Nearly"
)
HIDING = plant_with_hidden_faults(np.random.default_rng(0), 8)


def answers(model, keys=(*VERDICTS, *DEGREES, "signatures"), **options):
    found = analyze(model, signatures=True, **options).to_dict()
    return {key: found[key] for key in keys}


def retyped(model, convert):
    return LinearModel(**{k: convert(getattr(model, k)) for k in ("A", "Bu", "Bd", "Bf", "C")})


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("name", [name for name in CASES if name != "drum_boiler"])
def test_outside_plants_in_disguise(name, change):
    assert answers(disguised(case(name), change, np.random.default_rng(1))) == answers(case(name))


def test_fast_sampling_is_not_taken_for_rough_data():
    sampled = case("distillation").sample(0.01)
    bare = LinearModel(A=sampled.A, Bu=sampled.Bu, Bd=sampled.Bd, C=sampled.C, dt=0.01)
    assert analyze(bare).degrees == analyze(sampled).degrees


def test_a_pole_at_the_edge_of_rounding_is_found_with_a_warning():
    """One sensor's lasting effect rests on a pole at -1e-10, in a matrix of norm 2e4."""
    rotated = disguised(case("drum_boiler"), "orthogonal", np.random.default_rng(1))
    with pytest.warns(PolydiagWarning, match="constant 'fy2'"):
        assert answers(rotated) == answers(case("drum_boiler"))


@pytest.mark.filterwarnings("ignore:The equations contradict")
@pytest.mark.parametrize("seed", range(32))
def test_sparse_plants_in_disguise(seed):
    rng = np.random.default_rng(seed)
    model = sparse_plant(rng, descriptor=seed % 2)
    assert answers(disguised(model, CHANGES[seed // 2 % 4], rng)) == answers(model)


@pytest.mark.parametrize(("change", "states"), list(zip(CHANGES, [40, 25, 12, 20], strict=True)))
def test_hidden_faults_stay_hidden(change, states):
    rng = np.random.default_rng(states)
    model = plant_with_hidden_faults(rng, states)
    found = answers(disguised(model, change, rng))
    assert found == answers(model)
    assert found["detectable"] == ["f2", "f3", "f4"]
    assert found["isolability"][1] == [0, 1, 1, 0]


def test_exact_arithmetic_on_rounded_data_lies_and_says_so():
    rotated = disguised(HIDING, "orthogonal", np.random.default_rng(0))
    forced, automatic = analyze(rotated, arithmetic="exact"), analyze(rotated)
    assert "f1" in forced.detectable and "taken as exact" in forced.notes[0]
    assert "f1" not in automatic.detectable and automatic.arithmetic == "float"


@pytest.mark.parametrize(
    "convert",
    [np.float32, np.vectorize(lambda x: float(f"{x:.12e}"))],
    ids=["single precision", "13 digits"],
)
def test_the_tolerance_follows_the_data(convert):
    coarse = retyped(disguised(HIDING, "orthogonal", np.random.default_rng(0)), convert)
    assert answers(coarse, VERDICTS) == answers(HIDING, VERDICTS)


def test_rounded_zeros_are_not_magnified():
    """Rotating there and back leaves entries of 1e-17 where the plant has none."""
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    B = {key: Q.T @ (Q @ getattr(HIDING, key)) for key in ("Bu", "Bd", "Bf")}
    dusty = LinearModel(A=Q.T @ (Q @ HIDING.A @ Q.T) @ Q, C=HIDING.C @ Q.T @ Q, **B)
    assert answers(dusty) == answers(HIDING)


def sensors(gap, **options):
    return LinearModel(Dd=[[np.pi], [np.e]], Df=[[np.pi], [np.e * (1 + gap)]], **options)


def test_weak_effects_count_and_borderline_ones_warn():
    assert analyze(sensors(1e-6)).detectable == ("f1",)
    assert analyze(sensors(2e-16)).detectable == ()
    with pytest.warns(PolydiagWarning, match="as independent.*'f1'"):
        assert analyze(sensors(1e-8)).detectable == ("f1",)
    with pytest.warns(PolydiagWarning, match="close.*'f1'"):
        analyze(sensors(3e-14, precision=1e-16))


def test_a_stated_precision_ends_the_guessing():
    assert analyze(sensors(1e-12, precision=1e-16)).detectable == ("f1",)
    assert analyze(sensors(1e-8, precision=1e-8)).detectable == ()


def trimmed(error, **options):
    """The third actuator does what the first two do together, but for `error`."""
    rng = np.random.default_rng(0)
    A, (left, right, aileron) = rng.normal(size=(3, 3)) - 3 * np.eye(3), rng.normal(size=(3, 3))
    trim = 2.2 * (left + right) * (1 + error * np.array([1, -1, 0.5]))
    Bu = np.c_[left, right, trim, aileron]
    return LinearModel(A=A, Bu=Bu, C=np.eye(3), faults="actuators", **options)


@pytest.mark.parametrize("error", [1e-13, 1e-11, 1e-10])
def test_nearly_dependent_columns_give_the_intended_verdicts(error):
    with pytest.warns(PolydiagWarning, match="as dependent.*'f_u3'"):
        found = answers(trimmed(error))
    assert found == answers(trimmed(0)) and [0, 0, 0, 1] in found["signatures"]


def test_design_agrees_on_nearly_dependent_columns():
    model = trimmed(1e-11, noise={"R": [1e-4] * 3})
    with pytest.warns(PolydiagWarning) as caught:
        diagnoser = polydiag.design(model, dt=0.1, signatures=[[0, 0, 0, 1]])
    assert any("as dependent" in str(warning.message) for warning in caught)
    assert np.asarray(diagnoser.signature).tolist() == [[0, 0, 0, 1]]
    with pytest.raises(PolydiagError, match="cannot be reached"):
        polydiag.design(model, dt=0.1, signatures=[[1, 0, 0, 1]])


def roughened(model, rng):
    keys = ("A", "Bu", "Bd", "Bf", "C", "Du", "Dd", "Df", *"E" * model.is_descriptor)
    blocks = {key: getattr(model, key) for key in keys}
    return model.replace(
        **{key: M * (1 + 1e-11 * rng.normal(size=M.shape)) for key, M in blocks.items()}
    )


@pytest.mark.parametrize(
    ("name", "rotated"),
    [("f16_gust", 1), ("chain", 1), ("masked", 1), ("singular", 1), ("singular", 0)],
)
def test_errors_in_every_entry_change_no_answer(name, rotated):
    """In the descriptor plant they hide an integrator, or which equation is algebraic."""
    rng = np.random.default_rng(0)
    rough = roughened(disguised(case(name), "orthogonal", rng) if rotated else case(name), rng)
    with pytest.warns(PolydiagWarning, match="as dependent"):
        assert answers(rough) == answers(case(name))
    assert answers(rough.replace(precision=1e-10)) == answers(case(name))


@pytest.mark.parametrize(("error", "precision"), [(1e-11, None), (1e-7, 1e-7)])
def test_guaranteed_tests_allow_for_the_precision(error, precision, recwarn):
    warnings.simplefilter("always")
    model = trimmed(error, noise={"bound": 1e-3}, precision=precision)
    diagnoser = polydiag.design(model, "set_membership", dt=0.1, decouple=[["f_u1", "f_u2"]])
    assert any("as dependent" in str(item.message) for item in recwarn) == (precision is None)
    assert np.asarray(diagnoser.signature).tolist()[1] == [0, 0, 0, 1]
    inputs = 1e6 * np.random.default_rng(0).normal(size=(100, 4))
    log = polydiag.simulate(trimmed(0, noise={"bound": 1e-3}), 100, dt=0.1, inputs=inputs)
    assert not diagnoser.run(log).alarm.any()


@pytest.mark.parametrize("seed", range(3))
def test_many_sensors_with_faults_that_hide_or_look_alike(seed):
    """So many columns are judged at one frequency first, and at all only where that fails."""
    rng = np.random.default_rng(seed)
    C, Bd = rng.integers(-3, 4, (14, 4)), rng.integers(1, 4, (4, 1))
    Df = np.c_[np.eye(14, dtype=int), np.eye(14, 2, dtype=int) @ [2, 0], np.zeros(14, dtype=int)]
    A, Bf = rng.integers(-3, 4, (4, 4)), np.c_[np.zeros((4, 15), dtype=int), Bd]
    model = LinearModel(A=A, Bd=Bd, Bf=Bf, C=C, Df=Df)
    exact, rounded = (analyze(m).to_dict() for m in (model, disguised(model, "both", rng)))
    assert [rounded[key] for key in VERDICTS] == [exact[key] for key in VERDICTS]
    assert "f16" not in exact["detectable"] and exact["isolability"][0][14] == 1


@pytest.mark.parametrize("start", ["any", "zero"])
@pytest.mark.parametrize("name", ["f16", "f16_gust", "singular"])
def test_float_coefficients_equal_the_exact_ones(name, start):
    model = polydiag.load_model(polydiag.example_path(name))
    exact, rounded = (
        parity_basis(model, model.faults[0], start, arithmetic=kind) for kind in ("exact", "float")
    )
    for part in ("matrix", "fault_matrix"):
        wanted = getattr(exact, part).to_numpy()
        np.testing.assert_allclose(
            getattr(rounded, part).to_numpy(), wanted, atol=1e-9 * np.abs(wanted).max()
        )


def test_sampled_plant_keeps_its_hidden_fault_hidden():
    Bd = HIDING.Bd
    step = scipy.linalg.expm(np.block([[HIDING.A, Bd, 0.3 * Bd], [np.zeros((2, 10))]]) * 0.01)
    model = LinearModel(A=step[:8, :8], Bd=step[:8, 8:9], Bf=step[:8, 9:], C=HIDING.C, dt=0.01)
    assert analyze(model).detectable == ()


def missed_by(form, model, frequency):
    """The form's response to inputs and disturbances, relative to the size of its terms."""
    q = 1j * frequency
    G = model.C @ np.linalg.solve(q * model.E - model.A, np.hstack([model.Bu, model.Bd]))
    z = np.vstack([G, np.eye(len(model.inputs), G.shape[1])])
    N = form.C @ np.linalg.solve(q * np.eye(len(form.A)) - form.A, form.Bz) + form.Dz
    return np.max(np.abs(N @ z).max(axis=1) / (np.abs(N) @ np.abs(z)).max(axis=1))


@pytest.mark.parametrize(("name", "order"), [("cdplayer", 118), ("iss", 268)])
def test_large_plants_get_a_state_space_form(name, order):
    data = scipy.io.loadmat(shared_path(f"data/slicot/{name}.mat"))
    B = scipy.sparse.csr_array(data["B"]).toarray()
    model = LinearModel(A=data["A"], Bu=B[:, :-1], Bd=B[:, -1:], C=data["C"], faults="all")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A rank decision")  # some modes are barely observable
        basis = parity_basis(model)
    assert sum(basis.degrees) == len(basis.form.A) == order
    assert max(missed_by(basis.form, model, w) for w in (0.3, 7.0, 50.0)) < 1e-7
    with pytest.raises(PolydiagError, match="form"):
        _ = basis.matrix


def test_form_of_a_stiff_circuit_keeps_its_slow_mode():
    """Two RC stages, 1e9 apart in speed, joined through a node with no capacitor."""
    E = np.diag([np.pi * 1e-3, 0, np.e * 1e-12])
    A = [[-3, 2, 0], [2, -7, 5], [0, 5, -6]]
    model = LinearModel(E=E, A=A, Bu=[[1], [0], [0]], C=[[0, 0, 1]], faults="all")
    basis = parity_basis(model)
    assert basis.degrees == [2]
    assert max(missed_by(basis.form, model, 10.0**k) for k in range(0, 13, 2)) < 1e-6


def test_a_tiny_direct_term_is_dropped_sooner_than_divided_by():
    rotated = disguised(HIDING, "orthogonal", np.random.default_rng(0))
    model = rotated.replace(Dd=[[3e-13], [0], [0]], precision=1e-16)
    with pytest.warns(PolydiagWarning, match="how directly"):
        form = parity_basis(model).form
    assert np.abs(form.A).max() < 1e3 and form.leakage < 1e-10


@pytest.mark.parametrize("name", ["f16", "f16_gust", "singular"])
@pytest.mark.parametrize("letters", [["Bf"], ["A", "Bu", "Bf", "C"]])
def test_errors_on_entries_that_are_meant_to_be_zero_couple_nothing(name, letters):
    model, rng = polydiag.load_model(polydiag.example_path(name)), np.random.default_rng(0)
    noisy = {key: rng.normal(getattr(model, key), 1e-11) for key in letters}
    with pytest.warns(PolydiagWarning, match="taken as dependent"):
        assert answers(model.replace(**noisy), VERDICTS) == answers(model, VERDICTS)
    assert answers(model.replace(**noisy, precision=1e-10), VERDICTS) == answers(model, VERDICTS)
