"""Models, each with a plant that differs from it, simulated with no help from polydiag."""

from functools import cache

import numpy as np
import pandas as pd

import polydiag

DT = 0.5
TRUE = {"inflow": 0.53, "drain1": 0.38, "drain2": 0.315}
NOISE = np.array([0.01, 0.01, 0.005])
TANKS = polydiag.EquationModel(
    [
        "der(h1) = inflow*pump*(1 - f_pump) - q - f_leak*sqrt(h1)",
        "q = drain1*sqrt(h1)",
        "der(h2) = q - drain2*sqrt(h2)",
        "level1 = h1 + f_level1",
        "level2 = h2 + f_level2",
        "flow = q",
    ],
    unknowns=["h1", "h2", "q"],
    inputs=["pump"],
    outputs=["level1", "level2", "flow"],
    faults=["f_pump", "f_leak", "f_level1", "f_level2"],
    parameters={"inflow": 0.5, "drain1": 0.4, "drain2": 0.3},
    fault_sizes={"f_pump": 0.1, "f_leak": 0.04, "f_level1": 0.2, "f_level2": 0.2},
    noise={"R": (NOISE**2).tolist()},
    name="tanks",
)


def tank_log(seed, samples=1500, pump=(1.0, 2.0), colour=0.0, offset=0.0, **faults):
    """A fault is a `polydiag.Fault`, whose size is by default the model's."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(*pump, samples // 50 + 1), 50)[:samples]
    f = {name: np.zeros(samples) for name in TANKS.faults}
    f |= {name: fault.profile(samples, TANKS.fault_sizes[name]) for name, fault in faults.items()}
    h, levels = np.array([4.0, 5.0]), np.empty((samples, 2))

    def rate(h, k):
        root = np.sqrt(h)
        q, fed = TRUE["drain1"] * root[0], TRUE["inflow"] * u[k] * (1 - f["f_pump"][k])
        return np.array([fed - q - f["f_leak"][k] * root[0], q - TRUE["drain2"] * root[1]])

    noise = rng.standard_normal((samples, 3))
    for k in range(samples):
        levels[k], a = h, rate(h, k)
        b = rate(h + DT / 2 * a, k)
        h = h + DT / 6 * (a + 4 * b + rate(h + DT * (2 * b - a), k))
        noise[k] = colour * noise[k - 1] + np.sqrt(1 - colour**2) * noise[k]
    flow = TRUE["drain1"] * np.sqrt(levels[:, 0])
    y = np.c_[levels[:, 0] + f["f_level1"], levels[:, 1] + f["f_level2"], flow + offset]
    log = pd.DataFrame(y + NOISE * noise, columns=TANKS.outputs)
    return log.assign(pump=u, time=DT * np.arange(samples))


@cache
def tank_diagnoser(**options):
    return polydiag.design(TANKS, normal=tank_log(0, 3000), **options)


def named_share(result, fault, rows=slice(None)):
    return np.mean([diagnosis[:1] == (fault,) for diagnosis in result.diagnosis[rows]])
