"""Sequential residual generators beside the code that Fault Diagnosis Toolbox generates."""

import contextlib
import ctypes
import importlib
import io
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import sympy
from common import print_table, seconds_by_turns

import polydiag
from polydiag.methods.sequential import candidates, diagnoser_from

DT, SAMPLES, ROUNDS = 0.1, 1_000_000, 21
PLAIN = {"integration": "euler", "feedback": False}
GENERATORS = {
    "1 integrator": (("e1", "e2", "e7", "e9"), "e9"),
    "2 integrators": (("e1", "e2", "e3", "e4", "e5", "e6", "e7", "e8", "e12"), "e12"),
}
LOOP = """
#include "mon.c"
void run_all(const double *signals, long count, double *residuals)
{
    mon_state state;
    mon_result result;
    mon_init(&state);
    for (long k = 0; k < count; k++) {
        mon_step(&state, signals + k * MON_SIGNALS, &result);
        residuals[k] = result.residuals[0];
    }
}
"""


def peer_code(toolbox, model, equations, residual, name, signals):
    """The peer's C extension, built in the current folder."""
    plain = {symbol: sympy.Symbol(text) for text, symbol in model.variables.items()}
    rates = {
        polydiag.EquationModel.der(model.variables[x]): sympy.Symbol(f"d{x}") for x in model.states
    }
    written = [model.equations[label][0] - model.equations[label][1] for label in equations]
    written = [sympy.nfloat(item.xreplace(rates).xreplace(plain)) for item in written]
    written = [item.xreplace({sympy.Float(0.5): sympy.S.Half}) for item in written]
    present = sorted({str(symbol) for item in written for symbol in item.free_symbols})
    states = [x for x in model.states if f"d{x}" in present]
    peer = toolbox.DiagnosisModel({
        "type": "Symbolic",
        "x": [x for x in present if x not in (*signals, *model.faults)],
        "f": [x for x in present if x in model.faults],
        "z": list(signals),
        "rels": written + [toolbox.DiffConstraint(f"d{x}", x) for x in states],
    })  # fmt: skip
    index = equations.index(residual)
    matching = peer.Matching([k for k in range(len(written) + len(states)) if k != index])
    with contextlib.redirect_stdout(io.StringIO()):
        peer.SeqResGen(matching, index, f"{name}_c", language="C", batch=True)
    includes = [f"-I{sysconfig.get_paths()['include']}", f"-I{np.get_include()}"]
    command = ["c++", "-O3", "-fwrapv", "-shared", "-fPIC", "-w", *includes, f"{name}_c.cc"]
    subprocess.run([*command, "-o", f"{name}_c.so"], check=True)
    importlib.invalidate_caches()
    return getattr(importlib.import_module(f"{name}_c"), f"{name}_c"), states


def exported_loop(diagnoser, name):
    polydiag.export(diagnoser, "c", name, name="mon")
    Path(name, "loop.c").write_text(LOOP)
    command = ["cc", "-O3", "-shared", "-fPIC", "loop.c", "-o", "loop.so", "-lm"]
    subprocess.run(command, check=True, cwd=name)
    function = ctypes.CDLL(str(Path(name, "loop.so").resolve())).run_all
    function.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_void_p]

    def run(rows):
        residuals = np.empty(len(rows))
        function(rows.ctypes.data, len(rows), residuals.ctypes.data)
        return residuals

    return run


def side_by_side(ours, theirs, samples):
    """Nanoseconds a sample for each, at its best."""
    return (1e9 * seconds_by_turns((ours, theirs), ROUNDS).min(axis=0) / samples).tolist()


def measure(toolbox, model, log, name, equations, residual):
    (chosen,) = (c for c in candidates(model, sets=[equations]) if c.residual_equation == residual)

    def ours(**options):
        return diagnoser_from(chosen, normal=log[:4000], dt=DT, **options)

    same, usual = ours(**PLAIN), ours()
    generator = same.generators[0]
    rows = np.ascontiguousarray(log[list(same.signals)])
    peer_c, states = peer_code(toolbox, model, equations, residual, name, same.signals)
    measured = {"h1": log["y1"][0], "h2": log["y2"][0]}
    if "e12" in equations:  # this set reads the lower level from the outflow
        measured["h2"] = (2 * log["y4"][0]) ** 2
    start = {x: float(measured[x]) for x in states}
    theirs = peer_c(rows, start, {}, DT)[same.startup :]
    gap = np.abs(
        np.abs(theirs) - np.abs(same.run(log).residuals.to_numpy()[same.startup :, 0])
    ).max()
    assert gap < 1e-9, f"the generators differ by {gap}"

    exported = exported_loop(same, name)
    compiled = {
        "the generator, compiled in process": lambda: generator.advance(generator.start(), rows),
        "exported C, with its guards and decision": lambda: exported(rows),
        "run, residuals": lambda: same.run(log).residuals,
        "run, residuals and alarms": lambda: same.run(log).alarm,
        "run, default feedback and scheme": lambda: usual.run(log).residuals,
    }
    table = [
        (what, *side_by_side(work, lambda: peer_c(rows, start, {}, DT), SAMPLES))
        for what, work in compiled.items()
    ]
    return [(*row, row[1] / row[2]) for row in table]


def main():
    try:
        import faultdiagnosistoolbox as toolbox
    except ImportError:
        return print("Skipped: faultdiagnosistoolbox is not installed.")
    if shutil.which("cc") is None:
        return print("Skipped: there is no C compiler.")
    model = polydiag.load_model(polydiag.example_path("water_tanks"))
    log = polydiag.simulate(model, SAMPLES, dt=DT)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, folder)
        for index, (title, generator) in enumerate(GENERATORS.items()):
            rows = measure(toolbox, model, log, f"g{index}", *generator)
            header = ["polydiag", "ours (ns a sample)", "peer's", "our time / peer's"]
            print_table(f"Water tanks, a generator with {title}", header, rows)
    print(
        "\nBoth sides compute the same generator (forward Euler, no feedback), checked to 1e-9, "
        f"except in rows marked default. Best of {ROUNDS} over {SAMPLES:,} samples. "
        "The peer's C and the export are built with -O3; compiling is "
        "not timed."
    )


if __name__ == "__main__":
    main()
