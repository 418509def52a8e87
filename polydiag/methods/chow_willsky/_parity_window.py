"""The Chow-Willsky scheme: parity functions as the left null space of one constant matrix.

Over a horizon, the stacked outputs are R x + H d + Q w. Each row W with W [R H] = 0 gives a
parity function. The universal scheme (Nyberg and Nielsen, 1997) first confines x to the states
that inputs and disturbances reach.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import flint
import numpy as np
import scipy.linalg

from polydiag._support.errors import PolydiagError
from polydiag.algebra.krylov import independent_columns, left_kernel
from polydiag.algebra.polynomials import RATIONALS
from polydiag.methods.linear.precise import PreciseSystem, balls, left_null, product, reachable
from polydiag.models import LinearModel

Array = np.ndarray


class Arithmetic(NamedTuple):
    """`reached(A, B)` gives columns that span the controllable states."""

    numbers: Callable[[Array], Array]
    times: Callable[[Array, Array], Array]
    left_null: Callable[[Array], Array]
    reached: Callable[[Array, Array], Array]


def _fractions(values: Array) -> flint.fmpq_mat:
    return flint.fmpq_mat(*values.shape, values.ravel().tolist())


def _entries(matrix: flint.fmpq_mat) -> Array:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def _powers(A: Array, B: Array, times: Callable[[Array, Array], Array]) -> Array:
    blocks = [B]
    while len(blocks) < len(A):
        blocks.append(times(A, blocks[-1]))
    return np.hstack(blocks)


def _exact_reached(A: Array, B: Array) -> Array:
    columns = _powers(A, B, RATIONALS.product)
    return columns[:, independent_columns(_fractions(columns))]


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise PolydiagError(
            "The powers of A overflow, so the Chow-Willsky scheme fails in floating point. Use "
            'method="minimal_basis".'
        )
    return values


EXACT = Arithmetic(
    lambda values: values.astype(int).astype(object),
    RATIONALS.product,
    lambda values: _entries(left_kernel(_fractions(values))),
    _exact_reached,
)
PRECISE = Arithmetic(balls, product, left_null, lambda A, B: reachable(A, B)[0])
FLOAT = Arithmetic(
    np.asarray,
    np.matmul,
    lambda values: scipy.linalg.null_space(_finite(values).T).T,
    lambda A, B: scipy.linalg.orth(_finite(_powers(A, B, np.matmul))),
)


class Plant(NamedTuple):
    """The columns of B and D are the inputs, faults, process noise and disturbances."""

    A: Array
    B: Array
    C: Array
    D: Array
    arithmetic: Arithmetic


def plant_of(model: LinearModel, *, exact: bool) -> Plant:
    def read(letter: str) -> Array:
        return _entries(model.exact(letter)) if exact else getattr(model, letter)

    Bv = model.noise.entry(model.states)
    Dv: Any = np.zeros((len(model.outputs), Bv.shape[1]), dtype=int)
    if exact:
        Bv = np.frompyfunc(lambda x: flint.fmpq(*x.as_integer_ratio()), 1, 1)(Bv)
    B = np.hstack([read("Bu"), read("Bf"), Bv, read("Bd")])
    D = np.hstack([read("Du"), read("Df"), Dv, read("Dd")])
    return Plant(read("A"), B, read("C"), D, EXACT if exact else FLOAT)


def precise_plant(system: PreciseSystem) -> Plant:
    n, first = system.states, system.states + len(system.model.outputs)
    top, bottom = system.matrix[:n], system.matrix[n:]
    return Plant(top[:, :n], top[:, first:], bottom[:, :n], bottom[:, first:], PRECISE)


def parity_functions(
    plant: Plant, model: LinearModel, blind: Sequence[str], horizon: int, *, universal: bool
) -> Array:
    """Coefficients by function, power and signal: outputs, inputs, faults and process noise.

    The last two kinds are meaningful for the classical scheme only.
    """
    A, B, C, D, arithmetic = plant
    (outputs, signals), inputs, times = D.shape, len(model.inputs), arithmetic.times
    kept = signals - len(model.disturbances)
    unknown = [*range(kept, signals), *(inputs + model.faults.index(fault) for fault in blind)]
    with np.errstate(all="ignore"):
        observed = [C]
        while len(observed) <= horizon:
            observed.append(times(observed[-1], A))
        markov = [D, *(times(rows, B) for rows in observed[:-1])]
        nothing, lags = arithmetic.numbers(np.zeros(D.shape)), range(horizon + 1)
        toeplitz = np.array([[markov[i - j] if j <= i else nothing for j in lags] for i in lags])
        toeplitz = toeplitz.transpose(0, 2, 1, 3).reshape(len(lags) * outputs, len(lags), signals)
        R = np.vstack(observed)
        if universal:
            R = times(R, arithmetic.reached(A, B[:, [*range(inputs), *unknown]]))
        W = arithmetic.left_null(np.hstack([R, toeplitz[:, :, unknown].reshape(len(R), -1)]))
        passed = times(W, toeplitz[:, :, :kept].reshape(len(R), -1))
    shape = len(W), len(lags)
    return np.concatenate([W.reshape(*shape, outputs), -passed.reshape(*shape, kept)], axis=2)
