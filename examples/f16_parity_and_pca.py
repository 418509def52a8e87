"""The F-16 study of Hagenblad, Gustafsson and Klein: the stochastic parity space beside PCA."""

import numpy as np
import pandas as pd

import polydiag
from polydiag.methods.stochastic import analyze_parity_space, contributions, residual_clouds

SIZES = {"f1": 0.5, "f2": 0.1, "f3": 1, "f4": 1, "f5": 1, "f6": 1}  # the paper's Table 1
model = polydiag.load_model(polydiag.example_path("f16")).replace(fault_sizes=SIZES)

# Off-line, with the paper's window of 3 and 5% false alarms. The paper knows each fault's sign.
analysis = analyze_parity_space(model, window=3, false_alarm=0.05, signed=True)
print(analysis)
assert analysis.dimension == 4
assert np.allclose(analysis.norms, [9.5903, 9.0125, 6.5409, 0, 4.8617, 9.9553], atol=1e-4)
assert np.allclose(analysis.isolation, [1, 0.569, 1, 0, 0.537, 0.989], atol=0.003)
polydiag.plot(analysis, "f16_fault_vectors.png")
polydiag.plot(analysis, "f16_detection.png", kind="detection")

# The paper's matrix (28) is for faults of size 1.
unit = analyze_parity_space(model, window=3, sizes=dict.fromkeys(SIZES, 1))
assert abs(unit.pairwise_misdiagnosis.loc["f2", "f5"] - 0.4104) < 1e-4

# f2 and f5 are nearly parallel over 3 samples, and a longer window pulls them apart.
by_window = pd.DataFrame(
    {n: analyze_parity_space(model, window=n, false_alarm=0.05).isolation for n in (3, 5, 7, 10)}
).rename_axis(columns="window")
print("\nAlarm and right diagnosis:", by_window.loc[["f2", "f5"]].round(3), sep="\n")
assert (by_window.loc[["f2", "f5"], 10] > 0.99).all()


def flight(seed, **faults):
    return polydiag.simulate(model, 4000, faults=faults, seed=seed)


def flights(first_seed):
    return {name: flight(first_seed + n, **{name: SIZES[name]}) for n, name in enumerate(SIZES)}


# On-line. PCA sees only logs, and is tested on others.
diagnosers = {
    "parity_space": polydiag.design(
        model, "parity_space", false_alarm=0.05, window=3, evidence=False
    ),
    "pca": polydiag.fit(flight(1), flights(10), 0.05, window=3, residuals=4),
}
tests = {"none": flight(2)} | flights(20)
rates = pd.DataFrame(index=list(tests))
for method, diagnoser in diagnosers.items():
    results = {name: diagnoser.run(log) for name, log in tests.items()}
    named = [results[name].named_first().get(name, 0) / len(results[name]) for name in SIZES]
    rates[method] = [results["none"].alarm.mean(), *named]
    polydiag.plot(residual_clouds(diagnoser, tests), f"f16_clouds_{method}.png")
print("\nFalse alarms, then alarm and right diagnosis:", rates.round(3), sep="\n")
assert np.allclose(rates.loc["none"], 0.05, atol=0.02)
assert np.allclose(rates["pca"], rates["parity_space"], atol=0.05)

# With no faulty logs, `fit` still points at the signal: f6 is an offset on the pitch sensor y3.
found = contributions(polydiag.fit(flight(1)).run(flight(3, f6=polydiag.Fault(start=2000))))
print(f"\n{found}")
assert found.ranking.index[0] == "y3"
polydiag.plot(found, "f16_contributions.png")
