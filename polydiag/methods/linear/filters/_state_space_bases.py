"""All of a model's relations as one discrete state-space system in doubles."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.expressions import EPSILON
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._tustin import central_speed, to_discrete
from polydiag.methods.linear.relations import ObservableForm, every_mode_form
from polydiag.models import LinearModel, Matrix, explicit_form


class Basis(NamedTuple):
    """The system's signals are `signals` known ones, the faults and the process noise.

    `speed` is that of Tustin's map, where the system stands for a continuous one.
    """

    system: System
    signals: int
    speed: float | None


def _basis(system: System, signals: int, discrete: bool) -> Basis:
    speed = None if discrete else central_speed(system.A)
    return Basis(system if speed is None else to_discrete(system, speed), signals, speed)


def basis_of(form: ObservableForm, *, discrete: bool) -> Basis:
    B, D = np.hstack([form.Bz, form.Bf, form.Bv]), np.hstack([form.Dz, form.Df, form.Dv])
    return _basis(System(form.A, B, form.C, D), form.Dz.shape[1], discrete)


def basis_with_every_mode(model: LinearModel, blind: Sequence[str]) -> Basis:
    """Without dropping the modes that seem unobservable, where that is a wrong guess. E = I."""
    signals = len(model.outputs) + len(model.inputs)
    return _basis(System(*every_mode_form(model, blind)), signals, model.dt is not None)


def tustin_image(model: LinearModel) -> tuple[LinearModel, float] | None:
    """A discrete plain model for a continuous regular one, with the map's speed; else None.

    Its faults are the model's and then the process noise, under new names.
    """
    try:
        speed = central_speed(explicit_form(model).A)
    except PolydiagError:
        return None
    Bv = model.noise.entry(model.states)
    B = np.hstack([model.Bu, model.Bd, model.Bf, Bv])
    D = np.hstack([model.Du, model.Dd, model.Df, np.zeros((len(model.C), Bv.shape[1]))])
    A, B, C, D = to_discrete(System(model.A, B, model.C, D), speed, model.E)
    edges = np.cumsum([len(model.inputs), len(model.disturbances)])
    letters = "A", "C", "Bu", "Bd", "Bf", "Du", "Dd", "Df"
    parts = zip(letters, [A, C, *np.hsplit(B, edges), *np.hsplit(D, edges)], strict=True)
    return computed_model(dict(parts), model, EPSILON, dt=1, name=model.name), speed


def computed_model(
    matrices: Mapping[str, Floats], source: LinearModel, least: float = 0.0, **keywords: Any
) -> LinearModel:
    """A model whose matrices are as precise as those of `source`, or rounded by `least` if more."""
    rounding, first = max(source.rounding, least), source.continuous or source
    if not first.rounding or first.precision is not None:
        keywords["precision"] = rounding
    given: dict[str, Any] = {key: Matrix(value, rounding) for key, value in matrices.items()}
    return LinearModel(**(keywords | given))
