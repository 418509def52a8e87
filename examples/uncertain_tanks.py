"""Ploix and Adrot's two tanks: a leak that fixed thresholds miss and a guaranteed test finds.

The outlets are uncertain by 60%, so the error of a nominal parity relation grows with the levels.
Fixed thresholds must allow for full tanks, and are then too wide when the tanks run low. The
set-membership test works out at each sample how much error the levels of that moment can explain.
The paper only draws its signals, so these are made up along the same lines.
"""

import numpy as np
from matplotlib.figure import Figure

import polydiag
from polydiag.methods.uncertain import residual_set, smallest_faults, uncertain_relations

tanks = polydiag.load_model(polydiag.example_path("uncertain_tanks"))
print(uncertain_relations(tanks))
diagnoser = polydiag.design(tanks)

time = np.arange(1400)
start = 600
inflows = {
    "q1": np.interp(time, [0, 60, 400, 520, 820, 860, 980, 1020], [0, 35, 35, 14, 14, 30, 30, 13]),
    "q2": np.interp(time, [0, 100, 350, 450], [0, 10, 10, 3]),
}
inflows = {name: 1e-4 * flow for name, flow in inflows.items()}
bubbles = {"v1": np.sin(time / 9), "v2": np.cos(time / 14)}
# The leak leaves the upper tank without reaching the lower one, so it acts like a loss of inflow.
plant = tanks.replace(faults="actuators")
leak = {"f_q1": polydiag.Fault(-8e-4, start=start, ramp=20)}
normal = polydiag.simulate(plant, inputs=inflows, values=bubbles, seed=1)
leaking = polydiag.simulate(plant, inputs=inflows, values=bubbles, faults=leak, seed=1)


def nominal_residuals(log):
    nominal = tanks.nominal()
    levels, flows = log[["l1", "l2"]].to_numpy(), log[["q1", "q2"]].to_numpy()
    return levels[1:] - levels[:-1] @ nominal.A.T - flows[:-1] @ nominal.Bu.T


thresholds = np.abs(nominal_residuals(normal)).max(axis=0)  # the tightest that stay silent
fixed_alarms = (np.abs(nominal_residuals(leaking)) > thresholds).any(axis=1)
result = diagnoser.run(leaking)
first = int(result.alarm.idxmax())
print(f"Fixed thresholds: {fixed_alarms.sum()} alarms.")
print(f"Set membership: {result.alarm.sum()} alarms, the first at {first} s.")
assert not fixed_alarms.any()
assert not diagnoser.run(normal).alarm.any()
assert start <= first < start + 50
assert result.alarm.sum() > 100

corners = polydiag.simulate(tanks, 1_000_000, inputs=1e-3, uncertainty="extreme")
guaranteed = diagnoser.run(corners).alarm.sum()
as_printed = polydiag.design(tanks, guaranteed=False).run(corners).alarm.sum()
print(f"False alarms in a million samples at the bounds: {guaranteed}; as printed, {as_printed}.")
assert guaranteed == 0 < as_printed

print("The smallest faults that are sure to be seen at low flows:")
print(smallest_faults(tanks, diagnoser, inputs={"q1": 2e-4, "q2": 1e-4}, trials=2000))

figure = Figure(figsize=(9, 8), layout="constrained")
levels, *residuals, distance = figure.subplots(4, sharex=True)
for name, colour in (("l1", "C0"), ("l2", "C1")):
    levels.plot(normal[name], colour, alpha=0.35, linewidth=1)
    levels.plot(leaking[name], colour, label=name, linewidth=1)
levels.set(ylabel="level (m)", title="Levels with the leak, and faintly without it")
levels.legend(loc="upper right")
for number, axes in enumerate(residuals):
    axes.plot(time[1:], nominal_residuals(leaking)[:, number], linewidth=0.6)
    axes.hlines([-thresholds[number], thresholds[number]], 0, time[-1], "C3", linewidth=1)
    axes.set(ylabel=f"residual {number + 1} (m)")
residuals[0].set_title("Nominal parity relations stay inside their fixed thresholds")
indicator = result.residuals["distance"][result.ready]
distance.plot(indicator, linewidth=0.6)
distance.plot(indicator[result.alarm], "C3.", markersize=3)
distance.axhline(0, color="C3", linewidth=1)
distance.set(xlabel="time (s)", ylabel="signed distance", title="The uncertain relations alarm")
for axes in figure.axes:
    axes.axvline(start, color="grey", linestyle=":")
figure.savefig("uncertain_tanks.png")
polydiag.plot(residual_set(diagnoser, leaking, 200), "uncertain_tanks_consistent.png")
polydiag.plot(
    residual_set(diagnoser, leaking, int(indicator.idxmax())), "uncertain_tanks_alarm.png"
)
