"""The model's own names and equations in the C."""

import re

import embedded
import numpy as np
import pytest
from exported import assert_exports_agree

import polydiag
from polydiag import EquationModel


@pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
def test_sequences_carry_the_models_names_and_share_a_solver(tmp_path):
    equations = {
        "loop": "double + double^3 + exp(double) = u", "lag": "der(ω) = double - ω + fa",
        "first": "NAN = ω + f1", "second": "mon_step = 2*ω + f2", "third": "y = double + f3",
    }  # fmt: skip
    model = EquationModel(
        equations, unknowns=["double", "ω"], inputs="u", outputs=["NAN", "mon_step", "y"],
        faults=["fa", "f1", "f2", "f3"], noise={"R": [1e-4] * 3},
    )  # fmt: skip
    run = {"dt": 0.1, "inputs": {"u": lambda t: 3 + np.sin(t)}}
    normal = polydiag.simulate(model, 400, **run)
    diagnoser = polydiag.design(model, "sequential", normal=normal, evidence=False, fit_model=False)
    log = polydiag.simulate(model, 150, seed=1, faults="f1", **run)
    assert_exports_agree(diagnoser, log, tmp_path)
    code = (tmp_path / "mon.c").read_text()
    assert all(f"static void mon_g0_{name}(" in code for name in diagnoser.residuals)
    assert re.search(r"der_omega = .*/\* lag", code) and "double_v" in code
    assert code.count("mon_g0_solve(self)") > 1 and code.count("< 80;") < code.count("_solve(self)")
    if not embedded.absent("cppcheck"):
        assert embedded.misra_findings(tmp_path).keys() <= embedded.DEVIATIONS
