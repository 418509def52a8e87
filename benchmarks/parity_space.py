"""The F-16: how the window lifts the isolation of f2 from f5, and PCA beside the parity space."""

from common import print_table

import polydiag
from polydiag.methods.stochastic import analyze_parity_space

SIZES = {"f1": 0.5, "f2": 0.1, "f3": 1, "f4": 1, "f5": 1, "f6": 1}
RATE, SAMPLES = 0.05, 50_000


def design(model, **options):
    """The paper's method alone, judged on each sample."""
    return polydiag.design(model, "parity_space", None, RATE, evidence=False, **options)


def named(diagnoser, log, fault):
    result = diagnoser.run(log)
    return float(result.named_first().get(fault, 0) / result.ready.sum())


def windows(model, tests):
    rows = []
    for window in (3, 4, 5, 6, 7, 8, 10, 12, 15, 20):
        exact = analyze_parity_space(model, window=window, false_alarm=RATE)
        diagnoser = design(model, window=window)
        pairs = [(exact.isolation[f], named(diagnoser, tests[f], f)) for f in ("f2", "f5")]
        smallest = exact.smallest_detectable()["f5"]
        rows.append([window, exact.dimension, *(f"{p:.3f}" for p in sum(pairs, ())), smallest])
    header = ["window", "residuals", "f2 exact", "f2 measured", "f5 exact", "f5 measured"]
    print_table(
        "F-16: probability of an alarm with the right diagnosis, against the window",
        [*header, "least f5 for 90% alarms"],
        rows,
    )


def methods(model, tests):
    normal, healthy = (polydiag.simulate(model, n, seed=n) for n in (5000, SAMPLES))
    faulty = logs(model, 2000, first_seed=100)
    diagnosers = {
        "parity space, window 3": design(model, window=3),
        "PCA, window 3, 4 residuals": polydiag.fit(normal, faulty, RATE, window=3, residuals=4),
        "parity space, defaults": design(model),
        "PCA, defaults": polydiag.fit(normal, faulty, RATE, method="pca"),
    }
    rows = []
    for name, diagnoser in diagnosers.items():
        right = [named(diagnoser, log, fault) for fault, log in tests.items()]
        rates = (f"{p:.3f}" for p in [diagnoser.run(healthy).alarm.mean(), *right])
        rows.append([name, diagnoser.details["window"], *rates])
    print_table("F-16: parity space and PCA", ["method", "window", "false alarms", *SIZES], rows)


def logs(model, samples, first_seed):
    return {
        fault: polydiag.simulate(model, samples, faults={fault: size}, seed=first_seed + number)
        for number, (fault, size) in enumerate(SIZES.items())
    }


def main():
    model = polydiag.load_model(polydiag.example_path("f16")).replace(fault_sizes=SIZES)
    tests = logs(model, SAMPLES, first_seed=0)
    windows(model, tests)
    methods(model, tests)
    print(
        f"\nConstant faults of the sizes in the paper's Table 1, at {RATE:.0%} false alarms, with "
        f"either sign allowed. Each measured figure is over {SAMPLES:,} simulated samples. PCA "
        "learns from 5,000 other fault-free samples and 2,000 of each fault. A constant f4 cannot "
        "be detected."
    )


if __name__ == "__main__":
    main()
