"""Greatest common divisors, coprimeness and the tests related to them."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from polydiag._support.text import Printable
from polydiag.algebra.polynomials._forms import popov_form
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, alike, as_polymatrix
from polydiag.algebra.polynomials._reduction import pivot_of, reduce_rows, remainder
from polydiag.algebra.polynomials._rows import RowWork, degree_of, leading_matrix


@dataclass(frozen=True, repr=False)
class CommonDivisor(Printable):
    """A greatest common divisor R of matrices M1, M2, ..., with the proof that it is one.

    On the right, `Mi == quotients[i] @ R` and R is the sum of `multipliers[i] @ Mi` (the Bezout
    identity). On the left, the products are the other way round.
    """

    divisor: PolyMatrix
    quotients: tuple[PolyMatrix, ...]
    multipliers: tuple[PolyMatrix, ...]

    def __str__(self) -> str:
        return f"Greatest common divisor of {len(self.quotients)} matrices:\n{self.divisor}"


def right_gcd(*matrices: Any) -> CommonDivisor:
    """The greatest common right divisor of matrices of one width, in Popov form.

    It has as many rows as the stacked matrices have rank, so it is square if they have full
    column rank. See Kailath, Linear Systems (1980), 6.3.1.
    """
    parts = alike(*matrices)
    stacked = PolyMatrix.vstack(*parts)
    found = popov_form(stacked)
    divisor, multiplier = found.form[: found.rank], found.left[: found.rank]
    quotient = _quotient(stacked, divisor)
    edges = pairwise(accumulate((part.shape[0] for part in parts), initial=0))
    blocks = [slice(*edge) for edge in edges]
    return CommonDivisor(
        divisor, tuple(quotient[b] for b in blocks), tuple(multiplier[:, b] for b in blocks)
    )


def left_gcd(*matrices: Any) -> CommonDivisor:
    """The greatest common left divisor of matrices of one height. See `right_gcd`."""
    found = right_gcd(*(M.T for M in alike(*matrices)))
    return CommonDivisor(
        found.divisor.T, tuple(M.T for M in found.quotients), tuple(M.T for M in found.multipliers)
    )


def _quotient(M: PolyMatrix, divisor: PolyMatrix) -> PolyMatrix:
    rank, width = divisor.shape
    tracked = PolyMatrix.hstack(divisor, -PolyMatrix.identity(rank))._rows()
    owners = {pivot_of(row[:width], "last"): row for row in tracked}
    padded = PolyMatrix.hstack(M, PolyMatrix.zeros(M.shape[0], rank))._rows()
    work = RowWork("The common divisor", M._field)
    return M._with([remainder(row, owners, work)[width:] for row in padded], rank)


def are_right_coprime(*matrices: Any) -> bool:
    """Whether the matrices, stacked, have full column rank at every complex point."""
    M = PolyMatrix.vstack(*matrices)
    reduced, _ = reduce_rows(M._rows(), M.shape[1], M._field)
    return [degree_of(row) for row in reduced] == [0] * M.shape[1]


def are_left_coprime(*matrices: Any) -> bool:
    """Whether the matrices, side by side, have full row rank at every complex point."""
    return are_right_coprime(PolyMatrix.hstack(*matrices).T)


def is_irreducible(matrix: Any) -> bool:
    """Whether a matrix has full rank at every complex point."""
    M = as_polymatrix(matrix)
    return are_right_coprime(M if M.shape[0] >= M.shape[1] else M.T)


def is_unimodular(matrix: Any) -> bool:
    """Whether a matrix has a polynomial inverse. If so, `popov_form(matrix).left` is it."""
    M = as_polymatrix(matrix)
    return M.shape[0] == M.shape[1] and is_irreducible(M)


def is_row_reduced(matrix: Any) -> bool:
    """Whether the rows' leading coefficients are independent. For columns, pass the transpose."""
    M = as_polymatrix(matrix)
    return len(M._field.echelon(leading_matrix(M._rows(), M.shape[1], M._field))[1]) == M.shape[0]


def is_minimal_basis(matrix: Any) -> bool:
    """Whether the rows are a minimal basis of their span: row-reduced and irreducible (Forney)."""
    return is_row_reduced(matrix) and is_irreducible(matrix)
