"""All of a model's relations as one observable state-space system, in floating point."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.errors import warn
from polydiag._support.text import Printable
from polydiag.algebra.staircase import Copies
from polydiag.methods.linear.relations._float_plant import FloatPlant, Reduction, float_plant
from polydiag.methods.linear.relations._signals import unknown_columns
from polydiag.methods.linear.relations._verdicts import doubt_about
from polydiag.models import LinearModel

_TINY_DIRECT_TERM = 1e-8  # dropping it errs by as much as dividing by it does


@dataclass(frozen=True, eq=False, repr=False)
class ObservableForm(Printable):
    """``x' = A x + Bz z + Bf f + Bv v`` and ``0 = C x + Dz z + Df f + Dv v``.

    `z` holds the outputs, then the inputs, `f` the faults and `v` the process noise. No
    disturbance appears. (A, C) is observable, so any `K` with a stable ``A - K C`` gives all the
    residuals: ``x' = A x + Bz z - K r`` with ``r = C x + Dz z``.

    Attributes
    ----------
    degrees
        The row degrees of the minimal basis, which sum to the number of states.
    leakage
        The largest relative amount, over frequency, by which the form misses the model.
    derivatives
        Pairs (B, D) that add the first, second, ... derivative of [f; v], taken as a difference
        in discrete time. Only some descriptor models have any.
    """

    A: Floats
    Bz: Floats
    Bf: Floats
    Bv: Floats
    C: Floats
    Dz: Floats
    Df: Floats
    Dv: Floats
    degrees: list[int]
    leakage: float
    derivatives: tuple[tuple[Floats, Floats], ...] = ()

    def __str__(self) -> str:
        return (
            f"ObservableForm: {len(self.A)} states, degrees {self.degrees}, "
            f"leakage {self.leakage:.1e}"
        )


def observable_form(model: LinearModel, decouple: Iterable[str] = ()) -> ObservableForm:
    """The relations that are blind to the disturbances and to the faults in `decouple`."""
    plant, unknown = float_plant(model), unknown_columns(model, decouple)
    found = best_reduction(plant, unknown, plant.signals.faults + plant.signals.noise, False)
    for sentence in doubt_about(found.doubts):
        warn(sentence)
    return checked_form(plant, found, unknown)


def best_reduction(
    plant: FloatPlant, unknown: Sequence[int], others: list[int], zero_state: bool
) -> Reduction:
    """The reduction, without an unknown signal's tiny direct term if that decouples better."""
    found = plant.reduce(unknown, others, zero_state)
    if np.abs(found.system.A[0]).max(initial=0.0) < 1e-2 / _TINY_DIRECT_TERM:
        return found

    def leakage(option: Reduction) -> float:
        rows_at = partial(_rows_at, option.system, len(plant.signals.known), len(others))
        return plant.leakage(rows_at, option, unknown)

    return min(found, plant.reduce(unknown, others, zero_state, _TINY_DIRECT_TERM), key=leakage)


def _orders(system: Copies, known: int, others: int) -> Floats:
    """For each column, which derivative of its signal it takes."""
    return np.concatenate([np.zeros(known), np.arange(system.B.shape[2] - known) // max(others, 1)])


def _rows_at(system: Copies, known: int, others: int, point: complex) -> np.ndarray:
    """Orthonormal relations at a point. In C (qI - A)^-1 B, a near pole would hide all others."""
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    orders, states = _orders(system, known, others), len(A)
    rows = np.vstack([B, D]) * point**orders
    if states:
        order, L, _ = scipy.linalg.lu(np.vstack([A - point * np.eye(states), C]), p_indices=True)
        rows = rows[np.argsort(order)]
        solved = scipy.linalg.solve_triangular(L[:states], rows[:states], lower=True)
        rows = rows[states:] - L[states:] @ solved
    folded = rows[:, known:].reshape(len(rows), int(orders.max(initial=0)) + 1, others)
    return np.linalg.qr(np.hstack([rows[:, :known], folded.sum(axis=1)]).T)[0].T


def checked_form(plant: FloatPlant, found: Reduction, unknown: Sequence[int]) -> ObservableForm:
    """The form in the model's own units, having measured how well it decouples.

    It is the staircase, whose zeros show the degrees, unless rotating a very stiff system into
    that has spoilt its slow modes.
    """
    known, others = len(plant.signals.known), len(found.others)

    def measured(system: Copies) -> tuple[float, Copies]:
        return plant.leakage(partial(_rows_at, system, known, others), found, unknown), system

    leakage, system = measured(found.system)
    if leakage > plant.tolerable / 100 and found.unrotated is not None:
        other = measured(found.unrotated)
        leakage, system = other if other[0] < leakage / 10 else (leakage, system)
    A, B, C, D = system.A[0], system.B[0], system.C[0], system.D[0]
    orders = _orders(system, known, others)
    if np.isinf(leakage):
        warn("The data are too coarse to check the relations at any frequency. Give more digits.")
    elif leakage > plant.tolerable:
        warn(
            f"In floating point the relations miss the model by {leakage:.1e} of their size. "
            "Reduce or rescale the model, or give its data exactly."
        )
    factors = 1 / (system.units * system.rate**orders)
    for place, signal in enumerate(found.others):
        if signal in unknown:
            factors[known + place :: others] = 0.0
    faults = sum(signal in plant.signals.faults for signal in found.others)
    cuts = [known, known + faults, *range(known + others, len(factors) + 1, max(others, 1))]
    Bz, Bf, Bv, *B_rest = np.hsplit(B * factors * system.rate, cuts)
    Dz, Df, Dv, *D_rest = np.hsplit(D * factors, cuts)
    A = A * system.rate + system.shift * np.eye(len(A))
    derivatives = tuple(zip(B_rest[:-1], D_rest[:-1], strict=True))
    return ObservableForm(A, Bz, Bf, Bv, C.copy(), Dz, Df, Dv, found.degrees, leakage, derivatives)
