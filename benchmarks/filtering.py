"""Running a linear diagnoser on a million samples, beside scipy.signal.dlsim."""

import numpy as np
import scipy.signal
from common import best_seconds, data_path, print_table

import polydiag

SAMPLES = 1_000_000


def mass_chain(masses=5):
    """Masses joined by springs and dampers, pushed at one end and measured at the other."""
    coupling = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[np.zeros_like(coupling), np.eye(masses)], [-coupling, -0.5 * coupling]])
    unit = np.eye(2 * masses)
    return polydiag.LinearModel(
        A, unit[:, [masses]], unit[[masses - 1]], name="mass chain", faults="all", noise={"R": 1e-4}
    )


def measure(model, dt):
    diagnoser = polydiag.design(model, dt=dt)
    log = polydiag.simulate(model, SAMPLES, dt=dt)
    values = log[list(diagnoser.signals)].to_numpy()
    system = diagnoser.to_scipy()
    peer, (_, reference, _) = best_seconds(lambda: scipy.signal.dlsim(system, values), repeats=1)
    filtering, residuals = best_seconds(lambda: diagnoser.run(log).residuals)
    diagnosing, _ = best_seconds(lambda: diagnoser.run(log).diagnosis)
    settled = slice(SAMPLES // 2, None)  # dlsim does not remove the initial transient
    difference = np.abs(residuals.to_numpy() - reference)[settled].max() / reference[settled].std()
    assert difference < 1e-6, difference
    per_sample = (1e6 * seconds / SAMPLES for seconds in (peer, filtering, diagnosing))
    shape = [model.name, diagnoser.order, len(diagnoser.residuals)]
    return [*shape, *per_sample, peer / filtering, peer / diagnosing]


def main():
    cases = [(mass_chain(), 0.5), (polydiag.load_model(polydiag.example_path("f16")), None)]
    if path := data_path("cases/b767.toml"):
        cases.append((polydiag.load_model(path, noise={"R": 1e-6}), 0.01))
    header = ["model", "order", "residuals", "dlsim us", "residuals us", "with diagnosis us"]
    header += ["ratio", "ratio with diagnosis"]
    print_table("Per sample (target: ratio 30)", header, [measure(*case) for case in cases])
    print(
        f"\n`diagnoser.run` on a DataFrame of {SAMPLES:,} samples, with its time checks and no "
        "compiler, against `dlsim` on the same filters; the residuals are checked to agree."
    )


if __name__ == "__main__":
    main()
