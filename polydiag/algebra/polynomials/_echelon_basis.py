"""The minimal left null basis in Popov form, by one Krylov echelon form.

The textbook search for dependent rows in a block Toeplitz matrix (Kailath, Linear Systems, 6.7)
needs a matrix as wide as the columns times the degree of the answer. The same dependencies show
in a far smaller one. Column-reduce the matrix and split its rows into D and N so that N D^-1 is
proper. Dividing s^k N by D leaves a remainder of deg det D coefficients, and multiplying by s acts
on remainders as a constant matrix A. A relation X N = Y D is then a dependency among the rows
R, R A, R A^2, ..., and the first dependency in each chain is a row of the Popov form.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from polydiag._support.progress import progress
from polydiag.algebra._limits import require_krylov, require_shape
from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field, Row, others, to_flint
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import degree_of, divided, leading_matrix, transposed


@dataclass(frozen=True)
class _Division:
    """N = Q D + R. If a row has remainder r, s times it has r A, with r B added to the quotient."""

    divisor: list[int]
    dividend: list[int]
    Q: Constant
    R: Constant
    A: Constant
    B: Constant


def echelon_null_rows(rows: list[Row], columns: int, field: Field) -> list[Row]:
    """The left null space in Popov form, pivots last, by ascending degree and pivot."""
    reduced, _ = reduce_rows(transposed(rows, columns), len(rows), field)
    if len(reduced) == len(rows):
        return []
    require_krylov(sum(map(degree_of, reduced)))
    require_shape((len(rows) - len(reduced), len(rows)), "The null basis")
    division = _divide(reduced, len(rows), field)
    if field is RATIONALS:
        whole, scale = to_flint(division.A).numer_denom()
        require_krylov(len(division.A), max(x.bit_length() for x in (scale, *whole.entries())))
    X = np.array(_first_dependencies(division.R, division.A, field))
    scales = [_denominator(X[:, i]) if field is RATIONALS else field.one for i in range(X.shape[1])]
    X = X * np.array(scales, dtype=object)[:, None]  # whole numbers spare a long gcd per product
    basis = np.full((len(division.dividend), len(rows), len(X)), field.zero, dtype=object)
    remainder = field.zeros(*division.R.shape)
    step = field.times(np.block([[division.A, division.B], [division.R, division.Q]]))
    for power in reversed(range(len(X))):  # Horner's rule for the quotient Y of X N by D
        both = step(np.hstack([remainder, X[power]]))
        remainder, quotient = np.hsplit(both, [len(division.A)])
        basis[:, division.dividend, power] = X[power]
        basis[:, division.divisor, power] = -quotient
    polynomials = ([*map(field.poly, row)] for row in basis.tolist())
    return sorted(map(partial(divided, field=field), polynomials, scales), key=degree_of)


def _denominator(matrix: Constant) -> Any:
    return to_flint(matrix).numer_denom()[1]


def _divide(columns: list[Row], height: int, field: Field) -> _Division:
    leading = leading_matrix(columns, height, field)
    both, divisor = field.echelon(np.hstack([leading, field.identity(len(columns))]))
    dividend = others(divisor, height)
    Q, inverse = both[:, dividend].T, both[:, height:].T
    slots = [(j, k) for j, column in enumerate(columns) for k in range(degree_of(column))]
    lower = field.constant(
        (columns[j][i][k] for i in range(height) for j, k in slots), height, len(slots)
    )
    shift, B = field.zeros(len(slots), len(slots)), field.zeros(len(slots), len(columns))
    for slot, (j, k) in enumerate(slots):
        if k + 1 < degree_of(columns[j]):
            shift[slot, slot + 1] = field.one
        else:
            B[slot] = inverse[j]
    R = lower[dividend] - field.product(Q, lower[divisor])
    return _Division(divisor, dividend, Q, R, shift - field.product(B, lower[divisor]), B)


def _first_dependencies(R: Constant, A: Constant, field: Field) -> list[Constant]:
    """X0, X1, ...: row i of X(s) is the first dependency of chain i on the rows before it."""
    chains, order = R.shape
    X = [field.zeros(chains, chains)]
    alive, block, power = list(range(chains)), R, 0
    labels: list[tuple[int, int]] = []
    found, shifted = field.zeros(0, order), field.times(A)
    with progress("Null basis", chains) as advance:
        while alive:
            for _ in range((order - len(labels)) // len(alive) + 1):  # enough to end a chain
                block = shifted(block) if power else block
                found = np.vstack([found, block])
                labels += [(power, chain) for chain in alive]
                power += 1
            weights, kept = field.echelon(found.T)
            for column in others(kept, len(labels)):
                degree, chain = labels[column]
                if chain in alive:
                    block = np.delete(block, alive.index(chain), axis=0)
                    alive.remove(chain)
                    X += [field.zeros(chains, chains) for _ in range(degree + 1 - len(X))]
                    X[degree][chain, chain] = field.one
                    for k, weight in zip(kept, weights[:, column], strict=True):
                        if weight:
                            X[labels[k][0]][chain, labels[k][1]] = -weight
                    advance()
            found, labels = found[kept], [labels[k] for k in kept]
    return X
