"""Constant FLINT matrices over the rationals or modulo a prime, handled by the same code."""

import secrets
from collections.abc import Sequence
from functools import cache
from itertools import accumulate
from typing import Any

import flint

Exact = Any  # flint.fmpq_mat or flint.nmod_mat


@cache
def large_prime() -> int:
    """A 62-bit prime, drawn once a process so that no data can be made to defeat it."""
    while True:
        candidate = secrets.randbits(61) | 1 << 61 | 1
        if flint.fmpz(candidate).is_prime():
            return candidate


def random_residue() -> int:
    """A point at which a polynomial of degree d vanishes with a chance under d / 2**61."""
    return secrets.randbelow(large_prime())


def modular(matrix: flint.fmpq_mat) -> flint.nmod_mat:
    """The image of a rational matrix modulo `large_prime`."""
    numerator, denominator = matrix.numer_denom()
    return flint.nmod_mat(numerator, large_prime()) * flint.nmod(denominator, large_prime()) ** -1


def build(like: Exact, rows: int, columns: int, entries: Sequence[Any] | None = None) -> Exact:
    """A matrix over the field of `like`; zero unless `entries` are given, row by row."""
    arguments = (rows, columns, entries) if entries else (rows, columns)
    if isinstance(like, flint.nmod_mat):
        return flint.nmod_mat(*arguments, like.modulus())
    return flint.fmpq_mat(*arguments)


def selection(like: Exact, size: int, chosen: Sequence[int]) -> Exact:
    """The chosen columns of an identity matrix. FLINT has no slices, so products stand in."""
    matrix = build(like, size, len(chosen))
    for column, row in enumerate(chosen):
        matrix[row, column] = 1
    return matrix


def identity(like: Exact, size: int) -> Exact:
    return selection(like, size, range(size))


def nonzero_columns(matrix: flint.nmod_mat) -> list[bool]:
    """Which columns are not zero, as a random combination of the rows shows."""
    weights = list(
        accumulate([random_residue()] * matrix.nrows(), lambda a, b: a * b % large_prime())
    )
    return [bool(entry) for entry in (build(matrix, 1, matrix.nrows(), weights) * matrix).entries()]


def columns_of(matrix: Exact, chosen: Sequence[int]) -> Exact:
    entries = [matrix[row, column] for row in range(matrix.nrows()) for column in chosen]
    return build(matrix, matrix.nrows(), len(chosen), entries)


def stacked(*blocks: Exact) -> Exact:
    entries = [entry for block in blocks for entry in block.entries()]
    return build(blocks[0], sum(block.nrows() for block in blocks), blocks[0].ncols(), entries)


def beside(*blocks: Exact) -> Exact:
    return stacked(*(block.transpose() for block in blocks)).transpose()


def is_zero(matrix: Exact) -> bool:
    return bool(matrix == build(matrix, matrix.nrows(), matrix.ncols()))


def echelon(matrix: Exact) -> tuple[Exact, list[int]]:
    """The reduced row echelon form and its pivot columns."""
    reduced, rank = matrix.rref()
    pivots, column = [], 0
    for row in range(rank):
        while reduced[row, column] == 0:
            column += 1
        pivots.append(column)
        column += 1
    return reduced, pivots


def independent_columns(matrix: Exact) -> list[int]:
    """The pivot columns, found modulo the prime, where numbers cannot grow."""
    return echelon(matrix if isinstance(matrix, flint.nmod_mat) else modular(matrix))[1]


def kernel(matrix: Exact) -> tuple[Exact, list[int], list[int]]:
    """Columns that span the right null space, then the pivot columns and the free ones.

    The free rows of the basis form an identity matrix.
    """
    reduced, pivots = echelon(matrix)
    free = sorted(set(range(matrix.ncols())).difference(pivots))
    basis = selection(matrix, matrix.ncols(), free)
    for row, pivot in enumerate(pivots):
        for place, column in enumerate(free):
            basis[pivot, place] = -reduced[row, column]
    return basis, pivots, free


def left_kernel(matrix: Exact) -> Exact:
    return kernel(matrix.transpose())[0].transpose()


def split(matrix: Exact) -> tuple[Exact, Exact, Exact, Exact]:
    """`T1, T2, S1, S2` with ``[T1; T2] M [S1, S2] = [[I, 0], [0, 0]]``."""
    S2, columns, _ = kernel(matrix)
    dependent, rows, _ = kernel(matrix.transpose())
    S1 = selection(matrix, matrix.ncols(), columns)
    T1 = selection(matrix, matrix.nrows(), rows).transpose()
    if rows:
        T1 = (T1 * matrix * S1).inv() * T1
    return T1, dependent.transpose(), S1, S2
