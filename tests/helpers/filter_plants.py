"""Plants for the filter designs, and a simulation that shares no code with the package."""

import numpy as np
import pandas as pd
import scipy.signal

import polydiag

LinearModel = polydiag.LinearModel


def example(name):
    return polydiag.load_model(polydiag.example_path(name))


def motor(**changes):
    """Voltage and load faults look alike, as both sensors lie downstream of them."""
    return LinearModel(
        A=[[-2, -1, 0], [1, -1, 0], [0, 1, 0]],
        Bu=[[1], [0], [0]],
        C=[[0, 1, 0], [0, 0, 1]],
        Bf=[[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]],
        Df=[[0, 0, 1, 0], [0, 0, 0, 1]],
        faults=["voltage", "load", "speed", "angle"],
        **changes,
    )


def masked():
    """An unstable plant in which the disturbance hides the first fault."""
    return LinearModel(
        A=[[1, 1, 0], [0, -2, 1], [0, 0, -3]],
        Bu=[[0], [0], [1]],
        Bd=[[1], [0], [0]],
        C=[[1, 0, 0], [0, 1, 0], [0, 1, 1]],
        Bf=[[2, 0, 0, 0], [0, 0, 0, 0], [0, 1, 0, 0]],
        Df=[[0, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
        faults=["hidden", "drive", "second", "third"],
    )


def unreached():
    """Only the fault excites the second state."""
    return LinearModel(A=[[-1, 1], [0, -3]], Bu=[[1], [0]], Bf=[[0], [1]], C=[[1, 0]])


def two_paths(**changes):
    """Examples 5.6 and 5.11 of Varga (2017): `w` cannot be decoupled without hiding f1."""
    given = {"Gd": [["1/(s+2)"], [0]], "Gf": [["(s+1)/(s+2)", 0], [0, 1]], "disturbances": ["w"]}
    return LinearModel(Gu=[["(s+1)/(s+2)"], ["(s+2)/(s+3)"]], **given, **changes)


def springs(masses, **changes):
    """A chain of masses, pushed at one end and in the middle, and measured at both ends."""
    K = np.diag(3 + np.arange(masses) % 4) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    A = np.block([[0 * K, np.eye(masses)], [-K, -K / 4]])
    states = np.eye(2 * masses)
    given = {"Bu": states[:, [masses]], "C": states[[0, masses - 1]], "faults": "all"}
    return LinearModel(A=A, **(given | changes))


def random_plant(seed, states=4, outputs=3, disturbances=1, **changes):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.integers(-9, 10, shape) / 4

    A = draw(states, states)
    A -= np.ceil(np.linalg.eigvals(A).real.max() + 0.2) * np.eye(states)
    matrices = {"Bu": draw(states, 2), "Bd": draw(states, disturbances), "C": draw(outputs, states)}
    return LinearModel(A=A, **matrices, faults="all", **changes)


def rotated(model, seed=0):
    T = np.linalg.qr(np.random.default_rng(seed).standard_normal((model.states,) * 2))[0]
    turned = {letter: T @ getattr(model, letter) for letter in ("Bu", "Bd", "Bf")}
    kept = {key: getattr(model, key) for key in ("Du", "Dd", "Df", "dt", "faults")}
    return LinearModel(A=T @ model.A @ T.T, C=model.C @ T.T, **turned, **kept)


def plain_log(model, dt, samples, *, fault=None, size=1.0, start=0, initial=0.0, noise=0.0, seed=0):
    """White inputs and disturbances. An unstable plant's state is held down by the inputs."""
    rng = np.random.default_rng(seed)
    B, D = np.hstack([model.Bu, model.Bd, model.Bf]), np.hstack([model.Du, model.Dd, model.Df])
    A, inputs = model.A, len(model.inputs)
    if model.dt is None:
        A, B, *_ = scipy.signal.cont2discrete((A, B, model.C, D), dt)
    gain = np.zeros((inputs, len(A)))
    if np.abs(np.linalg.eigvals(A)).max() ** samples > 100:
        Bu = B[:, :inputs]
        X = scipy.linalg.solve_discrete_are(A, Bu, 1e-6 * np.eye(len(A)), np.eye(inputs))
        gain = np.linalg.solve(np.eye(inputs) + Bu.T @ X @ Bu, Bu.T @ X @ A)
    w = rng.standard_normal((samples, B.shape[1]))
    w[:, B.shape[1] - len(model.faults) :] = 0
    if fault is not None:
        w[start:, model.faults.index(fault) - len(model.faults)] = size
    x, y = initial * rng.standard_normal(len(A)), noise * rng.standard_normal((samples, len(D)))
    for row, measured in zip(w, y, strict=True):
        row[:inputs] -= gain @ x
        measured += model.C @ x + D @ row
        x = A @ x + B @ row
    return pd.DataFrame(np.hstack([y, w[:, :inputs]]), columns=[*model.outputs, *model.inputs])


def peak(diagnoser, log):
    """The largest size of each residual, once all are ready."""
    return diagnoser.run(log).residuals[diagnoser.startup :].abs().max().to_numpy()


def assert_follows_its_signature(diagnoser, model, dt, *, initial=100.0, tolerance=1e-8):
    samples = diagnoser.startup + 150
    peaks = np.array(
        [
            peak(diagnoser, plain_log(model, dt, samples, fault=fault, start=samples - 120))
            for fault in model.faults
        ]
    ).T
    quiet = peak(diagnoser, plain_log(model, dt, samples, initial=initial))
    sees, largest = diagnoser.signature.to_numpy(bool), peaks.max(axis=1)
    assert (quiet < tolerance * largest).all()
    assert ((peaks * ~sees).max(axis=1) < tolerance * largest).all()
    assert (peaks > 100 * quiet[:, None])[sees].all()


def isolability(diagnoser):
    """1 at [i, j] where every test that may react to fault i may react to fault j."""
    signature = diagnoser.signature.to_numpy()
    return (signature[:, :, None] <= signature[:, None, :]).all(axis=0).astype(int)


def response(system, points):
    A, B, C, D = system
    return np.array([C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D for point in points])


def residual_gains(diagnoser, model, points):
    """From the inputs, the disturbances and the faults to the residuals."""
    B, D = np.hstack([model.Bu, model.Bd, model.Bf]), np.hstack([model.Du, model.Dd, model.Df])
    known = np.broadcast_to(
        np.eye(len(model.inputs), B.shape[1]), (len(points), len(model.inputs), B.shape[1])
    )
    signals = np.concatenate([response((model.A, B, model.C, D), points), known], axis=1)
    edges = np.cumsum([len(model.inputs), len(model.disturbances)])
    return np.split(response(diagnoser.state_space(), points) @ signals, edges, axis=2)


def assert_saves(diagnoser, log, folder):
    loaded = polydiag.load_diagnoser(polydiag.save(diagnoser, folder / "saved.json"))
    assert loaded.to_dict() == diagnoser.to_dict()
    assert loaded.run(log).residuals.equals(diagnoser.run(log).residuals)
