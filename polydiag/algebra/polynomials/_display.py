"""Polynomial matrices as text and LaTeX, highest power first."""

from typing import Any

import sympy

from polydiag._support.text import printable
from polydiag.algebra.polynomials._fields import RATIONALS, Field

_LONGEST_BITS = 64
_SHOWN_DIGITS = 6


def _is_long(scalar: Any, field: Field) -> bool:
    return field is RATIONALS and scalar.height_bits() > _LONGEST_BITS


def polynomial_text(polynomial: Any, variable: sympy.Symbol, field: Field, latex: bool) -> str:
    write = sympy.latex if latex else sympy.sstr
    text = ""
    for power, scalar in reversed(list(enumerate(polynomial.coeffs()))):
        if not scalar:
            continue
        value = field.expression(scalar)
        if _is_long(scalar, field):
            value = value.evalf(_SHOWN_DIGITS)
        term = write(value * variable**power)
        text += term if not text else f" - {term[1:].lstrip()}" if term[0] == "-" else f" + {term}"
    return text or "0"


def matrix_text(rows: Any, variable: sympy.Symbol, field: Field) -> str:
    cells = [[printable(polynomial_text(x, variable, field, False)) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [f"[{'  '.join(map(str.rjust, row, widths))}]" for row in cells]
    if any(_is_long(scalar, field) for row in rows for x in row for scalar in x.coeffs()):
        lines.append("(long fractions are shown as decimals; to_sympy() has them in full)")
    return "\n".join(lines)


def matrix_latex(rows: Any, variable: sympy.Symbol, field: Field) -> str:
    lines = (" & ".join(polynomial_text(x, variable, field, True) for x in row) for row in rows)
    return r"\left[\begin{matrix}" + r" \\ ".join(lines) + r"\end{matrix}\right]"
