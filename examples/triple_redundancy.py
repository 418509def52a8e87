"""Three sensors on one signal: sections II and V of Eriksson and Sundström.

Comparing two sensors gives a divergence of 1/4 for a unit fault. Weighting the comparisons gives
y1 - y2/2 - y3/2 and 1/3. The Monte Carlo study finds these weights again from noisy samples.
"""

import numpy as np
from matplotlib.figure import Figure

import polydiag
from polydiag.methods.sequential import optimal_weights

RUNS, SAMPLES = 200, 10_000
OPTIMUM = np.array([1, -0.5, -0.5])
COMPARISONS = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1]])  # r1, r2, r3 from y1, y2, y3

model = polydiag.load_model(polydiag.example_path("triple"))
diagnoser = polydiag.design(model)
print(diagnoser)

on_sensors = diagnoser.run(dict(zip(model.outputs, np.eye(3), strict=True))).residuals["r_f1"]
choice = diagnoser.details["choices"][0]
print(f"\nWeights on y1, y2, y3: {on_sensors.to_numpy().round(6)}")
print(f"Divergence {choice['divergence']:.6f}, against {choice['single_divergence']:.6f}")
assert np.allclose(on_sensors, OPTIMUM, atol=1e-6)
assert np.allclose([choice["divergence"], choice["single_divergence"]], [1 / 3, 1 / 4], atol=1e-6)

rng = np.random.default_rng(0)
found, divergences = [], []
for _ in range(RUNS):
    normal, faulty = rng.standard_normal((2, SAMPLES, 3))
    faulty[:, 0] += 1
    weighting = optimal_weights(faulty @ COMPARISONS.T, normal @ COMPARISONS.T)
    weights = weighting.weights.to_numpy() @ COMPARISONS
    found.append(weights / weights[0])
    divergences.append(weighting.divergence)
found = np.array(found)
near = np.mean(np.linalg.norm(found - OPTIMUM, axis=1) < 0.07)
print(f"{near:.0%} of {RUNS} runs end within 0.07 of the optimum (the paper: more than 87%)")
print(f"Their mean divergence is {np.mean(divergences):.4f}")
assert near > 0.87
assert abs(np.mean(divergences) - 1 / 3) < 0.005

figure = Figure(figsize=(9, 3.6), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(found[:, 1], found[:, 2], ".", alpha=0.5)
left.plot(*OPTIMUM[1:], "r+", markersize=16)
left.set(xlabel="weight on y2", ylabel="weight on y3", title="Optimized weights, with 1 on y1")
right.hist(divergences, bins=25)
right.axvline(1 / 3, color="r", linestyle="--")
right.set(xlabel="Kullback-Leibler divergence", ylabel="runs", title="Divergence reached")
figure.savefig("triple_redundancy.png")
