"""From an uncertain model's arguments to polynomial matrices in variables within [-1, 1]."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.names import require_distinct, signal_names
from polydiag.algebra.multivariate import MultivariateMatrix
from polydiag.expressions import exact_value, parameter_values, table_of
from polydiag.models.linear import Layout, lay_out

LETTERS = ("A", "Bu", "Bd", "Bf", "C", "Du", "Dd", "Df")
MAX_STATES = 100
MAX_VARIABLES = 500

Interval = tuple[sympy.Expr, sympy.Expr]


class Reading(NamedTuple):
    layout: Layout
    constant: tuple[str, ...]
    varying: tuple[str, ...]
    parameters: dict[str, sympy.Expr]
    intervals: dict[str, tuple[float, float]]
    matrices: dict[str, MultivariateMatrix]


def read_uncertain(given: Mapping[str, Any]) -> Reading:
    table = table_of(given.get("parameters"), "parameters")
    ranges = {name: value for name, value in table.items() if _is_list(value)}
    plain = {name: value for name, value in table.items() if name not in ranges}
    varying, constant = (signal_names(given.get(key), key) for key in ("varying", "constant"))
    constant += tuple(name for name in ranges if name not in varying + constant)
    _check_variables(constant, varying, plain)
    symbols = {name: sympy.Symbol(name) for name in constant + varying}
    parameters = parameter_values(plain, symbols)
    intervals = {
        name: _interval(name, value, parameters | symbols) for name, value in ranges.items()
    }
    layout = lay_out({**given, "parameters": plain}, parameters | symbols, sympy.Symbol("s"))
    require_distinct({**layout.names, "parameters": parameters, "the variables": symbols})
    if layout.matrices["A"].shape[1] > MAX_STATES:
        raise PolydiagError(
            f"The model has {layout.matrices['A'].shape[1]} states, and the limit under bounded "
            f"uncertainty is {MAX_STATES}. Reduce it first."
        )
    matrices = _explicit(layout)
    free = set().union(*(matrix.free_symbols for matrix in matrices.values()))
    if strangers := sorted(symbol.name for symbol in free if symbol.name not in symbols):
        raise PolydiagError(
            f"An uncertain model cannot keep {listed(strangers)} symbolic. Give each a number or "
            "an interval [low, high], or list it under varying or constant."
        )
    normalized = {
        symbols[name]: _normalized(symbols[name], interval, matrices)
        for name, interval in intervals.items()
    }
    polynomials = {
        letter: _polynomial(matrix.xreplace(normalized), letter, constant + varying)
        for letter, matrix in matrices.items()
    }
    ends = {name: (float(low), float(high)) for name, (low, high) in intervals.items()}
    return Reading(layout, constant, varying, parameters, ends, polynomials)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _check_variables(constant: tuple[str, ...], varying: tuple[str, ...], plain: Any) -> None:
    require_distinct({"constant": constant, "varying": varying, "parameters": plain})
    for name in constant + varying:
        if not name.isidentifier():
            raise PolydiagError(
                f"The uncertain variable {name!r} cannot stand in an expression. Name it with "
                "letters, digits and underscores."
            )
    if len(constant + varying) > MAX_VARIABLES:
        raise PolydiagError(
            f"The model has {len(constant + varying)} uncertain variables, and the limit is "
            f"{MAX_VARIABLES}. Keep those that matter."
        )


def _interval(name: str, given: Any, names: Mapping[str, sympy.Expr]) -> Interval:
    where = f"parameters.{name}"
    ends = [exact_value(end, names, where) for end in given]
    if len(ends) != 2 or any(end.free_symbols for end in ends) or ends[0] > ends[1]:
        raise PolydiagError(f"{where} is not an interval. Give two numbers, as [low, high].")
    return ends[0], ends[1]


def _explicit(layout: Layout) -> dict[str, sympy.ImmutableMatrix]:
    """The matrices with `E` divided out."""
    matrices = {letter: layout.matrices[letter].symbolic() for letter in LETTERS}
    E = layout.matrices["E"].symbolic()
    if E.is_square and E.is_diagonal() and all(E[i, i] != 0 for i in range(E.rows)):
        if sympy.eye(E.rows) == E:
            return matrices
        inverse = sympy.diag(*(1 / E[i, i] for i in range(E.rows)))
    elif E.is_square and not E.free_symbols and layout.matrices["E"].exact().det():
        inverse = MultivariateMatrix(layout.matrices["E"].exact().inv().tolist(), ()).to_sympy()
    else:
        raise PolydiagError(
            "Under bounded uncertainty E must be invertible, and diagonal if it is uncertain. "
            "Solve the model for its state's derivative first."
        )
    return matrices | {letter: inverse * matrices[letter] for letter in LETTERS[:4]}


def _normalized(
    symbol: sympy.Symbol, interval: Interval, matrices: Mapping[str, Any]
) -> sympy.Expr:
    """The parameter in terms of a variable that is -1 at its low end and 1 at its high end.

    One that only divides, such as a mass, is made linear in its reciprocal, which loses nothing.
    """
    low, high = interval
    divisors = {
        power: sympy.Dummy()
        for matrix in matrices.values()
        for power in matrix.atoms(sympy.Pow)
        if power.base == symbol and power.exp.is_negative
    }
    if divisors and not any(matrix.xreplace(divisors).has(symbol) for matrix in matrices.values()):
        if low * high <= 0:
            raise PolydiagError(
                f"The model divides by {symbol.name!r}, whose interval holds zero. Narrow it."
            )
        return 1 / ((1 / high + 1 / low) / 2 + (1 / high - 1 / low) / 2 * symbol)
    return (high + low) / 2 + (high - low) / 2 * symbol


def _polynomial(matrix: Any, letter: str, variables: tuple[str, ...]) -> MultivariateMatrix:
    try:
        return MultivariateMatrix.from_sympy(matrix, variables, name=letter)
    except PolydiagError as error:
        raise PolydiagError(
            f"{error} Give that part a parameter of its own, as an interval [low, high]."
        ) from None
