"""A minimal state-space realization of transfer matrices.

Each column gets a controllable form over its least common denominator, and what the outputs cannot
see is then removed: exactly, or for rounded coefficients by an orthogonal staircase, since poles
that should cancel no longer do. Polynomial parts become chains of differentiators.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError
from polydiag.models._matrix import Matrix, block_diagonal, from_sympy
from polydiag.models.linear._observable_part import observed_exactly, observed_rounded

MAX_STATES = 400
Fraction = tuple[sympy.Poly, sympy.Poly]


def realize(
    transfer: Mapping[str, sympy.ImmutableMatrix], variable: sympy.Symbol, rounding: float
) -> dict[str, Matrix]:
    """State-space matrices by letter, for `Gu`, `Gd` and `Gf` together."""
    require_small(transfer, variable)
    symbols = set().union(*(matrix.free_symbols for matrix in transfer.values())) - {variable}
    field = sympy.QQ.frac_field(*sorted(symbols, key=str)) if symbols else sympy.QQ
    known: dict[sympy.Expr, Fraction] = {}

    def fraction(entry: sympy.Expr, where: str) -> Fraction:
        if entry not in known:
            known[entry] = _fraction(entry, variable, field, where)
        return known[entry]

    columns = [
        [
            fraction(entry, f"{letter}, row {row + 1}, column {column + 1}")
            for row, entry in enumerate(matrix[:, column])
        ]
        for letter, matrix in transfer.items()
        for column in range(matrix.cols)
    ]
    outputs = transfer["Gu"].rows
    A, B, C = _controllable_form(columns, outputs)
    if rounding and not symbols:
        A, B, C = map(sympy.Matrix, observed_rounded(A, B, C, rounding))
    else:
        A, B, C = observed_exactly(A, B, C, field)
    N, B_fast, C_fast, D = _polynomial_part(columns, outputs)
    exact = {x: sympy.Rational(str(float(x))) for m in (A, B, C) for x in m.atoms(sympy.Float)}
    A, B, C = (matrix.xreplace(exact) for matrix in (A, B, C))
    whole = {"C": C.row_join(C_fast)}
    B, start = B.col_join(B_fast), 0
    for letter, matrix in transfer.items():
        own = slice(start, start := start + matrix.cols)
        whole |= {"B" + letter[1]: B[:, own], "D" + letter[1]: D[:, own]}
    diagonal = {"A": (A, sympy.eye(N.rows)), "E": (sympy.eye(A.rows), N)}
    return {letter: from_sympy(matrix, rounding) for letter, matrix in whole.items()} | {
        letter: block_diagonal(*(from_sympy(block, rounding) for block in blocks))
        for letter, blocks in diagonal.items()
    }


def require_small(transfer: Mapping[str, sympy.ImmutableMatrix], variable: sympy.Symbol) -> None:
    """Refuse by the degrees as written, before anything is multiplied out."""

    @cache
    def degrees(part: sympy.Basic) -> tuple[int, int]:
        """Upper bounds, for the numerator and the denominator."""
        if part.is_Pow and part.exp.is_Integer:
            top, bottom = (abs(int(part.exp)) * degree for degree in degrees(part.base))
            return (top, bottom) if part.exp > 0 else (bottom, top)
        if not (part.is_Add or part.is_Mul):
            return int(part == variable), 0
        tops, bottoms = zip(*map(degrees, part.args), strict=True)
        combined = max if part.is_Add else sum
        return combined(tops), combined(bottoms)

    columns = (column for matrix in transfer.values() for column in matrix.T.tolist())
    _require_states(sum(max(max(degrees(entry)) for entry in column) for column in columns))


def _require_states(count: int) -> None:
    if count > MAX_STATES:
        raise PolydiagError(
            f"The transfer matrices need {count:,} states or more before reduction, and the limit "
            f"is {MAX_STATES}. Give the model in state space."
        )


def _fraction(entry: sympy.Expr, variable: sympy.Symbol, field: Any, where: str) -> Fraction:
    rational = entry.replace(
        lambda part: part.is_number and not part.is_Rational,
        lambda part: sympy.Rational(str(part.evalf(40))),
    )
    try:
        parts = rational.as_numer_denom()
        top, bottom = (sympy.Poly(part, variable, domain=field) for part in parts)
    except (sympy.polys.polyerrors.BasePolynomialError, ValueError):
        raise PolydiagError(
            f"{where}: {entry!s:.80} is not a ratio of polynomials in {variable} and the "
            "parameters. Only a dead time, as in exp(-3*s), may multiply one."
        ) from None
    if bottom.is_zero:
        raise PolydiagError(f"{where}: the denominator is zero.")
    return top.cancel(bottom, include=True)


def _controllable_form(columns: list[list[Fraction]], outputs: int) -> tuple[sympy.Matrix, ...]:
    commons, size = [], 0
    for column in columns:
        common = column[0][1]
        for _, bottom in column:
            common = common.lcm(bottom)
            _require_states(size + common.degree())
        commons.append(common.monic())
        size += common.degree()
    A, B, C = sympy.zeros(size), sympy.zeros(size, len(columns)), sympy.zeros(outputs, size)
    first = 0
    for index, (column, common) in enumerate(zip(columns, commons, strict=True)):
        last = first + common.degree() - 1
        remainders = [top.rem(bottom) * common.quo(bottom) for top, bottom in column]
        for power, state in enumerate(range(first, last + 1)):
            A[last, state] = -common.nth(power)
            C[:, state] = [remainder.nth(power) for remainder in remainders]
            if state < last:
                A[state, state + 1] = 1
            else:
                B[last, index] = 1
        first = last + 1
    return A, B, C


def _polynomial_part(columns: list[list[Fraction]], outputs: int) -> tuple[sympy.Matrix, ...]:
    """N, B, C and D, where N w' = w + B u makes w hold u and its derivatives."""
    quotients = [[top.quo(bottom) for top, bottom in column] for column in columns]
    degrees = [max(0, *(entry.degree() for entry in column)) for column in quotients]
    size = sum(degree + 1 for degree in degrees if degree)
    N, B = sympy.zeros(size), sympy.zeros(size, len(columns))
    C, D = sympy.zeros(outputs, size), sympy.zeros(outputs, len(columns))
    first = 0
    for index, (column, degree) in enumerate(zip(quotients, degrees, strict=True)):
        D[:, index] = [entry.nth(0) for entry in column]
        for power in range(1, degree + 1):
            N[first + power, first + power - 1] = 1
            C[:, first + power] = [entry.nth(power) for entry in column]
        if degree:
            B[first, index] = -1
            first += degree + 1
    return N, B, C, D
