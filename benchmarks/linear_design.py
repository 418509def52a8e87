"""The default linear design: what it gives on each plant, and its time on large models."""

import time
import warnings
from functools import partial

import numpy as np
import scipy.io
import scipy.linalg
from common import data_path, print_table

import polydiag
from polydiag.commissioning.checks import Loop

PLANTS = {
    "f16": 0.1,
    "f16_gust": 0.1,
    "singular": 1.0,
    "chain": 0.1,
    "uncontrollable": 0.1,
    "unstable": 0.05,
    "masked": 0.1,
    "distillation": 20.0,
    "drum_boiler": 2.0,
    "jet_engine": 0.02,
    "b767": 0.02,
}
LARGE = {"building": 0.02, "cdplayer": 1e-3, "iss": 0.05, "mna1": 1e-9}
design = partial(polydiag.design, evidence=False)  # the filters alone, with no Kalman bank
SAMPLES, SOON = 300_000, 50


def timed_design(model, **options):
    start = time.process_time()
    diagnoser = design(model, **options)
    return diagnoser, time.process_time() - start


def with_noise(model, dt):
    """Where a model states none, each sensor gets 0.1% of its own spread under white inputs."""
    if model.noise.is_gaussian:
        return model
    spread = polydiag.simulate(model, 2000, dt=dt, seed=0)[list(model.outputs)].std()
    return model.replace(noise={"R": (1e-3 * spread.to_numpy()) ** 2})


def ratios(diagnoser, model):
    """Step responses in standard deviations: their peak over the first samples, and settled."""
    impulses = Loop(model, diagnoser.dt, diagnoser.generators).over_time()
    steps = np.abs(impulses.faults.cumsum(axis=0)) / diagnoser.decision.scale[:, None]
    onset = np.argmax(steps.max(axis=(1, 2)) > 1e-4 * steps.max())
    return steps[: onset + SOON].max(axis=0), steps[-1]


def geometric_mean(values):
    return float(np.exp(np.log(values).mean()))


def plant_rows(name, dt):
    model = with_noise(polydiag.load_model(data_path(f"cases/{name}.toml")), dt)
    tuned, seconds = timed_design(model, dt=dt)
    least = design(model, dt=dt, poles=-1 if model.dt is None else 0, tolerated_loss=np.inf)
    fixed = design(model, dt=dt, poles=-1 if model.dt is None else np.exp(-dt))
    result = tuned.run(polydiag.simulate(model, SAMPLES, dt=dt, seed=1))
    continuous = "-" if model.dt else f"{design(model).checks['leakage']:.0e}"
    first = [
        name,
        dt,
        " ".join(map(str, tuned.details["orders"])),
        tuned.order - least.order,
        seconds,
        f"{tuned.checks['leakage']:.0e}",
        continuous,
        f"{100 * result.alarm[result.ready].mean():.2f}%",
    ]
    (soon, settled), (fixed_soon, fixed_settled) = ratios(tuned, model), ratios(fixed, model)
    sees = tuned.signature.to_numpy(bool)
    lasting = sees & (settled > 1e-9 * soon) & (fixed_settled > 0)
    second = [
        name,
        tuned.startup,
        fixed.startup,
        geometric_mean(soon[sees] / fixed_soon[sees]),
        float(soon[sees].min() / fixed_soon[sees].min()),
        geometric_mean(settled[lasting] / fixed_settled[lasting]) if lasting.any() else "-",
    ]
    return first, second


def plants():
    designs, gains = zip(*(plant_rows(name, dt) for name, dt in PLANTS.items()), strict=True)
    header = ["plant", "dt", "orders", "over the least", "design (s)", "leakage"]
    print_table("Default design", [*header, "leakage without dt", "false alarms"], designs)
    print(
        f"\nCPU time. False alarms are counted over {SAMPLES:,} samples, with 1% asked for. Where "
        "a model states no noise, each sensor has 0.1% of its spread under white inputs."
    )
    header = ["plant", "start-up", "start-up, fixed", "early, mean", "early, weakest"]
    print_table("Fault-to-noise ratio, tuned over (s+1)^n", [*header, "settled, mean"], gains)
    print(
        f"\nUnit steps. Early is the peak over {SOON} samples; means are geometric, over all "
        "tests and their faults. The fixed filters get the best combination for their poles."
    )


def large_model(name):
    data = scipy.io.loadmat(data_path(f"data/slicot/{name}.mat"))
    B = data["B"]
    C = data.get("C", B.T)
    faults = np.eye(C.shape[0])[:, :2]
    return polydiag.LinearModel(A=data["A"], E=data.get("E"), Bu=B, C=C, Df=faults, name=name)


def modal_model(states):
    rng = np.random.default_rng(0)
    modes = [[[-0.02 * w, w], [-w, -0.02 * w]] for w in np.linspace(1, 25, states // 2)]
    T = np.linalg.qr(rng.standard_normal((states, states)))[0]
    B, C = rng.standard_normal((states, 2)), rng.standard_normal((3, states))
    A = T @ scipy.linalg.block_diag(*modes) @ T.T
    return polydiag.LinearModel(A=A, Bu=B[:, :1], Bd=B[:, 1:], C=C, Df=np.eye(3)[:, :2])


def large_models():
    rows = []
    for name, step in LARGE.items():
        for dt in (None, step):
            model = large_model(name)
            diagnoser, seconds = timed_design(model, dt=dt)
            orders = " ".join(map(str, diagnoser.details["orders"]))
            leakage = f"{diagnoser.checks['leakage']:.0e}"
            rows.append(
                [name, model.states, dt or "-", orders, diagnoser.startup, seconds, leakage]
            )
    header = ["model", "states", "dt", "orders", "start-up", "design (s)", "leakage"]
    print_table("SLICOT models, with faults on the first two sensors", header, rows)


def growth():
    sizes = [100, 200, 300, 450]
    seconds = [timed_design(modal_model(states), dt=0.1)[1] for states in sizes]
    print_table("Growth of design time", ["states", "design (s)"], zip(sizes, seconds, strict=True))
    exponent = np.polyfit(np.log(sizes[1:]), np.log(seconds[1:]), 1)[0]
    print(f"\nDense, resonant plants. From {sizes[1]} states on, time grows as n^{exponent:.1f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", polydiag.PolydiagWarning)  # the tables show the leakage
    if data_path("cases"):
        plants()
    if data_path("data/slicot"):
        large_models()
    growth()
