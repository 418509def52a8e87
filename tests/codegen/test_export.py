import ast
import re
import subprocess

import hand_made
import numpy as np
import pytest
from exported import STRICT, assert_exports_agree, import_python, run_c

import polydiag
from polydiag import PolydiagError, PolydiagWarning

AWKWARD = ['*/ #error "x', "höhe\\\n??/", "'''); raise SystemExit #"]


def troubled_log(model):
    log = polydiag.simulate(model, 500, faults=model.faults[1], initial={"x1": 1000})
    log.loc[[40, 42, 400], model.outputs[0]] = [np.nan, np.inf, -3e38]
    return log


@pytest.mark.parametrize("rule", [None, "cusum", "3-of-5", "1-of-1"])
def test_exports_agree_with_run(rule, tmp_path):
    model = hand_made.plant(operating_point={"y1": 20, "u1": -1})
    assert_exports_agree(hand_made.diagnoser(model, rule=rule), troubled_log(model), tmp_path)


def test_residuals_alone_are_exported_with_a_warning(tmp_path):
    model = hand_made.plant(noise=None)
    with pytest.warns(PolydiagWarning, match="never alarms"):
        assert_exports_agree(hand_made.diagnoser(model), troubled_log(model), tmp_path)


def test_names_stay_text(tmp_path):
    model = hand_made.plant(name=AWKWARD[0], outputs=AWKWARD[:2], inputs=AWKWARD[2:])
    diagnoser = hand_made.diagnoser(model)
    assert_exports_agree(diagnoser, troubled_log(model), tmp_path)
    assert list(import_python(diagnoser, tmp_path).SIGNALS) == AWKWARD
    program = "int main(void) { for (int i = 0; i < 4; i++) fputs(mon_signal_name(i), stdout); }"
    (tmp_path / "names.c").write_text(f'#include <stdio.h>\n#include "mon.h"\n{program}\n')
    subprocess.run(["cc", *STRICT, "names.c", "mon.c", "-lm"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out").decode() == "".join(AWKWARD)


def test_the_code_depends_on_nothing_else(tmp_path):
    diagnoser = hand_made.diagnoser(rule="cusum")
    run_c(diagnoser, troubled_log(hand_made.plant()), tmp_path)
    subprocess.run(
        ["cc", *STRICT, "-O3", "-fno-stack-protector", "-c", "mon.c"], cwd=tmp_path, check=True
    )
    symbols = subprocess.check_output(["nm", tmp_path / "mon.o"], text=True)
    assert not re.search(r" [bBdDC] ", symbols)
    assert set(re.findall(r" U _?(\w+)", symbols)) <= {
        "sqrt",
        "fabs",
        "memset",
        "memmove",
        "memcpy",
    }
    (path,) = polydiag.export(diagnoser, "python", tmp_path)
    imports = [n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Import)]
    assert {node.names[0].name for node in imports} == {"math", "numpy"}


def test_float32_reports_what_it_loses(tmp_path):
    model = hand_made.plant()
    diagnoser = hand_made.diagnoser(model)
    checks = polydiag.export(diagnoser, "c", tmp_path, precision="float32").checks
    assert checks["leakage_in_float64"] < 1e-13 < 1e-9 < checks["leakage"] < 1e-6
    quiet = polydiag.simulate(model, 2000, noise=False)
    assert 1e-8 < np.abs(run_c(diagnoser, quiet, tmp_path, "float32").residuals).max() < 1e-5
    far = hand_made.diagnoser(hand_made.plant(operating_point={"y1": 1e8}))
    with pytest.warns(PolydiagWarning, match="prefer float64"):
        polydiag.export(far, "c", tmp_path, precision="float32")


@pytest.mark.parametrize("name", ["../up", "2x", "a b", "", "class", "numpy", "x\n"])
def test_a_name_must_be_an_identifier(name, tmp_path):
    with pytest.raises(PolydiagError, match="cannot name"):
        polydiag.export(hand_made.diagnoser(), "c", tmp_path, name)
    assert not list(tmp_path.iterdir())


def test_a_failed_export_leaves_the_old_files(tmp_path):
    (tmp_path / "mon.h").write_text("old")
    (tmp_path / "mon.c").mkdir()
    with pytest.raises(PolydiagError, match="folder"):
        polydiag.export(hand_made.diagnoser(), "c", tmp_path, "mon")
    assert (tmp_path / "mon.h").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2
