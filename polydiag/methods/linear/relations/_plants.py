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
_DUSTIEST = 1e-9  # beyond this share of its neighbours, a small entry is meant
_Matrices = tuple[Floats, Floats, Floats, Floats]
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
    E, matrices = model.E if model.is_descriptor else None, (model.A, B, model.C, D)
    if model.continuous is None and (rough or model.precision is not None):
        matrices = _without_dust(E, *matrices, min(suspected or model.rounding, _DUSTIEST))
    return RoundedSystem(
        E,
        matrices,
        number_signals(model, noise=True).known,
        discrete=model.dt is not None,
        rounding=model.rounding,
        suspected=suspected,
        rough=rough,
    )


def _without_dust(
    E: Floats | None, A: Floats, B: Floats, C: Floats, D: Floats, error: float
) -> _Matrices:
    """Errors also land on entries that are meant to be zero, where balancing would magnify them.

    So an entry is zero if it is within the error of both its row's and its column's largest.
    """
    table, (rows, n) = np.block([[A, B], [C, D]]), A.shape
    sizes = np.abs(table)
    if E is not None:
        sizes[:rows, :n] = np.maximum(sizes[:rows, :n], np.abs(E))
    across, down = (sizes.max(axis=axis, keepdims=True, initial=0) for axis in (1, 0))
    table *= np.abs(table) > error * np.minimum(across, down)
    return table[:rows, :n], table[:rows, n:], table[rows:, :n], table[rows:, n:]


def _driving_columns(model: LinearModel) -> Floats:
    """[Bd, Bf, Bu]. A column that sampling cancelled is zero, and not one in tiny units."""
    B, source = np.hstack([model.Bd, model.Bf, model.Bu]), model.continuous
    if source is None or source.is_descriptor or model.dt is None:
        return B
    before = np.hstack([source.Bd, source.Bf, source.Bu]) * model.dt
    size, size_before = (np.abs(M).max(axis=0, initial=0.0) for M in (B, before))
    return B * (size > _CANCELLED * model.rounding * size_before)
