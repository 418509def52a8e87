"""Exact elimination of the unknown signals from a linear system, over Q or modulo a prime.

Each step keeps the set of known signals `w` that the equations allow. What is left is a plain
state-space system, whose left null space needs no Toeplitz rows. The steps are those of
Silverman's structure algorithm, applied to the inputs.
"""

from typing import NamedTuple

import flint

from polydiag._support.progress import progress
from polydiag.algebra._limits import Work
from polydiag.algebra.krylov._fields import (
    Exact,
    columns_of,
    independent_columns,
    is_zero,
    kernel,
    modular,
    selection,
    split,
    stacked,
)


class Driven(NamedTuple):
    """``x' = A x + G d + B w`` and ``0 = C x + H d + D w``, with `d` unknown."""

    A: Exact
    G: Exact
    B: Exact
    C: Exact
    H: Exact
    D: Exact


class Constrained(NamedTuple):
    """``x' = A x + B w`` and ``0 = C x + D w``."""

    A: Exact
    B: Exact
    C: Exact
    D: Exact


def without_descriptor(E: Exact, system: Constrained) -> Driven:
    """Rewrite ``E x' = ...``, for any `E`: states with no derivative become unknown signals."""
    A, B, C, D = system
    T1, T2, S1, S2 = split(E)
    A, G, C, H = A * S1, A * S2, C * S1, C * S2
    return Driven(
        T1 * A, T1 * G, T1 * B, stacked(C, T2 * A), stacked(H, T2 * G), stacked(D, T2 * B)
    )


def eliminate(system: Driven) -> Constrained:
    """The equations that remain once no unknown signal appears in them."""
    A, G, B, C, H, D = system
    work = Work("Eliminating the unknown signals")
    with progress("Eliminating unknown signals") as advance:
        while G.ncols() and C.nrows():
            work.spend(
                A.nrows() ** 2 * (500 + 2 * A.nrows()),
                min((system.A.nrows() - A.nrows()) ** 2, A.nrows()) / G.ncols() / 4,
            )
            if not is_zero(H):  # these constraints only tell the values of unknown signals
                T1, T2, S1, S2 = split(H)
                gain = G * S1
                A, B = A - gain * (T1 * C), B - gain * (T1 * D)
                G, C, D = G * S2, T2 * C, T2 * D
            if is_zero(G):
                break
            # A state that an unknown signal drives freely is itself an unknown signal.
            T, driven, kept = _undriven(G)
            A, B = T * A, T * B
            A, G, C, H = A * kept, A * driven, C * kept, C * driven
            advance()
    return Constrained(A, B, C, D)


def _undriven(G: Exact) -> tuple[Exact, Exact, Exact]:
    """`T`, `driven` and `kept` with ``T G = 0`` and ``x = kept T x + driven d`` for some `d`."""
    basis, _, free = kernel(G.transpose())
    reduced, rank = G.transpose().rref()
    driven = columns_of(reduced.transpose(), range(rank))
    return basis.transpose(), driven, selection(G, G.nrows(), free)


def tightened(system: Constrained) -> Constrained:
    """The same system with `D` of full row rank, so that its relations are row reduced."""
    A, B, C, D = system
    while True:
        dependent, independent, _ = kernel(D.transpose())
        if not dependent.ncols():
            return Constrained(A, B, C, D)
        # These states are zero for ever, which turns their equations into constraints.
        zero = dependent.transpose() * C
        zero = split(zero)[0] * zero  # a redundant equation would come back every round
        N, _, free = kernel(zero)
        rows = selection(D, D.nrows(), independent).transpose()
        kept = selection(A, A.nrows(), free).transpose()
        A = A * N
        C, D = stacked(rows * C * N, zero * A), stacked(rows * D, zero * B)
        A, B = kept * A, kept * B


def controllable_part(system: Constrained) -> Constrained:
    """Drop the modes that no choice of `w` excites. `D` must have full row rank."""
    A, B, C, D = system
    T1, _, S1, S2 = split(D)
    A_free = A - B * S1 * (T1 * C)  # w = S2 v - S1 T1 C x, with v free
    unreached = _hidden(A_free.transpose(), (B * S2).transpose()).transpose()
    if not unreached.nrows():
        return system
    K, _, free = kernel(unreached)
    kept = selection(A, A.nrows(), free).transpose()
    return Constrained(kept * A * K, kept * B, C * K, D)


def observable_part(system: Constrained) -> Constrained:
    """Drop the modes that no constraint sees."""
    A, B, C, D = system
    T, _, kept = _undriven(_hidden(A, C))
    return Constrained(T * A * kept, T * B, C * kept, D)


def observability_indices(A: Exact, C: Exact) -> list[int]:
    """For each row c of `C`, how many of c, cA, cA^2, ... are independent of earlier rows."""
    if not isinstance(A, flint.nmod_mat):
        A, C = modular(A), modular(C)
    pivots = _krylov(A, C)[1]
    return [sum(pivot % C.nrows() == row for pivot in pivots) for row in range(C.nrows())]


def _hidden(A: Exact, C: Exact) -> Exact:
    """Columns that span the unobservable states."""
    return kernel(columns_of(*_krylov(A, C)).transpose())[0]


def _krylov(A: Exact, C: Exact) -> tuple[Exact, list[int]]:
    """The rows of C, CA, CA^2, ... as columns, until a block adds none, and those independent."""
    blocks, width = [C], max(C.nrows(), 1)
    while True:
        for _ in range(max(len(blocks) // 2, A.nrows() // width + 2 - len(blocks), 1)):
            blocks.append(blocks[-1] * A)
        columns = stacked(*blocks).transpose()
        pivots = independent_columns(columns)
        if not pivots or pivots[-1] < columns.ncols() - width:
            return columns, pivots
