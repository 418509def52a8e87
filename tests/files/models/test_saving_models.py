"""`save_model` writes what `load_model` reads back equal."""

from fractions import Fraction
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.sparse
import sympy

from polydiag import EquationModel, LinearModel, PolydiagError, PolydiagWarning, UncertainModel
from polydiag.files.models import example_path, load_model, save_model
from polydiag.models import STATE_SPACE

FILES = [
    *sorted(example_path("f16").parent.glob("*.toml")),
    *sorted((Path(__file__).parents[2] / "fixtures").glob("model_*.toml")),
]
SAME = (
    "name", "exact_dt", "inputs", "outputs", "disturbances", "faults", "unknowns", "rounding",
    "initial", "operating_point", "fault_sizes", "units", "descriptions", "ranges", "equations",
    "derivatives", "variables", "intervals", "symbols",
)  # fmt: skip


def reloaded(model, folder):
    copy = load_model(save_model(model, folder / "saved.toml"))
    assert type(copy) is type(model)
    for key in SAME:
        assert getattr(copy, key, None) == getattr(model, key, None), key
    for key, value in vars(model.noise).items():
        np.testing.assert_array_equal(getattr(copy.noise, key), value)
    if isinstance(model, EquationModel):
        assert list(copy.structure.items()) == list(model.structure.items())
    for letter in () if model.has_delays else STATE_SPACE:
        if isinstance(model, LinearModel):
            assert copy.symbolic(letter) == model.symbolic(letter)
        elif isinstance(model, UncertainModel) and letter != "E":
            assert getattr(copy, letter).to_sympy() == getattr(model, letter).to_sympy()
    return copy


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_files_keep_what_was_written(path, tmp_path):
    model = load_model(path)
    assert reloaded(model, tmp_path).arguments == model.arguments


k, x, t = sympy.Symbol("k"), sympy.Function("x"), sympy.Symbol("t")
y, u = sympy.symbols("y u")
BRANCHES = sympy.Piecewise((abs(u), (u > 1) & (y < 2)), (sympy.Max(u, sympy.E), True))
MADE = {
    "arrays": lambda: LinearModel(
        scipy.sparse.eye(2) * -1 / 3, np.array([1, 2]), np.float32([[1 / 7, 1]]), initial=[1, 2]
    ),
    "sympy": lambda: LinearModel(sympy.Matrix([[-k]]), [[Fraction(1, 3)]], [[sympy.sqrt(2)]]),
    "sampled": lambda: LinearModel([[-1]], [[1]], [[2]], noise={"Q": 1}).sample(Fraction(1, 30)),
    "integrator": lambda: LinearModel([[0]], [[1]], [[1]], outputs=['a "b"\n']).sample(0.5),
    "control": lambda: LinearModel(control.tf([0.3, 1], [3, 2, 1]), faults="all"),
    "certain": lambda: UncertainModel([[0.5]], [[1]], [[1]], dt=1, noise={"bound": 0.1}),
    "from linear": lambda: EquationModel.from_linear(load_model(example_path("f16"))),
    "mixed": lambda: EquationModel.from_incidence([[3, 2], [1, 1], [0, 1]], Z=[[0], [0], [1]]),
    "sympy equations": lambda: EquationModel(
        [sympy.Eq(x(t).diff(t), BRANCHES - k * x(t) ** 0.5), y - x(t)],
        unknowns="x", inputs="u", outputs="y", parameters={"k": 0.1},
    ).with_sensors("x"),
}  # fmt: skip


@pytest.mark.parametrize("made", MADE)
def test_models_made_in_python(made, tmp_path):
    reloaded(MADE[made](), tmp_path)


def test_code_is_declared_and_a_name_that_no_expression_can_hold_is_refused(tmp_path):
    coded = EquationModel(["y = g(u)"], inputs="u", outputs="y", functions={"g": np.tanh})
    with pytest.warns(PolydiagWarning, match="bind"):
        assert reloaded(coded, tmp_path).functions["g"].arguments == 1
    spaced = EquationModel.from_linear(LinearModel(Du=[[2]], outputs=["flow rate"]))
    with pytest.raises(PolydiagError, match="cannot be written"):
        save_model(spaced, tmp_path / "saved.toml")
    assert load_model(tmp_path / "saved.toml").outputs == ("y",)
