"""The minimal left null basis of a state-space pencil from one row reduction.

    M(s) (C (sI - A)^-1 B + D),  where the sum of M_k C A^k is zero.

Among the rows C, CA, CA^2, ..., the first that depends on earlier ones gives, for each
constraint, one row of the echelon basis (Kailath, Linear Systems, section 6.4). High powers of
A ruin this in floating point, but cost exact arithmetic little: the answer's coefficients are
minors of the pencil, and FLINT's solver stops as soon as it has their digits.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import flint

from polydiag._support.errors import PolydiagError
from polydiag._support.progress import progress
from polydiag.algebra.krylov._elimination import Constrained, observability_indices
from polydiag.algebra.krylov._fields import (
    Exact,
    beside,
    build,
    columns_of,
    identity,
    independent_columns,
    is_zero,
    modular,
    selection,
    stacked,
)


def observability_ranks(steps: Iterable[Sequence[Exact]]) -> Iterator[tuple[int, int]]:
    """After each step (A, G, C, H) of ``x+ = A x + G d``, ``y = C x + H d``, two ranks.

    They are those of the outputs so far in the first state, and in that and every d. Modulo the
    prime they cost little however long the numbers are.
    """
    for number, step in enumerate(steps):
        A, G, C, H = map(modular, step)
        if not number:
            state, rows = identity(A, A.nrows()), build(A, 0, A.nrows())
        rows = stacked(beside(rows, build(A, rows.nrows(), G.ncols())), beside(C * state, H))
        state = beside(A * state, G)
        yield columns_of(rows, range(A.nrows())).rank(), rows.rank()


def null_rows(system: Constrained) -> list[list[Any]]:
    """Polynomial rows W with ``W(s) w = 0`` exactly for the `w` that the system allows.

    The rows are in ascending order of the observability indices.
    """
    A, B, C, D = system
    # With the constraints reversed and negated, rows on [y; u] come out in Popov form.
    flip = -selection(C, C.nrows(), range(C.nrows())[::-1])
    C, D = flip * C, flip * D
    indices = observability_indices(A, C)
    if not indices:
        return []
    with progress("Finding the relations", 2 * max(indices) + 2) as advance:
        multipliers, scales = _multipliers(A, C, indices, advance)
        # Horner's rule divides multiplier(s) C by sI - A; the quotient multiplies B.
        quotient, coefficients = build(A, C.nrows(), A.nrows()), []
        for multiplier in reversed(multipliers):
            coefficients.append((multiplier * D + quotient * B).tolist())
            quotient = multiplier * C + quotient * A
            advance()
    if not is_zero(quotient):
        raise PolydiagError("The relations failed their exact check. Please report this model.")
    coefficients.reverse()
    return [
        [
            flint.fmpq_poly(list(entry)) / scales[row]
            for entry in zip(*(power[row] for power in coefficients), strict=True)
        ]
        for row in sorted(range(len(indices)), key=lambda row: (indices[row], -row))
    ]


def _multipliers(
    A: Exact, C: Exact, indices: list[int], advance: Any
) -> tuple[list[Exact], list[Any]]:
    """Coefficients M_k with ``sum(M_k C A^k) = 0``, and the factor that made each row whole."""
    width, powers, block = len(indices), [], C
    for _ in range(max(indices) + 1):
        powers.append(block.tolist())
        block = block * A
        advance()
    earlier = [(k, row) for k in range(max(indices)) for row in range(width) if k < indices[row]]
    first = [(indices[row], row) for row in range(width)]
    known, wanted = (
        build(A, len(places), A.nrows(), [x for k, row in places for x in powers[k][row]])
        for places in (earlier, first)
    )
    weights = _combinations(known, wanted)
    multipliers, scales = [build(A, width, width) for _ in powers], []
    for row, (degree, _) in enumerate(first):
        # Whole numbers spare Horner's rule a large gcd for every entry.
        values, scale = build(A, 1, len(earlier), weights[row]).numer_denom()
        scales.append(scale)
        multipliers[degree][row, row] = scale
        for (k, column), value in zip(earlier, values.entries(), strict=True):
            multipliers[k][row, column] = -value
    return multipliers, scales


def _combinations(known: Exact, wanted: Exact) -> list[list[Any]]:
    """The rows X with ``X known = wanted``, for `known` of full row rank."""
    if not known.nrows():
        return [[] for _ in range(wanted.nrows())]
    if known.nrows() < known.ncols():
        square = independent_columns(known)
        known, wanted = columns_of(known, square), columns_of(wanted, square)
    return list(known.transpose().solve(wanted.transpose()).transpose().tolist())
