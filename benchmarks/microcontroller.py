"""Exported float32 code on an emulated Cortex-M4, and against the float64 design."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import data_path, print_table

import polydiag

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
import embedded


def example(name):
    return polydiag.load_model(polydiag.example_path(name))


def diagnosers():
    def control(time, outputs):
        return {"u1": max(5 + 0.5 * np.sin(0.3 * time) - outputs["y1"], 0)}

    tanks, f16 = example("water_tanks"), example("f16")
    normal = polydiag.simulate(tanks, 400, dt=0.1, inputs=control)
    yield "water tanks, default", polydiag.design(tanks, normal=normal)
    yield "water tanks, sequential", polydiag.design(tanks, "sequential", normal=normal)
    alone = polydiag.design(tanks, "sequential", normal=normal, evidence=False)
    yield "the same, evidence=False", alone
    yield "F-16, default", polydiag.design(f16)
    yield "the same, evidence=False", polydiag.design(f16, evidence=False)
    yield "F-16, from a log alone", polydiag.fit(polydiag.simulate(f16, 2000))
    yield "uncertain tanks", polydiag.design(example("uncertain_tanks"))


def on_the_board(folder):
    if missing := embedded.absent("arm-none-eabi-gcc", "qemu-system-arm", "cppcheck"):
        return print(f"Skipped: the table for a Cortex-M4, since there is no {', '.join(missing)}.")
    rows = []
    for title, diagnoser in diagnosers():
        said = polydiag.export(diagnoser, "c", folder, "mon", precision="float32", self_test=True)
        flash, imports = embedded.flash_and_imports(folder)
        assert not any(name.startswith("__aeabi_d") or name.endswith("2d") for name in imports)
        board, rules = embedded.on_board(folder), embedded.misra_findings(folder)
        rows.append([
            title, f"{flash:,} ({said.checks['flash']:,})", f"{board['state']:,}",
            f"{board['stack']:,} ({said.checks['stack']:,})",
            "{:,} / {:,}".format(*board["instructions"]), f"{said.checks['operations']:,}",
            "fails" if board["differing"] else "passes",
            ", ".join(sorted(rules.keys() - embedded.DEVIATIONS)) or "none",
        ])  # fmt: skip
    header = ["diagnoser", "flash", "state", "stack", "instructions a step, mean / most"]
    header += ["bound on operations", "self-test", "MISRA findings beyond the deviations"]
    print_table("Bytes on a Cortex-M4, with export's estimates in brackets", header, rows)
    print(
        "\nBuilt by arm-none-eabi-gcc -Os, with no double-precision routine linked; flash leaves "
        "out libm. Stack and instructions are counted over the test vectors, under qemu."
    )


def on_the_proving_ground(folder):
    if not (path := data_path("proving_ground")):
        return
    sys.path.append(str(path))
    from plants import PLANTS
    from rig import CONDITIONS

    rows = []
    for name, plant in PLANTS.items():
        Path(folder, "plant.toml").write_text(plant.toml)
        normal, fresh = plant.logs([(0, []), (1, [])], 4000, CONDITIONS["rough"])
        diagnoser = polydiag.design(polydiag.load_model(Path(folder, "plant.toml")), normal=normal)
        checks = polydiag.export(diagnoser, "c", folder, precision="float32", normal=fresh).checks
        differ = f"{checks['alarms_differ']:.2%}"
        rows.append(
            [name, diagnoser.method, differ, checks["residual_error"], f"{checks['flash']:,}"]
        )
    header = ["plant", "method", "alarms that differ", "residual error / scale", "flash, estimated"]
    print_table("float32 against the design, on 4,000 fresh fault-free samples", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", polydiag.PolydiagWarning)
    with tempfile.TemporaryDirectory() as scratch:
        on_the_board(scratch)
        on_the_proving_ground(scratch)
