"""Sampling, and the minimal basis of a sampled system, in ball arithmetic.

A sampled system is transcendental, so exact arithmetic cannot hold it, and in doubles its
relations of high order keep no digit. The steps are those of the exact algorithm: eliminate the
unknown signals, then find the first dependent rows among C, CA, CA^2, ...
"""

import flint
import numpy as np

from polydiag.methods.linear.precise._ball_arithmetic import (
    Balls,
    PrecisionLost,
    balls,
    matrix,
    product,
    zeros,
)

# What counts as zero. It does not fall as the precision rises, so that modes which die within a
# sample cost nothing; the finished filter's leakage is measured in any case.
NEGLIGIBLE = 2.0**-240


def held(A: Balls, B: Balls, dt: flint.arb) -> tuple[Balls, Balls]:
    """The discrete A and B for signals that are constant over each `dt`."""
    states, signals = B.shape
    if not states:
        return A, B
    augmented = np.vstack([np.hstack([A, B]), zeros(signals, states + signals)])
    top = balls((matrix(augmented) * dt).exp())[:states]
    return top[:, :states], top[:, states:]


def _pivot(block: Balls) -> tuple[int, ...] | None:
    """The place of the largest entry, or None where all are zero."""
    if not block.size:
        return None
    sizes = [entry.abs_upper() for entry in block.flat]
    place = max(range(len(sizes)), key=sizes.__getitem__)
    if sizes[place] < NEGLIGIBLE:
        return None
    if not block.flat[place].rel_accuracy_bits() > 30:
        raise PrecisionLost
    return tuple(map(int, np.unravel_index(place, block.shape)))


def eliminated(system: Balls, states: int, unknown: int) -> tuple[Balls, int]:
    """Remove d from x' = G d + A x + B w, 0 = H d + C x + D w, given as [[G, A, B], [H, C, D]].

    Returns [[A, B], [C, D]] for the equations that remain, and their number of states.
    """
    while unknown and len(system) > states:
        if found := _pivot(system[states:, :unknown]):
            # This constraint only tells the value of an unknown signal.
            system, _ = _cleared(system, states + found[0], found[1], len(system))
            system, unknown = np.delete(system, found[1], axis=1), unknown - 1
        elif found := _pivot(system[:states, :unknown]):
            # A state that an unknown signal drives freely takes that signal's place.
            row, column = found
            system, factors = _cleared(system, row, column, states)
            system[:, column] = system[:, unknown : unknown + states] @ factors
            system, states = np.delete(system, unknown + row, axis=1), states - 1
        else:
            break
    return system[:, unknown:], states


def left_null(values: Balls) -> Balls:
    """Rows that span the left null space of a constant matrix."""
    return eliminated(np.hstack([values, balls(np.eye(len(values)))]), 0, values.shape[1])[0]


def _cleared(system: Balls, row: int, column: int, rows: int) -> tuple[Balls, Balls]:
    """Use one row to clear a column in the first `rows`, then drop it. Also gives the factors."""
    factors = system[:rows, column] / system[row, column]
    factors[row] = flint.arb(1)
    changed = np.vstack([system[:rows] - np.outer(factors, system[row]), system[rows:]])
    return np.delete(changed, row, axis=0), factors


def reachable(A: Balls, B: Balls) -> tuple[Balls, list[int]]:
    """Columns that span the states which B reaches, and the rows in which they are triangular."""
    _, rows, pivots = _first_dependences(A.T, B.T)
    return np.array(rows, dtype=object).reshape(len(rows), len(A)).T, pivots


def null_rows(system: Balls, states: int) -> list[Balls]:
    """A minimal basis of the rows W with W(q) w = 0, for x' = A x + B w and 0 = C x + D w.

    Each row holds its coefficients from the constant term on. Degrees ascend.
    """
    A, C = system[:states, :states], system[states:, :states]
    whole, rows = matrix(system), []
    for multipliers in _first_dependences(A, C)[0]:
        # Horner's rule divides multiplier(q) C by qI - A; the quotient multiplies B.
        quotient, coefficients = zeros(states), []
        for multiplier in multipliers[::-1]:
            both = balls(matrix(np.concatenate([quotient, multiplier])[None]) * whole)[0]
            quotient = both[:states]
            coefficients.append(both[states:])
        rows.append(np.array(coefficients[::-1]))
    return rows


def _first_dependences(A: Balls, C: Balls) -> tuple[list[Balls], list[Balls], list[int]]:
    """For each row of C, weights M[k] with sum(M[k] C A^k) = 0; then the independent rows.

    Each reduced row, not the raw power, is multiplied by A, which keeps the numbers' digits.
    """
    (width, states), found = C.shape, []
    kept: list[Balls] = []
    pivots: list[int] = []
    # A row is followed by the weights that formed it, `width` of them for each power of A.
    alive = np.hstack([C, balls(np.eye(width))])
    while len(alive):
        first = len(kept)
        for row in alive:
            for pivot, earlier in zip(pivots, kept, strict=True):
                row[: len(earlier)] -= row[pivot] * earlier
                row[pivot] = flint.arb(0)
            place = _pivot(row[:states])
            if place is None:
                found.append(row[states:].reshape(-1, width))
            else:
                pivots.append(place[0])
                kept.append(row / row[place[0]])
        if len(kept) == first:
            break
        fresh = np.array(kept[first:])
        alive = np.hstack(
            [product(fresh[:, :states], A), zeros(len(fresh), width), fresh[:, states:]]
        )
    return found, [row[:states] for row in kept], pivots
