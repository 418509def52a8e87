"""Copies of a model in which its signals play other parts."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import scipy.linalg

from polydiag._support.errors import PolydiagError, require_known
from polydiag.methods.linear.filters._state_space_bases import computed_model
from polydiag.models import STATE_SPACE, LinearModel

_KEPT = ("name", "inputs", "outputs", "disturbances", "faults", "fault_sizes", "noise")


def read_attenuated(given: Any, model: LinearModel) -> dict[str, float]:
    """Disturbances with their sizes, from their names or a mapping. True stands for them all."""
    if given is None or isinstance(given, bool):
        return dict.fromkeys(model.disturbances if given else (), 1.0)
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    require_known(names, model.disturbances, "disturbance in attenuate:")
    sizes = {name: given[name] if isinstance(given, Mapping) else 1.0 for name in names}
    for name, size in sizes.items():
        if not isinstance(size, Real) or not 1e-100 < float(size) < 1e100:
            raise PolydiagError(f"attenuate[{name!r}] must be a positive size, not {size!r:.40}.")
    return {name: float(sizes[name]) for name in model.disturbances if name in sizes}


def _matrices(model: LinearModel) -> dict[str, np.ndarray]:
    """In doubles where they are rounded anyway, and else as exact numbers."""
    if model.rounding:
        return {letter: getattr(model, letter) for letter in STATE_SPACE}
    exact = {letter: model.symbolic(letter) for letter in STATE_SPACE}
    return {letter: np.array(M, dtype=object).reshape(M.shape) for letter, M in exact.items()}


def _rebuilt(model: LinearModel, **changes: Any) -> LinearModel:
    """In state space, however it was given. `changes` holds all the matrices."""
    given = {key: getattr(model, key) for key in _KEPT} | changes
    signals = (*given["inputs"], *given["outputs"], *given["disturbances"])
    point = {name: model.operating_point[name] for name in signals}
    given |= {"dt": model.exact_dt, "operating_point": point}
    if not model.rounding:
        return LinearModel(**given, precision=0)
    matrices = {letter: given[letter] for letter in STATE_SPACE if letter in given}
    return computed_model(matrices, model, **given)


def _without(model: LinearModel, names: Sequence[str]) -> tuple[dict[str, Any], Any, Any]:
    """The changes that drop some disturbances, and the columns that those had in B and D."""
    parts: dict[str, Any] = _matrices(model)
    places = [model.disturbances.index(name) for name in names]
    B, D = parts["Bd"][:, places], parts["Dd"][:, places]
    parts |= {letter: np.delete(parts[letter], places, axis=1) for letter in ("Bd", "Dd")}
    return parts | {"disturbances": [d for d in model.disturbances if d not in names]}, B, D


def with_known(model: LinearModel, disturbances: Sequence[str]) -> LinearModel:
    """With these disturbances as its last inputs."""
    parts, B, D = _without(model, disturbances)
    parts |= {"Bu": np.hstack([parts["Bu"], B]), "Du": np.hstack([parts["Du"], D])}
    return _rebuilt(model, **parts, inputs=[*model.inputs, *disturbances])


def with_faults_mixed(model: LinearModel, mixing: np.ndarray) -> LinearModel:
    """For new faults g, of the same names, with f = `mixing` g. It holds exact numbers."""
    parts, mixing = _matrices(model), mixing.astype(float if model.rounding else object)
    return _rebuilt(model, **parts | {letter: parts[letter] @ mixing for letter in ("Bf", "Df")})


def with_sensor_faults(model: LinearModel) -> LinearModel:
    """With a fault on each output and no others, so that they show the relations' own gains."""
    parts = {key: M for key, M in _matrices(model).items() if key not in ("Bf", "Df")}
    return _rebuilt(model, **parts, faults="sensors", fault_sizes=None)


def with_random(model: LinearModel, deviations: Mapping[str, float]) -> LinearModel:
    """With these disturbances as white process noise, or without them if it states no noise."""
    parts, B, D = _without(model, list(deviations))
    noise = model.noise
    if not noise.is_stated:
        return _rebuilt(model, **parts)
    Bv = noise.entry(len(B))
    Bv, count = np.hstack([Bv, B.astype(float)]), len(deviations)
    if D.astype(float).any():  # noise has no direct term, so algebraic states carry it
        for letter, corner in ("A", -1), ("E", 0):
            parts[letter] = scipy.linalg.block_diag(
                parts[letter], corner * np.eye(count, dtype=int)
            )
        for letter in ("Bu", "Bd", "Bf"):
            parts[letter] = np.pad(parts[letter], [(0, count), (0, 0)])
        parts["C"], Bv = np.hstack([parts["C"], D]), np.vstack([Bv, np.eye(Bv.shape[1])[-count:]])
    Q = np.diag(np.square(list(deviations.values())))
    Q = Q if noise.Q is None else scipy.linalg.block_diag(noise.Q, Q)
    return _rebuilt(model, **parts, noise=vars(noise) | {"Bv": Bv, "Q": Q})
