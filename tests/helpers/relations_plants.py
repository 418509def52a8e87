"""Plants for the tests of parity relations, and copies of them in other coordinates and units."""

import numpy as np

from polydiag import LinearModel

CASES = (
    *("f16", "f16_gust", "singular", "chain", "uncontrollable", "unstable", "masked"),
    *("jet_engine", "b767", "drum_boiler", "distillation"),
)
CHANGES = ("orthogonal", "oblique", "units", "both")
VERDICTS = ("relations", "detectable", "strongly_detectable", "isolability")
DEGREES = ("degrees", "degrees_zero_state")


def _orthogonal(size, rng):
    return np.linalg.qr(rng.normal(size=(size, size)))[0] if size else np.zeros((0, 0))


def _change(size, kind, rng):
    """A change of coordinates and its inverse."""
    T = np.eye(size) if kind == "units" else _orthogonal(size, rng)
    if kind == "oblique":
        T = T * np.logspace(0, 1.5, size) @ _orthogonal(size, rng)
    inverse = T.T if kind == "orthogonal" else np.linalg.inv(T)
    scale = 10 ** rng.uniform(-4, 4, size) if kind in ("units", "both") else np.ones(size)
    return scale[:, None] * T, inverse / scale


def disguised(model, kind, rng):
    """The same plant after one of `CHANGES`, and so with rounded data."""
    T, inverse = _change(model.states, kind, rng)
    left = _change(len(model.A), kind, rng)[0] if model.is_descriptor else T

    def units(count):
        return 10 ** rng.uniform(-5, 5, count) if kind in ("units", "both") else np.ones(count)

    speed, outputs = units(1)[0] if model.dt is None else 1.0, units(len(model.outputs))[:, None]
    matrices = {"A": speed * (left @ model.A @ inverse), "C": outputs * (model.C @ inverse)}
    if model.is_descriptor:
        matrices["E"] = left @ model.E @ inverse
    for letter in "udf":
        B, D = getattr(model, f"B{letter}"), getattr(model, f"D{letter}")
        scale = units(B.shape[1])
        matrices |= {f"B{letter}": speed * (left @ B) * scale, f"D{letter}": outputs * D * scale}
    names = {key: getattr(model, key) for key in ("inputs", "outputs", "disturbances", "faults")}
    return LinearModel(**matrices, **names, dt=model.dt)


def sparse_plant(rng, *, descriptor=False, most_states=7):
    """Small whole numbers, mostly zeros: hidden faults, hidden modes and integrators abound."""
    states, outputs = rng.integers(1, most_states + 1), rng.integers(1, 5)
    equations = max(1, states + descriptor * rng.choice([-1, 0, 0, 0, 1]))
    inputs, disturbances, faults = rng.integers(0, 3), rng.integers(0, 3), rng.integers(1, 5)

    def sparse(rows, columns, share):
        return rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < share)

    matrices = {"A": sparse(equations, states, 0.4), "C": sparse(outputs, states, 0.5)}
    for letter, count in zip("udf", (inputs, disturbances, faults), strict=True):
        matrices[f"B{letter}"] = sparse(equations, count, 0.4)
        matrices[f"D{letter}"] = sparse(outputs, count, 0.15)
    if descriptor:
        matrices["E"] = np.eye(equations, states, dtype=int) * (rng.random(states) < 0.6)
        matrices["E"] += sparse(equations, states, 0.1)
    return LinearModel(**matrices, dt=rng.choice([None, 1]))


def plant_with_hidden_faults(rng, states):
    """Dense. f1 acts as the disturbance does, and f3 as f2 does, each through a lag."""
    A = np.round(rng.normal(size=(states, states)) - np.sqrt(states) * np.eye(states), 2)
    Bu, Bd, Bf = (np.round(rng.normal(size=(states, count)), 2) for count in (2, 1, 4))
    C = np.round(rng.normal(size=(3, states)), 2)
    A[-2:], Bu[-2:], Bd[-2:], Bf[-2:], C[:, -2:], Bf[:, [0, 2]] = 0, 0, 0, 0, 0, 0
    A[:, -1], A[:, -2] = Bd[:, 0], Bf[:, 1]
    A[-1, -1], A[-2, -2], Bf[-1, 0], Bf[-2, 2] = -3, -0.5, 1, 1
    return LinearModel(A=A, Bu=Bu, Bd=Bd, Bf=Bf, C=C)
