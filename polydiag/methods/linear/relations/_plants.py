"""A model as a system of the algebra, in exact arithmetic or in floating point."""

from collections.abc import Callable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra.krylov import ExactSystem
from polydiag.algebra.staircase import RoundedSystem
from polydiag.methods.linear.relations._signals import number_signals
from polydiag.models import LinearModel

_CANCELLED = 16  # times the rounding
Plant = TypeVar("Plant")


def once_a_model(make: Callable[[LinearModel], Plant]) -> Callable[[LinearModel], Plant]:
    """A design asks many times, and reading or sampling the model is the main cost."""
    made: WeakKeyDictionary[LinearModel, Plant] = WeakKeyDictionary()

    @wraps(make)
    def plant(model: LinearModel) -> Plant:
        if model not in made:
            made[model] = make(model)
        return made[model]

    return plant


@once_a_model
def exact_plant(model: LinearModel) -> ExactSystem:
    B, D = ([model.exact(letter + kind) for kind in "dfu"] for letter in "BD")
    E, known = model.exact("E") if model.is_descriptor else None, number_signals(model).known
    A, C = model.exact("A"), model.exact("C")
    return ExactSystem(E, A, B, C, D, known, discrete=model.dt is not None)


def rounded_plant(
    model: LinearModel, suspected: float = 0.0, *, rough: bool = False
) -> RoundedSystem:
    Bv = model.noise.entry(len(model.A))
    B = np.hstack([_driving_columns(model), Bv])
    D = np.hstack([model.Dd, model.Df, model.Du, np.zeros((len(model.C), Bv.shape[1]))])
    return RoundedSystem(
        model.E if model.is_descriptor else None,
        (model.A, B, model.C, D),
        number_signals(model, noise=True).known,
        discrete=model.dt is not None,
        rounding=model.rounding,
        suspected=suspected,
        rough=rough,
    )


def _driving_columns(model: LinearModel) -> Floats:
    """[Bd, Bf, Bu]. A column that sampling cancelled is zero, and not one in tiny units."""
    B, source = np.hstack([model.Bd, model.Bf, model.Bu]), model.continuous
    if source is None or source.is_descriptor or model.dt is None:
        return B
    before = np.hstack([source.Bd, source.Bf, source.Bu]) * model.dt
    size, size_before = (np.abs(M).max(axis=0, initial=0.0) for M in (B, before))
    return B * (size > _CANCELLED * model.rounding * size_before)
