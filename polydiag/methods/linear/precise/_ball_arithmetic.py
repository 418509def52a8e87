"""Arrays of Arb's balls: high-precision numbers that carry a bound on their own error.

The bound tells a zero from a small number, and says when the precision must be raised.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import flint
import numpy as np

from polydiag._support.arrays import Floats

Balls = np.ndarray  # of flint.arb, or of flint.acb where a function says so

_as_ball = np.frompyfunc(flint.arb, 1, 1)
_GUARD = 2.0**-70  # results must be good to well past a double before they are rounded


class PrecisionLost(ArithmeticError):
    """The working precision did not suffice."""


_ONE_THREAD = threading.RLock()
if hasattr(os, "register_at_fork"):  # the thread that holds it does not live on in a child
    os.register_at_fork(after_in_child=lambda: globals().update(_ONE_THREAD=threading.RLock()))


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """All work on balls is done in here. FLINT has one precision for all threads: they take turns.

    That costs no speed, since python-flint keeps the interpreter's lock in any case.
    """
    with _ONE_THREAD, flint.ctx.workprec(bits):
        yield


def balls(values: Any) -> Balls:
    """From doubles, which are taken as exact, or from a FLINT matrix."""
    if hasattr(values, "nrows"):
        entries = np.empty(values.nrows() * values.ncols(), dtype=object)
        entries[:] = values.entries()
        entries = entries.reshape(values.nrows(), values.ncols())
        return entries if isinstance(values, flint.arb_mat) else _as_ball(entries)
    return _as_ball(np.asarray(values, dtype=object))


def zeros(*shape: int) -> Balls:
    return np.full(shape, flint.arb(0), dtype=object)


def matrix(values: np.ndarray) -> flint.arb_mat:
    return flint.arb_mat(*values.shape, values.ravel().tolist())


def product(left: np.ndarray, right: np.ndarray) -> Balls:
    """A matrix product, computed inside FLINT. Either factor may hold doubles."""
    if not left.size or not right.size:
        return zeros(len(left), right.shape[1])
    return balls(matrix(left) * matrix(right))


def solved(left: Balls, right: Balls) -> Balls:
    if not right.size:
        return right
    try:
        if right.shape[1] > len(left):
            return balls(matrix(left).inv() * matrix(right))
        return balls(matrix(left).solve(matrix(right)))
    except ZeroDivisionError:
        raise PrecisionLost from None


def largest(values: Balls) -> flint.arb:
    """The largest magnitude, which may lie outside the range of doubles."""
    return max((value.abs_upper() for value in values.flat), default=flint.arb(0))


def rounded(values: Balls) -> Floats:
    """The nearest doubles, given that the errors are negligible beside the largest value."""
    limit = largest(values) * _GUARD
    if not limit.is_finite() or any(value.rad() > limit for value in values.flat):
        raise PrecisionLost
    return np.array([0.0 if x.contains(0) else float(x) for x in values.flat]).reshape(values.shape)


def bilinear(degree: int, top: tuple[Any, Any], bottom: tuple[Any, Any]) -> Balls:
    """Maps the coefficients of p(q) to those of p(top / bottom) times bottom ** degree.

    `top` and `bottom` are polynomials of first degree. Constant terms come first throughout.
    """
    tops, bottoms = [flint.arb_poly([1])], [flint.arb_poly([1])]
    for _ in range(degree):
        tops.append(tops[-1] * flint.arb_poly(list(top)))
        bottoms.append(bottoms[-1] * flint.arb_poly(list(bottom)))
    change = zeros(degree + 1, degree + 1)
    for power in range(degree + 1):
        terms = (tops[power] * bottoms[degree - power]).coeffs()
        change[: len(terms), power] = terms
    return change


def evaluator(rows: Sequence[Balls]) -> Callable[[flint.acb], Balls]:
    """The complex values of polynomial rows at a point. A row has a line for each power."""
    terms, width = max(map(len, rows), default=1), rows[0].shape[1] if rows else 0
    padded = [np.vstack([row, zeros(terms - len(row), width)]) for row in rows]
    stacked = flint.acb_mat(matrix(np.hstack([zeros(terms, 0), *padded])))

    def at(point: flint.acb) -> Balls:
        values = np.empty(stacked.ncols(), dtype=object)
        values[:] = (flint.acb_mat([[point**k for k in range(terms)]]) * stacked).entries()
        return values.reshape(len(rows), width)

    return at


def orthonormalized(rows: Balls) -> tuple[Balls, Floats]:
    """A change of basis that makes the rows orthonormal, and those rows.

    Each pass is an SVD in doubles, applied in full precision, and gains up to 12 digits.
    """
    change = balls(np.eye(len(rows)))
    while True:
        sizes = np.array([largest(row).mid() for row in rows])[:, None]
        if not all(size > 0 for size in sizes.flat):
            raise PrecisionLost
        rows, change = rows / sizes, change / sizes
        values = np.array([rounded(row) for row in rows])
        U, singular, _ = np.linalg.svd(values, full_matrices=False)
        step = U.T / np.maximum(singular, 1e-12 * singular[0])[:, None]
        change = product(step, change)
        if singular[-1] > 1e-4 * singular[0]:
            return change, step @ values
        rows = product(step, rows)
