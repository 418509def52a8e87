"""Realizing a filter over an orthonormal basis of rational functions.

A cascade of all-pass sections gives an output-normal pair (A, C) for any stable poles: the
Takenaka-Malmquist basis. The entries of B and D are then the filter's coordinates in that basis,
so rounding them moves the filter by no more than it moves them. In companion form it would move
by as much as the poles are crowded. B is found for A and C as they stand in doubles, which leaves
one rounding in all.
"""

import flint
import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    balls,
    largest,
    matrix,
    rounded,
    solved,
    zeros,
)

StateSpace = tuple[Floats, Floats, Floats, Floats]


def output_normal(poles: np.ndarray, *, discrete: bool) -> tuple[Floats, Floats]:
    """A block upper triangular A and a row C whose observability Gramian is the identity."""
    sections = [pole for pole in np.asarray(poles, dtype=complex) if pole.imag >= 0]
    if not sections:
        return np.zeros((0, 0)), np.zeros((1, 0))
    return _discrete_cascade(sections) if discrete else _continuous_cascade(sections)


def _discrete_cascade(sections: list[complex]) -> tuple[Floats, Floats]:
    whole = np.eye(1)  # [[A, B], [C, D]] of the all-pass so far, an orthogonal matrix
    for pole in sections:
        if pole.imag:
            second = abs(pole) ** 2
            first = -2 * pole.real / (1 + second)
            c1, c2 = abs(1 - pole**2) / (1 + second), np.sqrt(1 - second**2)
            section = np.array(
                [
                    [-first, c1, 0],
                    [-second * c1, -second * first, c2],
                    [c2 * c1, c2 * first, second],
                ]
            )
        else:
            gain = np.sqrt(1 - pole.real**2)
            section = np.array([[pole.real, gain], [gain, -pole.real]])
        column = whole[:, -1:] * section[-1]
        whole = np.block(
            [
                [whole[:-1, :-1], column[:-1]],
                [np.zeros((len(section) - 1, len(whole) - 1)), section[:-1]],
                [whole[-1:, :-1], column[-1:]],
            ]
        )
    return whole[:-1, :-1], whole[-1:, :-1]


def _continuous_cascade(sections: list[complex]) -> tuple[Floats, Floats]:
    skew = [np.array([[0, abs(p)], [-abs(p), 0]]) if p.imag else np.zeros((1, 1)) for p in sections]
    gains = [[np.sqrt(-4 * p.real), 0] if p.imag else [np.sqrt(-2 * p.real)] for p in sections]
    C = np.concatenate(gains)
    A = scipy.linalg.block_diag(*skew) - np.triu(np.outer(C, C), 1) - np.diag(C**2) / 2
    return A, C[None]


def denominator(A: Floats) -> flint.arb_poly:
    """det(qI - A) for a block upper triangular A with blocks of size 1 or 2."""
    result, start = flint.arb_poly([1]), 0
    while start < len(A):
        stop = start + (2 if start + 1 < len(A) and A[start + 1, start] else 1)
        result, start = result * matrix(A[start:stop, start:stop]).charpoly(), stop
    return result


def basis_numerators(A: Floats, C: Floats) -> Balls:
    """The coefficients of [C (qI - A)^-1, 1] det(qI - A), a column for each entry."""
    order, terms = len(A), denominator(A).coeffs()
    basis = zeros(order + 1, order + 1)
    basis[:, order] = terms
    if order:
        state, output, row = matrix(A), matrix(C), flint.arb_mat(1, order)
        for power in reversed(range(order)):
            row = row * state + output * terms[power + 1]
            basis[power, :order] = balls(row)[0]
    return basis


def realize(numerator: Balls, poles: np.ndarray, *, discrete: bool) -> StateSpace:
    """The filter with this numerator row and these poles, scaled so that its largest entry is 1."""
    A, C = output_normal(poles, discrete=discrete)
    padded = np.vstack([numerator, zeros(len(A) + 1 - len(numerator), numerator.shape[1])])
    exact = solved(basis_numerators(A, C), padded)
    both = rounded(exact / largest(exact))
    return A, both[:-1], C, both[-1:]


def basis_values(A: Floats, C: Floats, points: np.ndarray) -> np.ndarray:
    """[C (qI - A)^-1, 1] at each point, by substitution through the blocks of A."""
    values, start = np.ones((len(points), len(A) + 1), dtype=complex), 0
    while start < len(A):
        stop = start + (2 if start + 1 < len(A) and A[start + 1, start] else 1)
        right = C[:, start:stop] + values[:, :start] @ A[:start, start:stop]
        blocks = points[:, None, None] * np.eye(stop - start) - A[start:stop, start:stop].T
        values[:, start:stop] = np.linalg.solve(blocks, right[:, :, None])[:, :, 0]
        start = stop
    return values
