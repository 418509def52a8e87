"""All of a model's relations as one observable state-space system, in floating point."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import warn
from polydiag._support.text import Printable
from polydiag.algebra.staircase import NullSpace
from polydiag.methods.linear.relations._readings import float_plant
from polydiag.methods.linear.relations._signals import number_signals, unknown_columns
from polydiag.methods.linear.relations._verdicts import doubt_about
from polydiag.models import LinearModel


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


def observable_form(
    model: LinearModel, decouple: Iterable[str] = (), *, zero_state: bool = False
) -> ObservableForm:
    """The relations that are blind to the disturbances and to the faults in `decouple`.

    With `zero_state` they assume that the plant starts at rest, and leave faults and noise out.
    """
    return form_of(null_space(model, decouple, zero_state), len(model.faults))


def every_mode_form(model: LinearModel, decouple: Iterable[str]) -> tuple[Floats, ...]:
    """A, [Bz, Bf, Bv], C and [Dz, Df, Dv], with the modes that seem unobservable too. E = I."""
    signals, unknown = number_signals(model, noise=True), unknown_columns(model, decouple)
    return float_plant(model).with_every_mode(unknown, signals.faults + signals.noise)


def null_space(model: LinearModel, decouple: Iterable[str], zero_state: bool) -> NullSpace:
    signals = number_signals(model, noise=True)
    others = [] if zero_state else signals.faults + signals.noise
    found = float_plant(model).null_space(unknown_columns(model, decouple), others, zero_state)
    for sentence in doubt_about(found.doubts):
        warn(sentence)
    return found


def form_of(found: NullSpace, faults: int) -> ObservableForm:
    (A, B, C, D), leakage = found.state_space()
    if np.isinf(leakage):
        warn("The data are too coarse to check the relations at any frequency. Give more digits.")
    elif leakage > found.tolerable:
        warn(
            f"In floating point the relations miss the model by {leakage:.1e} of their size. "
            "Reduce or rescale the model, or give its data exactly."
        )
    known, others = found.known, len(found.decoupled)
    cuts = [known, known + min(faults, others), *range(known + others, B.shape[1] + 1, others or 1)]
    Bz, Bf, Bv, *B_rest = np.hsplit(B, cuts)
    Dz, Df, Dv, *D_rest = np.hsplit(D, cuts)
    derivatives = tuple(zip(B_rest[:-1], D_rest[:-1], strict=True))
    return ObservableForm(A, Bz, Bf, Bv, C, Dz, Df, Dv, found.degrees, leakage, derivatives)
