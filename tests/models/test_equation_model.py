import math
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy

import polydiag
from polydiag import EquationModel, LinearModel, PolydiagError, PolydiagWarning

der = EquationModel.der
SIGNALS = {"unknowns": "x", "inputs": "u", "outputs": "y", "faults": "f"}


def lag(first="der(x) = u - x", **keywords):
    return EquationModel([first, "y = x + f"], **SIGNALS | keywords)


def test_file_with_every_table(tmp_path):
    (tmp_path / "pump.toml").write_text("""
        unknowns = ["I", "E", "S", "dS"]
        inputs = ["lambda"]
        outputs = ["y"]
        faults = ["f"]
        [parameters]
        gamma = 0.1
        [functions]
        curve = { x = [0, 1, 2], y = [0, 1], values = [[0, 1], [2, 3], [4, 5]] }
        loss = { arguments = 1 }
        [equations]
        motor = "der(I) = gamma * curve(I, lambda) - loss(abs(E))"
        limit = "E = if(I > 0, min(I, 2), 0)"
        [structure]
        tank = ["dS", "E"]
        level = ["y", "S", "f"]
        [derivatives]
        rate = ["dS", "S"]
        [ranges]
        I = [0, inf]
        S = "positive"
        [initial]
        I = "2 * gamma"
    """)
    model = polydiag.load_model(tmp_path / "pump.toml")
    assert model.structure == {
        "motor": ("I", "E", "lambda"), "limit": ("I", "E"), "tank": ("E", "dS"),
        "level": ("S", "y", "f"), "rate": ("S", "dS"),
    }  # fmt: skip
    assert model.states == ("I", "S") and model.initial == {"I": 0.2} and model.remarks == ()
    assert model.equations["motor"][1].has(sympy.Rational(1, 10)) and "tank" not in model.equations
    assert model.ranges["I"].high == math.inf and model.ranges["S"].strict
    assert model.functions["curve"].values[2, 0] == 4
    assert model.bind(loss=math.sqrt).functions["loss"].python is math.sqrt
    assert pickle.loads(pickle.dumps(model)).equations == model.equations


def test_sympy_forms_give_the_same_equations():
    x, u, y, f, t = sympy.symbols("x u y f t")
    moving = sympy.Function("x")(t)
    text = lag("der(x) = u - 0.1*x")
    for first in (sympy.Eq(der(x), u - 0.1 * x), sympy.Eq(moving.diff(t), u - 0.1 * moving)):
        assert EquationModel([first, (y, x + f)], **SIGNALS).equations == text.equations
    assert lag(der(x) - u).structure["e1"] == ("x", "u")


def test_chain_rule_and_cancelling_terms():
    x = lag().variables["x"]
    assert lag("der(x^2) = u").equations["e1"][0] == 2 * x * der(x)
    assert lag("x + u + f = f + 1").structure["e1"] == ("x", "u")


def test_parameters_can_be_symbolic_and_given_later():
    model = lag("der(x) = u - a*x", parameters={"a": "symbolic"})
    assert [str(symbol) for symbol in model.symbols] == ["a"]
    assert model.substitute(a=1).equations == lag().equations
    with pytest.raises(AttributeError, match="replace"):
        model.name = "other"


def test_loading_points_out_unused_names_and_underdetermined_parts():
    with pytest.warns(PolydiagWarning, match="Was 'u' written where 'u2' was meant"):
        lag(inputs=["u", "u2"])
    with pytest.warns(PolydiagWarning, match="'gain', declared in parameters"):
        lag(parameters={"gain": 2})
    with pytest.warns(PolydiagWarning, match="underdetermined.*'a', 'b' appear only in 'e1'"):
        lag("a + b = u", unknowns=["x", "a", "b"])
    assert lag("a + d = u", unknowns=["x", "a"], disturbances="d").remarks == ()


@pytest.mark.parametrize(
    ("first", "keywords", "message"),
    [
        ("der(xx) = u", {}, r"equations.e1.*Did you mean 'x'"),
        ("x = __import__('os')", {}, "equations.e1"),
        ("x = 9^9^9^9", {}, "exponent"),
        ("x = " + "(" * 3000 + "u" + ")" * 3000, {}, "nesting"),
        ("x = " + "der(" * 12 + "u" + ")" * 12, {}, "order 8"),
        ("der(abs(x)) = u", {}, "variable of its own"),
        ("x = x", {}, "no variable"),
        (["x", "u"], {}, r"\[structure\]"),
        (sympy.Symbol("x") ** 10**9, {}, "limit"),
        (sympy.Symbol("xx") - 1, {}, "Did you mean 'x'"),
        (sympy.Function("g")(sympy.Symbol("x")), {}, "'g' is not declared"),
        ("x = g(u, u)", {"functions": {"g": 1}}, "takes 1"),
        ("x = u", {"functions": {"g": {"python": "print(1)"}}}, "cannot hold"),
        ("x = u", {"functions": {"g": {"x": [1, 0], "values": [1, 2]}}}, "increasing"),
        ("x = u", {"functions": {"g": {"x": [0, 1], "values": [1, 2, 3]}}}, "one per x"),
        ("x = u", {"functions": {"sin": 1}}, "built in"),
        ("x = u", {"ranges": {"x": "postive"}}, "Did you mean 'positive'"),
        ("x = u", {"ranges": {"x": [2, 1]}}, "not below"),
        ("x = u", {"ranges": {"x": [[1], 2]}}, "ranges.x"),
        ("x = u", {"structure": {"s": ["x", "yy"]}}, "structure.s.*Did you mean 'y'"),
        ("x = u", {"structure": {"e1": ["x"]}}, "repeated"),
        ("x = u", {"derivatives": {"d": ["x"]}}, r"\[dx, x\]"),
        ("x = u", {"parameters": {"x": 1}}, "repeated"),
        ("x = u", {"unknown": "x"}, "Did you mean 'unknowns'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(first, keywords, message):
    with pytest.raises(PolydiagError, match=message):
        lag(first, **keywords)


def test_incidence_matrices_and_toolbox_dictionaries_agree():
    X, F, Z = [[1, 1], [2, 3], [1, 0]], [[0], [0], [1]], [[1, 0], [0, 0], [0, 1]]
    names = {"x": ["x", "dx"], "f": ["f"], "z": ["u", "y"]}
    x, dx, u, y, f, a = sympy.symbols("x dx u y f a")
    link, curve = ["dx", "x", "diff"], sympy.Function("curve")
    definitions = [
        {"type": "MatrixStruc", "X": X, "F": F, "Z": Z},
        {"type": "VarStruc", "rels": [["x", "dx", "u"], link, ["x", "y", "f"]]},
        {
            "type": "Symbolic",
            "rels": [-dx + a * x + u, link, curve(x) + f - y],
            "parameters": ["a"],
        },
    ]
    models = [EquationModel.from_toolbox(names | each, inputs="u") for each in definitions]
    labelled = pd.DataFrame(X, columns=names["x"])
    models.append(
        EquationModel.from_incidence(labelled, F, Z, faults="f", known=["u", "y"], inputs="u")
    )
    for model in models:
        assert model.structure == {"e1": ("x", "dx", "u"), "e2": ("x", "dx"), "e3": ("x", "y", "f")}
        assert model.derivatives == {"e2": ("dx", "x")} and model.outputs == ("y",)
    assert models[2].functions["curve"].arguments == 1
    for wrong in ([[0.5]], [[2, 1]], [1, 1], [["a"]]):
        with pytest.raises(PolydiagError):
            EquationModel.from_incidence(wrong)


@pytest.mark.parametrize("dt", [None, 0.5])
def test_linear_model_keeps_its_equations(dt):
    linear = LinearModel(A=[[0, 1], [-2, 0.3]], Bu=[[0], [1]], C=[[1, 0]], Df=[[2]], dt=dt).replace(
        operating_point={"u1": 4, "y1": 9}
    )
    model = EquationModel.from_linear(linear)
    x, u, f = np.array([3.0, 5.0]), 7.0, 11.0
    following = linear.A @ x + linear.Bu[:, 0] * u
    rates = following if dt is None else (following - x) / dt
    states = [model.variables[name] for name in model.states]
    values = dict(zip(model.variables.values(), [*x, u + 4, x[0] + 2 * f + 9, f], strict=True))
    values |= dict(zip(map(der, states), rates, strict=True))
    errors = [float((left - right).xreplace(values)) for left, right in model.equations.values()]
    assert errors == pytest.approx([0, 0, 0], abs=1e-12)


def test_added_sensors_keep_the_noise():
    model = lag(noise={"R": 2, "Q": 3})
    wider = model.with_sensors(["x", "x"], faulty="x", noise=5)
    assert wider.outputs == ("y", "y_x", "y_x_") and wider.faults == ("f", "f_y_x", "f_y_x_")
    assert np.array_equal(wider.noise.R, np.diag([2, 5, 5])) and wider.noise.Q == 3
    with pytest.warns(PolydiagWarning, match="free of noise"):
        model.with_sensors("x")
