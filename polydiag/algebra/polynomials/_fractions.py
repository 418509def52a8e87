"""Irreducible matrix fraction descriptions of transfer matrices, and null spaces through them.

A left fraction G = D^-1 N is the same thing as a basis [D, -N] of the left null space of [G; I],
and it is irreducible when the basis is minimal. So every fraction here is one null basis.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import sympy

from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable
from polydiag.algebra.polynomials._forms import popov_form
from polydiag.algebra.polynomials._null_basis import left_null_basis
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, Variable, from_rows
from polydiag.algebra.polynomials._reading import choose_variable, read_entries, read_fractions
from polydiag.algebra.polynomials._reduction import Pivot
from polydiag.algebra.polynomials._rows import identity_rows, transposed


@dataclass(frozen=True, repr=False)
class MatrixFraction(Printable):
    """G = D^-1 N (`side` "left") or G = N D^-1 ("right"), with D and N coprime.

    For a proper G the denominator D is in Popov form with its pivots first, so the fraction is
    unique. For an improper G it is [D, -N] as a whole that has this form.
    """

    numerator: PolyMatrix
    denominator: PolyMatrix
    side: Literal["left", "right"]

    @property
    def indices(self) -> tuple[int, ...]:
        """Observability indices of a left fraction, controllability indices of a right one."""
        if self.side == "right":
            return self.T.indices
        return PolyMatrix.hstack(self.denominator, self.numerator).row_degrees

    @property
    def mcmillan_degree(self) -> int:
        """The number of poles, those at infinity included: the sum of the indices."""
        return sum(self.indices)

    @property
    def T(self) -> "MatrixFraction":
        """The fraction of the transposed transfer matrix, which is on the other side."""
        side: Literal["left", "right"] = "left" if self.side == "right" else "right"
        return MatrixFraction(self.numerator.T, self.denominator.T, side)

    def to_sympy(self) -> sympy.Matrix:
        """The transfer matrix, each entry in lowest terms."""
        if self.side == "right":
            return self.T.to_sympy().T
        N, D = self.numerator, self.denominator
        transfer = sympy.zeros(*N.shape)
        for j in range(N.shape[1]):
            *tops, bottom = left_null_basis(PolyMatrix.hstack(D, -N[:, j]).T)._rows()[0]
            for i, top in enumerate(tops):
                common = top.gcd(bottom)
                pair = N._with([[top // common, bottom // common]], 2).primitive()
                transfer[i, j] = pair[0, 0] / pair[0, 1]
        return transfer

    def __str__(self) -> str:
        shape = "D^-1 N" if self.side == "left" else "N D^-1"
        return (
            f"G = {shape}, McMillan degree {self.mcmillan_degree}, indices {self.indices}\n"
            f"D =\n{self.denominator}\nN =\n{self.numerator}"
        )


def left_mfd(G: Any, variable: Variable = None) -> MatrixFraction:
    """The irreducible left fraction D^-1 N of a transfer matrix, proper or not.

    Parameters
    ----------
    G
        A sympy matrix or a list of rows, of rational functions of the variable.
    variable
        As for `PolyMatrix`.
    """
    return _left_fraction(*_over_columns(_entries(G, "G"), variable or _variable(G), "G"))


def right_mfd(G: Any, variable: Variable = None) -> MatrixFraction:
    """The irreducible right fraction N D^-1 of a transfer matrix. See `left_mfd`."""
    parts = _over_columns(_entries(G, "G").T, variable or _variable(G), "The transpose of G")
    return _left_fraction(*parts).T


def rational_null_basis(G: Any, variable: Variable = None, *, pivot: Pivot = "last") -> PolyMatrix:
    """The minimal polynomial basis of the left null space of a rational matrix.

    G is written as a right fraction, whose numerator has the same null space (Nyberg and Frisk,
    1999, section 4.1). The arguments are those of `left_mfd` and `left_null_basis`.
    """
    numerator, _ = _over_columns(_entries(G, "G"), variable or _variable(G), "G")
    return left_null_basis(numerator, pivot=pivot)


def decoupling_basis(
    Gu: Any, Gd: Any = None, variable: Variable = None, *, pivot: Pivot = "last"
) -> PolyMatrix:
    """The minimal basis of the relations between y and u in y = Gu u + Gd d that are free of d.

    With Gu = D^-1 N, they are the combinations of the rows of [D, -N] that annihilate D Gd
    (Nyberg and Frisk, 1999, section 4.3). The result equals `rational_null_basis` of
    [[Gu, Gd], [I, 0]]; its columns are y, then u.
    """
    known = _entries(Gu, "Gu")
    unknown = known[:, :0] if Gd is None else _entries(Gd, "Gd")
    if len(known) != len(unknown):
        raise PolydiagError(f"Gu has {len(known)} rows and Gd {len(unknown)}. Give one per output.")
    symbol = choose_variable(variable or _variable(Gu) or _variable(Gd), known, unknown)
    fraction = _left_fraction(*_over_columns(known, symbol, "Gu"))
    weights = left_null_basis(fraction.denominator @ _over_columns(unknown, symbol, "Gd")[0])
    rows = weights @ PolyMatrix.hstack(fraction.denominator, -fraction.numerator)
    return popov_form(rows, pivot=pivot).form


def _left_fraction(numerator: PolyMatrix, denominator: PolyMatrix) -> MatrixFraction:
    basis = left_null_basis(PolyMatrix.vstack(numerator, denominator), pivot="first")
    return MatrixFraction(-basis[:, basis.shape[0] :], basis[:, : basis.shape[0]], "left")


def _entries(G: Any, name: str) -> Any:
    return read_entries(G.to_sympy() if isinstance(G, PolyMatrix | MatrixFraction) else G, name)


def _variable(G: Any) -> Variable:
    matrix = G.numerator if isinstance(G, MatrixFraction) else G
    return matrix.variable if isinstance(matrix, PolyMatrix) else None


def _over_columns(entries: Any, variable: Variable, name: str) -> tuple[PolyMatrix, PolyMatrix]:
    """N and a diagonal D with G = N D^-1: each column over its least common denominator."""
    symbol, (height, width) = choose_variable(variable, entries), entries.shape
    field, fractions = read_fractions(entries, symbol, name)
    tops, diagonal = [], identity_rows(width, field)
    for j, column in enumerate(transposed(fractions, width)):
        bottoms = (bottom for _, bottom in column)
        diagonal[j][j] = reduce(lambda a, b: a * (b // a.gcd(b)), bottoms, diagonal[j][j])
        tops.append([top * (diagonal[j][j] // bottom) for top, bottom in column])
    return from_rows(tops, height, field, symbol).T, from_rows(diagonal, width, field, symbol)
