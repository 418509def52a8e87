"""What a new user writes is taken as meant, or gets the right correction."""

import control
import numpy as np
import pytest

import polydiag
from polydiag import EquationModel, Fault, LinearModel, PolydiagError, PolydiagWarning, simulate
from polydiag._support.errors import suggest

pytestmark = pytest.mark.filterwarnings("error::polydiag.PolydiagWarning")
MOTOR = {
    "A": [[0.9, 0.3], [-0.3, 0.5]], "Bu": [[0], [0.1]], "C": np.eye(2), "dt": 0.1,
    "inputs": ["voltage"], "outputs": ["speed", "current"],
}  # fmt: skip


def tank(equation, **keywords):
    names = {"unknowns": "h", "inputs": "P", "outputs": "y"}
    return EquationModel([equation, "y = h"], **names | keywords)


@pytest.mark.parametrize(
    "text",
    [
        "der(h) == P - sqrt(h)",
        "der(h) = P - np.sqrt(h)",
        "der(h)\xa0= P \u2013 math.sqrt(h)",
        "der(h) = P \u2212 1\xd7h**0.5",
    ],
)
def test_spellings_that_are_taken(text):
    assert tank(text).equations == tank("der(h) = P - sqrt(h)").equations


@pytest.mark.parametrize(
    ("left", "advice"),
    [
        *((rate, "Write der(h).") for rate in (
            "dh/dt", "2*dh / dt", "h_dot", "hdot", "diff(h,t)", "h'", "d(h)/dt", "d/dt(h)", "dh_dt",
            "dhdt", "sp.diff(h, t)",
        )),
        ("d2h/dt2", "Write der(der(h))."),
        ("h(t)", "Write just h"),
        ("np.clip(h, 0, 1)", "min(max(x, low), high)"),
        ("arctan(h)", "Use atan."),
        ("e^h", "exp(x)"),
        ("h²", "x^2"),
        ("h.*h", "Leave out the dot"),
        ("0,5*h", "decimal point"),
        ("2(h + 1)", "Write * to multiply"),
    ],
)  # fmt: skip
def test_habits_get_the_place_and_the_correction(left, advice):
    with pytest.raises(PolydiagError, match=r"equations\.e1, character \d") as refusal:
        tank(f"{left} = P")
    assert advice in str(refusal.value)


def test_suggestions_are_offered_only_for_likely_slips():
    assert suggest("np", ["P", "h"]).startswith("Choose")
    assert suggest("diff", ["if", "sin"]).startswith("Choose")
    assert suggest("leak", ["f_leak_tank", "f_pump"]) == "Did you mean 'f_leak_tank'?"
    assert suggest("Flow Rate", ["flow", "flow_rate"]) == "Did you mean 'flow_rate'?"
    assert suggest("u", ["u1", "u2", "y"]) == "Did you mean 'u1' or 'u2'?"


def test_keys_and_a_derivative_declared_as_an_unknown():
    with pytest.raises(PolydiagError, match="Did you mean 'unknowns'"):
        tank("h = P", states=["h"])
    with pytest.warns(PolydiagWarning, match=r"write der\(h\)"):
        EquationModel(["h_dot = P - h"], unknowns=["h", "h_dot"], inputs="P")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[1 2; 3 4]", [[1, 2], [3, 4]]),
        ("[1 -k; 1 - k, max(k, 3)]", [[1, -2], [-1, 3]]),
        ("[[1, 2], [3, 4]]'", [[1, 3], [2, 4]]),
        ("[1 2\n 3 \u20134];", [[1, 2], [3, -4]]),
        ("eye(2)", [[1, 0], [0, 1]]),
        ("-1e-2*np.eye(2)", [[-0.01, 0], [0, -0.01]]),
        ("diag([k 1/4])", [[2, 0], [0, 0.25]]),
        ("ones(1, 2)", [[1, 1]]),
    ],
)
def test_matrices_in_text(text, expected):
    assert LinearModel(-np.eye(2), C=text, parameters={"k": 2}).C.tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [("[1 2; 3]", "row 2 has 1"), ("eye(99999999)", "limit"), ("1 + 2*eye(2)", "adds to")],
)
def test_matrices_in_text_that_are_refused(text, message):
    with pytest.raises(PolydiagError, match=message):
        LinearModel(-np.eye(2), C=text)


def test_a_file_as_it_is_pasted(tmp_path):
    lines = [
        "```toml",
        'format = "2"',
        'dt\xa0= "100 ms"',
        "[state_space]",
        "A = [[0.5, \u20131], [0, 0]]",
        'Bu = "[0; 1]"',
    ]
    (tmp_path / "m.toml").write_text("\n".join([*lines, 'C = "eye(2)"', "Du = 0", "```"]), "utf-8")
    model = polydiag.load_model(tmp_path / "m.toml")
    assert (model.dt, model.A[0, 1], model.Du.tolist()) == (0.1, -1, [[0], [0]])


@pytest.mark.parametrize(
    "faults", ["All", ["actuators", "sensors"], ["f_voltage", "f_speed", "f_current"]]
)
def test_faults_are_taken_as_meant(faults):
    model = LinearModel(**MOTOR, faults=faults)
    assert model.Bf.tolist() == [[0, 0, 0], [0.1, 0, 0]]
    assert model.Df.tolist() == [[0, 1, 0], [0, 0, 1]]


@pytest.mark.parametrize("named", [{"faults": ["f_speed", "leak"]}, {"disturbances": ["leak"]}])
def test_a_signal_that_enters_nowhere_is_pointed_out(named):
    with pytest.warns(PolydiagWarning, match="^'model': 'leak', declared in .* nowhere"):
        LinearModel(**MOTOR, **named)


def test_a_fault_that_starts_in_seconds():
    model = LinearModel(**MOTOR, faults="sensors")
    log = simulate(model, 40, faults={"f_speed": Fault(2, "2.5 s", "3000 ms")}, truth=True)
    assert np.flatnonzero(log.f_speed).tolist() == [25, 26, 27, 28, 29]
    with pytest.raises(PolydiagError, match=r'start="2\.5 s"'):
        Fault(start=2.5)


@pytest.mark.parametrize(
    "A", [[[-2, -0.2], [10, -1]], [[-0.02, 0.01], [0, 0]], [[0, 1], [-9, 0]], [[0, 1], [25, 0]]]
)
def test_continuous_matrices_with_a_sample_time(A):
    with pytest.warns(PolydiagWarning, match="continuous"):
        LinearModel(A, C=np.eye(2), dt=0.05)
    sampled = LinearModel(A, C=np.eye(2)).sample(0.05)
    assert not LinearModel(sampled.A, C=np.eye(2), dt=0.05).remarks


def labelled():
    names = {"inputs": ["a", "b"], "outputs": ["p", "q"]}
    return control.ss(-np.eye(2), [[1, 0], [0, 5]], [[1, 0], [0, 7]], [[0, 2], [0, 0]], **names)


def test_systems_are_matched_by_label():
    model = LinearModel(labelled(), outputs=["q", "p"], inputs=["b", "a"])
    assert (model.C.tolist(), model.Du.tolist()) == ([[0, 7], [1, 0]], [[0, 0], [2, 0]])
    assert LinearModel(labelled(), outputs="q", faults=["f_q"]).C.tolist() == [[0, 7]]
    assert LinearModel(labelled(), outputs=["new", "names"]).C[1, 1] == 7
    Gu, Gd = (control.tf([[[1]], [[2]]], [[[1, 1]]] * 2, outputs=list(y)) for y in ("pq", "qp"))
    joined = LinearModel(Gu=Gu, Gd=Gd)
    assert joined.outputs == ("p", "q") and joined.transfer["Gd"][0] == joined.transfer["Gu"][1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda: {"A": labelled(), "disturbances": ["bb"]}, "'bb'. Did you mean 'b'"),
        (lambda: {"A": labelled(), "outputs": ["qq", "p"]}, "'qq'. Did you mean 'q'"),
        (lambda: {"Gu": control.frd(control.tf(1, [1, 1]), [1, 2])}, "frequency-response data"),
        (
            lambda: {"Gu": control.tf(1, [1, 2]), "Gd": control.tf(1, [1, -0.5], 0.1)},
            "Gd has dt = 0.1, but the system given as Gu is continuous",
        ),
    ],
)
def test_systems_that_cannot_be_taken(keywords, message):
    with pytest.raises(PolydiagError, match=message):
        LinearModel(**keywords())
