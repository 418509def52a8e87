"""Running a diagnoser, beside scipy.signal.lfilter and beside its own exported C."""

import ctypes
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal
from common import best_seconds, data_path, print_table, seconds_by_turns

import polydiag

SAMPLES, STEPS = 1_000_000, 2000
DRIVER = """#include "mon.c"
long alarms(const double *z, long n) {
    static mon_state s; mon_result r; long count = 0; mon_init(&s);
    for (long k = 0; k < n; k++) { mon_step(&s, z + k * MON_SIGNALS, &r); count += r.alarm; }
    return count;
}
"""


def mass_chain(masses=5):
    """Masses joined by springs and dampers, pushed at one end and measured at the other."""
    coupling = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[np.zeros_like(coupling), np.eye(masses)], [-coupling, -0.5 * coupling]])
    unit = np.eye(2 * masses)
    return polydiag.LinearModel(
        A, unit[:, [masses]], unit[[masses - 1]], name="mass chain", faults="all", noise={"R": 1e-4}
    )


def by_lfilter(diagnoser, values):
    """A transfer function from each signal to each residual."""
    columns = []
    for generator in diagnoser.generators:
        system, own = generator.state_space(), map(diagnoser.signals.index, generator.signals)
        paths = [(scipy.signal.ss2tf(*system, k), values[at]) for k, at in enumerate(own)]
        for row in range(len(generator.residuals)):
            columns.append(
                sum(scipy.signal.lfilter(top[row], bottom, x) for (top, bottom), x in paths)
            )
    return np.transpose(columns)


def against_lfilter(model, dt):
    diagnoser = polydiag.design(model, dt=dt, evidence=False)
    log = polydiag.simulate(model, SAMPLES, dt=dt)
    values = np.ascontiguousarray(log[list(diagnoser.signals)].to_numpy().T)
    peer, reference = best_seconds(lambda: by_lfilter(diagnoser, values))
    ours, residuals = best_seconds(lambda: diagnoser.run(log).residuals.to_numpy())
    late = slice(SAMPLES // 2, None)  # lfilter does not remove the initial transient
    difference = np.abs(residuals - reference)[late].max() / residuals[late].std()
    return [
        model.name,
        diagnoser.order,
        1e6 * peer / SAMPLES,
        1e6 * ours / SAMPLES,
        peer / ours,
        difference,
    ]


def against_c(name, diagnoser, log):
    samples, values = len(log), np.ascontiguousarray(log[list(diagnoser.signals)])
    with tempfile.TemporaryDirectory() as folder:
        polydiag.export(diagnoser, "c", folder, name="mon")
        Path(folder, "driver.c").write_text(DRIVER)
        command = ["cc", "-O2", "-shared", "-fPIC", "driver.c", "-lm", "-o", "mon.so"]
        subprocess.run(command, cwd=folder, check=True)
        alarms = ctypes.CDLL(str(Path(folder, "mon.so"))).alarms
    in_c = partial(alarms, ctypes.c_void_p(values.ctypes.data), ctypes.c_long(samples))

    def run():
        result = diagnoser.run(log)
        return result.alarm.sum(), result.diagnosis

    def steps(rows):
        monitor = diagnoser.stream()
        return [monitor.step(row).diagnosis for row in rows]

    first, (found, _) = best_seconds(run, 1)
    assert abs(found - in_c()) <= 1e-4 * samples
    forms = values[:STEPS], log[:STEPS].to_dict("records")
    works = [in_c, run, *(partial(steps, rows) for rows in forms)]
    peer, *ours = seconds_by_turns(works, 4).min(axis=0) / [samples, samples, STEPS, STEPS]
    return [name, 1e6 * peer, *(ours / peer), first]


def diagnosers(f16):
    """Every kind of generator and decision, each with a log that takes its C under a second."""
    tanks, uncertain = (
        polydiag.load_model(polydiag.example_path(x)) for x in ("water_tanks", "uncertain_tanks")
    )
    design, flight = polydiag.design, polydiag.simulate(f16, SAMPLES // 2)
    faulty = polydiag.simulate(f16, SAMPLES // 2, faults={"f5": polydiag.Fault(size=-2, start=100)})
    levels, short = polydiag.simulate(tanks, SAMPLES // 2, dt=0.1), slice(SAMPLES // 10)
    filters = design(f16, evidence=False)
    yield "F-16, default", design(f16), flight[short]
    yield "F-16, `kalman`", design(f16, "kalman"), flight[short]
    yield "F-16, `evidence=False`", filters, flight
    yield "the same, with an alarm on every sample", filters, faulty
    yield "the same, 3 of 5", design(f16, evidence=False, rule="3-of-5"), flight
    yield "F-16, `parity_space` with its companion", design(f16, "parity_space"), flight[short]
    yield "F-16, from a log alone", polydiag.fit(flight[:2000]), flight[short]
    yield "water tanks, default", design(tanks, dt=0.1), levels[short]
    sequences = design(tanks, "sequential", 0.1, evidence=False)
    yield "water tanks, `sequential`, `evidence=False`", sequences, levels
    yield "uncertain tanks", design(uncertain), polydiag.simulate(uncertain, SAMPLES // 2)


def main():
    f16 = polydiag.load_model(polydiag.example_path("f16"))
    cases = [(mass_chain(), 0.5), (f16, None)]
    if path := data_path("cases/b767.toml"):
        cases.append((polydiag.load_model(path, noise={"R": 1e-6}), 0.01))
    header = ["model", "order", "lfilter us", "ours us", "lfilter / ours", "difference"]
    with np.errstate(all="ignore"):
        print_table("Residuals, per sample", header, [against_lfilter(*case) for case in cases])
    print(
        f"\n`diagnoser.run` on a DataFrame of {SAMPLES:,} samples, with its time checks. The "
        "difference is in standard deviations of the residuals; at high order, polynomial "
        "coefficients cannot hold the filter."
    )
    if not shutil.which("cc"):
        return print("Skipped the comparison with C: there is no compiler.")
    header = ["diagnoser", "C us", "`run` / C (target 1.5)", "`step` / C (target 200)"]
    header += ["`step` by name, with a time", "first `run` (s)"]
    rows = [against_c(*case) for case in diagnosers(f16)]
    print_table("With the decision, against its own C at -O2", header, rows)
    print(
        "\nAlarms and diagnoses; best of 4, by turns. A kernel is compiled for its own design once "
        "it has seen 300,000 samples, and then kept on disk. Only the last column may include that."
    )


if __name__ == "__main__":
    main()
