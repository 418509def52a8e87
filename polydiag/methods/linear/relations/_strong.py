"""Strong detectability: the faults that leave a lasting residual when they swing at a frequency.

At a point q the relations are the left null space N of [A - qI; C], and their gain from a fault is
N [Bf; Df]. That counts as zero where it is far below its values beside q, so units play no part.
"""

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.methods.linear.relations._arithmetic import generic
from polydiag.methods.linear.relations._observable_form import ObservableForm, observable_form
from polydiag.methods.linear.relations._verdicts import Verdicts

_BESIDE = 1e-3  # so a zero of the gain counts if it lies within a millionth of the frequency


def read_frequencies(given: Any, dt: float | None) -> tuple[float, ...]:
    """In radians per unit of time; there are none if `given` is None."""
    if given is None:
        return ()
    values = list(given) if isinstance(given, Iterable) else [given]
    if not values or not all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in values):
        raise PolydiagError(
            f"frequencies takes numbers from 0 up, in radians per second, not {given!r:.60}."
        )
    if dt is not None and max(values) * dt > np.pi * (1 + 1e-9):
        raise PolydiagError(
            f"The frequency {max(values):g} rad/s is beyond what samples show with dt = {dt:g}, "
            f"which is {np.pi / dt:g} rad/s. Sample faster."
        )
    return tuple(dict.fromkeys(map(float, values)))


def strongly_seen(
    verdicts: Verdicts, decouple: Sequence[str], frequencies: Sequence[float]
) -> frozenset[str]:
    """The faults that one relation blind to `decouple` responds to at all these frequencies."""
    seen = verdicts.lasting(decouple) if 0 in frequencies else verdicts.seen(decouple)
    if not seen or not any(frequencies):
        return seen
    model = generic(verdicts.model.continuous or verdicts.model)
    form = observable_form(model, decouple)
    for frequency in filter(None, frequencies):
        below, at, above = (
            _gains(form, frequency * (1 + k * _BESIDE), model.dt) for k in (-1, 0, 1)
        )
        vanishing = at <= _BESIDE * np.minimum(below, above)
        seen -= {fault for fault, gone in zip(model.faults, vanishing, strict=True) if gone}
    return seen


def _gains(form: ObservableForm, frequency: float, dt: float | None) -> Floats:
    point = 1j * frequency if dt is None else np.exp(1j * frequency * dt)
    columns = np.vstack([form.Bf, form.Df]).astype(complex)
    for power, pair in enumerate(form.derivatives, 1):
        columns += np.vstack(pair)[:, : columns.shape[1]] * (point - (dt is not None)) ** power
    pencil = np.vstack([form.A - point * np.eye(len(form.A)), form.C])
    null = np.linalg.qr(pencil, mode="complete")[0][:, len(form.A) :]
    return np.linalg.norm(null.conj().T @ columns, axis=0)
