"""How the time to design a linear bank grows with the number of sensors."""

import time

import numpy as np
from common import print_table

import polydiag

STATES, FEW, MANY = 10, 10, 40
KINDS = {
    "rounded, sampled": {"digits": 16, "discrete": False, "noise": True},
    "exact, sampled": {"digits": 2, "discrete": False, "noise": True},
    "rounded, discrete, no noise": {"digits": 16, "discrete": True, "noise": False},
    "exact, discrete": {"digits": 2, "discrete": True, "noise": True},
}


def plant(sensors, digits, discrete, noise):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((STATES, STATES))
    A = A / 5 if discrete else A - 4 * np.eye(STATES)
    B, C = rng.standard_normal((STATES, 2)), rng.standard_normal((sensors, STATES))
    return polydiag.LinearModel(
        *(matrix.round(digits) for matrix in (A, B, C)),
        faults="sensors",
        noise={"R": 0.01} if noise else None,
        dt=0.1 if discrete else None,
    )


def seconds(sensors, kind):
    model, start = plant(sensors, **kind), time.process_time()
    diagnoser = polydiag.design(model, dt=0.1)
    assert len(diagnoser.tests) == sensors and diagnoser.checks["leakage"] < 1e-8
    return time.process_time() - start


if __name__ == "__main__":
    rows = []
    for name, kind in KINDS.items():
        few, many = min(seconds(FEW, kind) for _ in range(2)), seconds(MANY, kind)
        rows.append([name, few, many, many / few])
    header = ["data", f"{FEW} sensors (s)", f"{MANY} sensors (s)", "ratio"]
    print_table(f"Design time with {STATES} states and a fault on every sensor", header, rows)
    print("\nCPU time, on dense random plants. The ratio is to be at most 16.")
