"""Two water tanks: the simulation study of Eriksson and Sundström, section VI.

Runs last 40 s under level control, and a fault ramps up from 15 s to 17 s. The paper gives no
parameters, controller or noise levels; those here are this project's.
"""

import warnings

import numpy as np
from matplotlib.figure import Figure

import polydiag
from polydiag.methods.sequential import candidates, diagnoser_from, divergence, optimal_weights

DT, SAMPLES, ONSET, FULL = 0.1, 400, 150, 170
model = polydiag.load_model(polydiag.example_path("water_tanks"))


def controller(time, outputs):
    return {"u1": max(1 + (4 + 0.5 * np.sin(0.3 * time) - outputs["y1"]), 0)}


def run(seed, fault=None):
    faults = fault and {fault: polydiag.Fault(0.1, start=ONSET, ramp=FULL - ONSET)}
    return polydiag.simulate(model, SAMPLES, dt=DT, inputs=controller, faults=faults, seed=seed)


# Every generator of every MSO set, with no filters or feedback, as in the paper.
found = candidates(model)
polydiag.plot(found, "water_tanks_sets.png")
assert len({candidate.equations for candidate in found}) == 17
with warnings.catch_warnings():
    warnings.simplefilter("ignore", polydiag.PolydiagWarning)  # a few take roots of noisy slopes
    bank = diagnoser_from(found, normal=run(0), derivative_filter=0, feedback=False)
usable = [candidate for candidate in found if candidate.name in bank.residuals]
normal, faulty, fresh_normal, fresh_faulty = (
    bank.run(run(seed, fault)).residuals for seed, fault in enumerate([None, "fh1", None, "fh1"])
)


def merit(faulty, normal):
    return divergence(faulty[FULL:], normal[bank.startup :])


# The best generator of each set, and then the best weighting of those.
merits = {c.name: merit(faulty[c.name], normal[c.name]) for c in usable}
of_set = {}
for candidate in usable:
    of_set.setdefault(candidate.equations, []).append(candidate.name)
best = [max(names, key=merits.get) for names in of_set.values()]
weighting = optimal_weights(faulty[best][FULL:], normal[best][bank.startup :])
print(weighting)

rivals = {
    f"best single: {weighting.best_single}": lambda table: table[weighting.best_single],
    "weighted": lambda table: table[best] @ weighting.weights,
}
single, weighted = (merit(pick(fresh_faulty), pick(fresh_normal)) for pick in rivals.values())
print(f"\nOn fresh runs with fh1: divergence {weighted:.1f} weighted, {single:.1f} alone\n")
assert weighted > single

time = np.arange(SAMPLES)[bank.startup :] * DT
names = of_set["e1", "e3", "e4", "e5", "e7", "e8", "e9", "e10"]
figure = Figure(figsize=(9, 7), layout="constrained")
figure.suptitle("The eight generators of one MSO set, with fh1 from 15 s")
for axes, name in zip(figure.subplots(4, 2, sharex=True).flat, names, strict=True):
    axes.plot(time, faulty[name][bank.startup :], linewidth=0.6)
    axes.set_title(f"{name}: divergence {merits[name]:.2g}", size=9)
figure.supxlabel("time (s)")
figure.savefig("water_tanks_one_set.png")

figure = Figure(figsize=(8, 3.6), layout="constrained")
axes = figure.subplots()
for name, pick in rivals.items():
    scaled = (pick(fresh_faulty) / pick(fresh_normal)[bank.startup :].std())[bank.startup :]
    axes.plot(time, scaled * np.sign(scaled.mean()), linewidth=0.8, label=name)
axes.set(xlabel="time (s)", ylabel="standard deviations", title="A fresh run with fh1 from 15 s")
axes.legend()
figure.savefig("water_tanks_weighted.png")

# The same choices made for all faults at once, with only a fault-free log to go by.
diagnoser = polydiag.design(model, "sequential", DT, normal=run(0), fit_model=False, evidence=False)
print(diagnoser)
rate = np.mean([diagnoser.run(run(seed)).alarm.mean() for seed in range(10, 15)])
print(f"\nFalse alarms on fresh runs: {rate:.2%}")
assert rate < 0.02
for fault in model.faults:
    result = diagnoser.run(run(20, fault))
    alike = {"ff2", "fl3"} if fault in ("ff2", "fl3") else {fault}
    share = np.mean([bool(alike & set(named[:1])) for named in result.diagnosis[FULL:]])
    print(f"{fault}: {' or '.join(sorted(alike))} named first on {share:.0%} of samples")
    assert share > 0.8
