"""The water tanks on a Cortex-M4, and before the MISRA checker."""

import re

import embedded
import numpy as np
import pytest

import polydiag

pytestmark = pytest.mark.filterwarnings("ignore::polydiag.PolydiagWarning")
TANKS = polydiag.load_model(polydiag.example_path("water_tanks"))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    def control(time, outputs):
        return {"u1": max(5 + 0.5 * np.sin(0.3 * time) - outputs["y1"], 0)}

    normal, folder = (
        polydiag.simulate(TANKS, 400, dt=0.1, inputs=control),
        tmp_path_factory.mktemp("c"),
    )
    diagnoser = polydiag.design(TANKS, "kalman", normal=normal, fit_model=False)
    written = polydiag.export(diagnoser, "c", folder, "mon", precision="float32", self_test=True)
    return folder, written.checks


def test_it_fits_in_16_kB_with_no_doubles_and_passes_on_the_board(exported):
    if missing := embedded.absent("arm-none-eabi-gcc", "qemu-system-arm"):
        pytest.skip(f"there is no {missing[0]}")
    folder, reported = exported
    flash, imports = embedded.flash_and_imports(folder)
    assert flash <= 16 * 1024 and reported["flash"] == pytest.approx(flash, rel=0.15)
    assert imports <= {"sqrtf", "logf", "memcpy", "memmove", "memset"}
    board = embedded.on_board(folder)
    assert board["differing"] == 0 and board["state"] == reported["state"]
    assert board["stack"] <= reported["stack"] <= 4 * board["stack"]


def test_misra_finds_only_the_stated_deviations(exported):
    if embedded.absent("cppcheck"):
        pytest.skip("there is no cppcheck")
    assert {"8.9"} <= embedded.misra_findings(exported[0]).keys() <= embedded.DEVIATIONS


def test_the_code_has_the_models_names_and_equations(exported):
    code = (exported[0] / "mon.c").read_text()
    assert re.search(r"Q22 = Q21 \* .*; /\* e3 \*/", code)
    assert re.search(r"dQ21_dh1 = .*; /\* e2 \*/", code) and "while (" not in code
