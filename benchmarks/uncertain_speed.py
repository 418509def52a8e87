"""Set-membership tests: time per sample against ZonoOpt and linprog, and the guarantee's price."""

import numpy as np
import scipy.sparse
from common import best_seconds, print_table
from scipy.optimize import linprog

import polydiag
from polydiag.methods.uncertain import residual_set, smallest_faults

SAMPLES, PEER_SAMPLES = 1_000_000, 500


def by_linprog(G, centre):
    return linprog(np.zeros(G.shape[1]), A_eq=G, b_eq=-centre, bounds=(-1, 1)).status == 0


def speed(tanks):
    diagnoser = polydiag.design(tanks)
    leak = {"f_q1": polydiag.Fault(-1.5e-3, period=100)}
    log = polydiag.simulate(tanks.replace(faults="actuators"), SAMPLES, inputs=2e-3, faults=leak)
    seconds, alarm = best_seconds(lambda: diagnoser.run(log).alarm, 10)
    ours = seconds / SAMPLES
    head, inside = log[: PEER_SAMPLES + 1], ~alarm.to_numpy()[1 : PEER_SAMPLES + 1]
    sets = [residual_set(diagnoser, head, k).zonotopes[0] for k in range(1, len(head))]
    peers = {"scipy linprog": lambda: [by_linprog(z.generators, z.centre) for z in sets]}
    try:
        import zonoopt
    except ImportError:
        print("Skipped: zonoopt is not installed.")
    else:
        parts = [(scipy.sparse.csc_matrix(z.generators), z.centre) for z in sets]
        built = [zonoopt.Zono(*pair) for pair in parts]
        origin = np.zeros(2)
        peers["ZonoOpt contains_point"] = lambda: [z.contains_point(origin) for z in built]
        peers["ZonoOpt, building the set too"] = lambda: [
            zonoopt.Zono(*pair).contains_point(origin) for pair in parts
        ]
    rows = [["polydiag run, whole log", 1e6 * ours, 1.0, "-"]]
    for name, work in peers.items():
        seconds, verdicts = best_seconds(work, 10)
        each, agreeing = seconds / PEER_SAMPLES, int(np.sum(verdicts == inside))
        rows.append([name, 1e6 * each, each / ours, f"{agreeing} of {PEER_SAMPLES}"])
    header = ["", "microseconds a sample", "times polydiag", "same verdict"]
    print_table("Set-membership test on the two tanks", header, rows)
    print(
        f"\nMethod: best of 10. polydiag turns a DataFrame of {SAMPLES:,} samples with an "
        f"intermittent leak into alarms. The peers get the zonotopes of the first {PEER_SAMPLES} "
        f"samples ready-made, of which {int((~inside).sum())} exclude zero. The target is 100 "
        "times contains_point."
    )


def price(tanks):
    lower = tanks.replace(C=[[0, 1]], outputs=["l2"], noise={"bound": 0.004})
    cases = {
        "both levels": tanks,
        "lower level only, rho = 0.1": lower.replace(parameters={"rho": 0.1}),
        "lower level only, rho = 0.3": lower.replace(parameters={"rho": 0.3}),
    }
    rows = []
    for name, model in cases.items():
        forms = [polydiag.design(model, guaranteed=flag) for flag in (True, False)]
        for flow in (1e-4, 1e-3):
            corners = polydiag.simulate(model, SAMPLES, inputs=flow, uncertainty="extreme")
            alarms = [f"{form.run(corners).alarm.sum():,}" for form in forms]
            point = {"q1": flow, "q2": flow}
            ours, paper = (smallest_faults(model, x, inputs=point).onset["f_l2"] for x in forms)
            rows.append([name, flow, *alarms, 1e3 * ours, 1e3 * paper, f"{ours / paper - 1:.1%}"])
    header = ["sensors", "inflows (m3/s)", "false alarms, guaranteed", "false alarms, as printed"]
    header += ["sure bias (mm), guaranteed", "sure bias (mm), as printed", "price"]
    print_table("What the guarantee costs on the two tanks", header, rows)
    print(
        f"\nMethod: false alarms are counted in {SAMPLES:,} fault-free samples with every variable "
        "and noise at a bound. The sure bias is the step on the lower level's sensor that "
        "`smallest_faults` finds no corner sequence to hide; the price is how much larger it is."
    )


if __name__ == "__main__":
    model = polydiag.load_model(polydiag.example_path("uncertain_tanks"))
    speed(model)
    price(model)
