"""Parity equations from the slow and fast subsystems over a horizon (section IV of the paper).

The slow state runs forward from x1(0) and the fast state backward from x2(L), so the stacked
outputs are Y = A [x1(0); x2(L)] + B U. Every row Omega with Omega A = 0 gives Omega (Y - B U) = 0.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy

from polydiag._support.errors import PolydiagError
from polydiag._support.fields import whole_or_none
from polydiag._support.names import numbered
from polydiag.algebra import PolyMatrix
from polydiag.algebra.pencils import Subsystems, subsystems
from polydiag.algebra.polynomials import RATIONALS, Constant, from_constants, read_constants
from polydiag.methods.singular_parity._equations import ParityEquations
from polydiag.methods.singular_parity._pencil import (
    column_names,
    decoupled_names,
    pencil_parity,
    require_numbers,
)
from polydiag.models import LinearModel

MAX_HORIZON = 200
_MOST_STACKED_OUTPUTS = 600
_times = RATIONALS.product


@dataclass(frozen=True, eq=False, repr=False)
class HorizonEquations(ParityEquations):
    """Parity equations Omega (Y - B U) = 0, where Y = A [x1(0); x2(L)] + B U.

    Y and U stack the samples 0 to L = `horizon`, oldest first. The rows of `Omega` are in
    reduced echelon form. They are independent as numbers, but many are shifts of others.
    """

    horizon: int
    Omega: sympy.ImmutableMatrix
    A: sympy.ImmutableMatrix
    B: sympy.ImmutableMatrix


def horizon_parity(
    model: LinearModel, horizon: int | None = None, *, decouple: Iterable[str] = ()
) -> HorizonEquations:
    """The parity equations that the samples 0 to `horizon` give, by slow and fast subsystems.

    The pencil must be regular and the data exact; `pencil_parity` needs neither. In continuous
    time, read derivatives for samples.

    Parameters
    ----------
    horizon : int, optional
        By default the shortest whose equations generate all others.
    decouple : list of str
        Faults, outputs and inputs that must not occur. Disturbances never do.

    References
    ----------
    Maquin, Gaddouna and Ragot (1993), Generation of parity equations for singular systems,
    equations (16) to (18).
    """
    require_numbers(model, "horizon_parity")
    horizon = whole_or_none(horizon, 0, MAX_HORIZON, "horizon")
    names = decoupled_names(model, decouple)
    parts = _subsystems(model)
    if horizon is not None:
        return _over(model, parts, horizon, names)
    complete = pencil_parity(model, decouple=names)
    shortest = max(complete.degrees, default=0)
    for length in range(shortest, shortest + parts.nilpotency + 1):
        found = _over(model, parts, length, names)
        if found.spans_same(complete):
            return found
    raise PolydiagError("The two kinds of parity equations disagree. Please report this model.")


def _subsystems(model: LinearModel) -> Subsystems:
    if model.rounding:
        raise PolydiagError(
            f"The numbers of {model.name!r} are rounded, so an exact decomposition would mislead. "
            "Use pencil_parity, or give fractions or short decimals."
        )
    E, A, C = read_constants(**{letter: model.exact(letter) for letter in "EAC"})[1]
    return subsystems(E, A, _causes(model, "B"), C, RATIONALS)


def _causes(model: LinearModel, letter: str) -> Constant:
    """The columns of B or D: inputs, faults and disturbances, in that order."""
    return np.hstack(read_constants(**{kind: model.exact(letter + kind) for kind in "ufd"})[1])


def _stacked(parts: Subsystems, D: Constant, L: int) -> tuple[Constant, np.ndarray]:
    """Equation (17): A, and B indexed by row, sample and cause."""
    slow, fast = [parts.C1], [parts.C2]
    for _ in range(L):
        slow.append(_times(slow[-1], parts.A1))
        fast.append(_times(fast[-1], parts.N))
    past, future = [_times(M, parts.B1) for M in slow], [-_times(M, parts.B2) for M in fast]
    outputs, causes = D.shape
    B = np.full((L + 1, outputs, L + 1, causes), RATIONALS.zero, dtype=object)
    for k in range(L + 1):
        for i in range(L):
            B[k, :, i] = past[k - i - 1] if i < k else future[i - k]
        B[k, :, k] += D
    A = np.hstack([np.vstack(slow), np.vstack(fast[::-1])])
    return A, B.reshape(len(A), L + 1, causes)


def _over(model: LinearModel, parts: Subsystems, L: int, names: list[str]) -> HorizonEquations:
    outputs, inputs = len(model.outputs), len(model.inputs)
    rows, known = (L + 1) * outputs, outputs + inputs
    if rows > _MOST_STACKED_OUTPUTS:
        raise PolydiagError(
            f"A horizon of {L} stacks {rows} outputs, and the limit is {_MOST_STACKED_OUTPUTS}. "
            "Shorten it, or use pencil_parity."
        )
    A, B = _stacked(parts, _causes(model, "D"), L)
    on_outputs = RATIONALS.identity(rows).reshape(rows, L + 1, outputs)
    weights = np.concatenate([on_outputs, -B], axis=2)  # of outputs, inputs, faults, disturbances
    unknown = [name in names for name in column_names(model)] + [True] * len(model.disturbances)
    hidden = [weights[:, k, unknown] for k in range(L + 1)]
    Omega, _ = RATIONALS.echelon(RATIONALS.kernel(np.hstack([A, *hidden]).T).T)
    powers = [_times(Omega, weights[:, k]) for k in range(L + 1)]
    both = from_constants(powers, RATIONALS, model.variable)
    faults: PolyMatrix = -both[:, known : known + len(model.faults)]
    shown = map(RATIONALS.to_sympy, (Omega, A, B[:, :, :inputs].reshape(rows, (L + 1) * inputs)))
    return HorizonEquations(model, numbered("p", len(Omega)), both[:, :known], faults, L, *shown)
