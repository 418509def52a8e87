"""How the cost of a set-membership design grows with states, horizon and uncertain variables."""

import time
import warnings

import numpy as np
from common import best_seconds, print_table

import polydiag

HEADER = ["states", "sensors", "variables", "horizon", "relations", "order", "pieces"]
HEADER += ["design (s)", "run (microseconds a sample)"]


def cascade(states, sensors, variables, kind):
    """Tanks in series. The variables go to the outlets in turn, and then to two pumps."""
    names = [f"v{i}" for i in range(variables)]
    factors = [f"(1 + 0.05*{name})" for name in names] + ["1"] * (states + 2)
    A, Bu = np.zeros((states, states), dtype=object), np.zeros((states, 2), dtype=object)
    for i in range(states):
        A[i, i] = f"1 - 0.3*{factors[i]}"
        A[i + 1 : i + 2, i] = f"0.3*{factors[i]}"
    Bu[0, 0], Bu[states // 2, 1] = factors[states], factors[states + 1]
    C = np.eye(states)[states // sensors - 1 :: states // sensors]
    return polydiag.UncertainModel(A, Bu, C, dt=1, noise={"bound": 0.001}, **{kind: names})


def dense(states, sensors, variables, kind):
    """Every variable enters every entry of A, and every sensor sees every state."""
    rng, names = np.random.default_rng(0), [f"v{i}" for i in range(variables)]
    A = [
        [
            f"{rng.uniform(-1, 1) / np.sqrt(states):.2f}"
            + "".join(f" + {rng.uniform(-0.002, 0.002):.4f}*{name}" for name in names)
            for _ in range(states)
        ]
        for _ in range(states)
    ]
    Bu, C = (rng.uniform(-1, 1, shape).round(1) for shape in ((states, 2), (sensors, states)))
    return polydiag.UncertainModel(A, Bu, C, dt=1, noise={"bound": 0.001}, **{kind: names})


def row(family, states, sensors, variables, kind="varying", **options):
    model = family(states, sensors, variables, kind)
    head, start = [states, sensors, f"{variables} {kind}"], time.perf_counter()
    try:
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            diagnoser = polydiag.design(model, **options)
    except polydiag.PolydiagError as error:
        why = "too large" if "too large" in str(error) else "loses rank"
        return [*head, *"----", f"refused ({why}) after {time.perf_counter() - start:.2g}", "-"]
    seconds = f"{time.perf_counter() - start:.2g}" + " (warns)" * bool(doubts)
    log = polydiag.simulate(model, 5000, uncertainty="extreme")
    running, alarm = best_seconds(lambda: diagnoser.run(log).alarm, 2)
    assert not alarm.any()
    test = diagnoser.details["tests"][0]
    return [*head, *(test[key] for key in HEADER[3:7]), seconds, 1e6 * running / len(log)]


if __name__ == "__main__":
    row(cascade, 2, 2, 2)  # loads the modules
    sizes = [(n, n, n + 2) for n in (2, 4, 6, 12, 24)] + [(6, 3, 8), (6, 2, 8), (12, 6, 14)]
    sizes += [(n, 1, n + 2) for n in (2, 3, 4, 5, 6)] + [(6, 1, 8, "constant")]
    print_table("Tanks in series, by states and sensors", HEADER, [row(cascade, *x) for x in sizes])
    rows = [row(cascade, 6, 3, 8, horizon=horizon) for horizon in (3, 4, 6, 8)]
    print_table("Tanks in series, by horizon", HEADER, rows)
    sizes = [(6, sensors, count) for sensors in (6, 3) for count in (1, 2, 4, 8)]
    sizes += [(6, 4, 8), (6, 2, 2), (6, 2, 8), (6, 1, 8), (20, 2, 10)]
    print_table("Dense matrices, by variables", HEADER, [row(dense, *size) for size in sizes])
    print(
        "\nMethod: one `design` each, with its rank proofs and self-check. The run is the better "
        "of 2 on 5,000 samples at the corners of the box, none of which may alarm. Order is that "
        "of the projection."
    )
