"""The exact minimal basis beside Sage's, and how the floating-point back end scales."""

import importlib.util
import subprocess
import sys
import time
import warnings

import numpy as np
import scipy.io
import scipy.sparse
from common import best_seconds, data_path, print_table

import polydiag
from polydiag.methods.linear import analyze, parity_basis

CASES = [
    "singular",
    "chain",
    "f16",
    "f16_gust",
    "drum_boiler",
    "distillation",
    "jet_engine",
    "b767",
]
SAGE_CAP = 30  # seconds for one case


def run_sage(path):
    """In a process of its own, print the seconds and degrees of Sage's basis."""
    from sage.all__sagemath_modules import QQ, PolynomialRing, block_matrix, matrix

    model, ring = polydiag.load_model(path), PolynomialRing(QQ, "s")

    def read(letter):
        exact = model.exact(letter)
        return matrix(ring, exact.nrows(), exact.ncols(), [QQ(str(x)) for x in exact.entries()])

    A, E, C, Bd, Dd = map(read, ("A", "E", "C", "Bd", "Dd"))
    system = block_matrix([[C, Dd], [A - ring.gen() * E, Bd]], subdivide=False)
    print("ready", flush=True)
    seconds, basis = best_seconds(system.minimal_kernel_basis, 1)
    if seconds < 1:
        seconds, basis = best_seconds(system.minimal_kernel_basis, 9)
    print(seconds, *sorted(basis.row_degrees()))


def sage_result(path):
    """Seconds and degrees, or the cap and None. Start-up does not count toward the cap."""
    command = [sys.executable, __file__, "--sage", str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        child.stdout.readline()
        try:
            child.wait(SAGE_CAP)
        except subprocess.TimeoutExpired:
            child.kill()
            return float(SAGE_CAP), None
        seconds, *degrees = child.stdout.read().split()
    return float(seconds), [int(degree) for degree in degrees]


def exact_table():
    with_sage = importlib.util.find_spec("sage") is not None
    if not with_sage:
        print("Sage is skipped: passagemath is not installed.")
    rows = []
    for name in CASES:
        if (path := data_path(f"cases/{name}.toml")) is None:
            continue
        model = polydiag.load_model(path)
        seconds, basis = best_seconds(lambda model=model: parity_basis(model), 9)
        verdicts, _ = best_seconds(lambda model=model: analyze(model), 9)
        peer = ["-", "-"]
        if with_sage:
            theirs, degrees = sage_result(path)
            assert degrees in (None, basis.degrees), f"{name}: Sage has degrees {degrees}"
            over = "over " * (degrees is None)
            peer = [f"{over}{theirs * 1e3:,.1f}", f"{over}{theirs / seconds:,.1f}"]
        rows.append([name, model.states, basis.degrees, verdicts * 1e3, seconds * 1e3, *peer])
    header = [
        "case",
        "states",
        "degrees",
        "analyze, ms",
        "parity_basis, ms",
        "Sage, ms",
        "speed-up",
    ]
    print_table("Exact minimal basis", header, rows)
    print(
        "\nBest of several runs, so neither side pays for reading the numbers as fractions. "
        "parity_basis includes the Popov form, the fault response and the check. analyze gives "
        "every verdict and the degrees for both initial states. Sage's time is "
        "minimal_kernel_basis of the system matrix "
        f"alone, stopped at {SAGE_CAP} s."
    )


def timed_basis(model):
    """One run, since a model keeps its sampled frequency response."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        start = time.perf_counter()
        basis = parity_basis(model, arithmetic="float")
        seconds = time.perf_counter() - start
    return seconds, basis, any("close" in str(warning.message) for warning in caught)


def outside_table():
    rows = []
    for name in ("cdplayer", "iss", "mna1"):
        if (path := data_path(f"data/slicot/{name}.mat")) is None:
            continue
        data = scipy.io.loadmat(path)
        B = scipy.sparse.csr_array(data["B"]).toarray().astype(float)
        model = polydiag.LinearModel(
            A=data["A"], E=data.get("E"), Bu=B[:, :-1], Bd=B[:, -1:], C=data.get("C", B.T)
        )
        seconds, basis, close = timed_basis(model)
        found = [len(basis.degrees), len(basis.form.A), basis.form.leakage]
        rows.append([name, model.states, seconds, *found, "yes" if close else "no"])
    header = [
        "model",
        "states",
        "seconds",
        "relations",
        "order",
        "leakage",
        "close call on degrees",
    ]
    print_table("Floating-point relations of the SLICOT models, last input unknown", header, rows)


def growth_table():
    rng, rows = np.random.default_rng(0), []
    for states in (150, 300, 600):
        A = rng.normal(size=(states, states)) / np.sqrt(states) - 1.5 * np.eye(states)
        Bu, Bd, C = (rng.normal(size=shape) for shape in [(states, 2), (states, 1), (4, states)])
        seconds = timed_basis(polydiag.LinearModel(A=A, Bu=Bu, Bd=Bd, C=C, faults="all"))[0]
        rows.append([states, seconds, float(np.log2(seconds / rows[-1][1])) if rows else "-"])
    print_table("Growth on dense random plants", ["states", "seconds", "exponent"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--sage"]:
        run_sage(sys.argv[2])
    else:
        exact_table()
        outside_table()
        growth_table()
