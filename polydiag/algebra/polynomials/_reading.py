"""Matrices as users give them, turned into exact scalars and polynomials. Text is never parsed."""

import math
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from numbers import Rational
from typing import Any

import flint
import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, listed
from polydiag.algebra._limits import require_shape, require_words
from polydiag.algebra.polynomials._fields import (
    RATIONALS,
    Constant,
    Field,
    field_of,
    parameter_field,
)
from polydiag.algebra.polynomials._parametric import Ratio

MAX_EXPONENT = 10_000
_USUAL_VARIABLES = ("s", "z", "q")
_POLYNOMIALS = (flint.fmpq_poly, flint.fmpz_poly)


def read_entries(given: Any, name: str) -> np.ndarray:
    """A two-dimensional array of `fmpq`, `fmpq_poly` and sympy expressions."""
    if len(getattr(given, "shape", ())) == 2:
        require_shape(given.shape, name)
    if hasattr(given, "toarray"):
        given = given.toarray()
    if isinstance(given, flint.fmpq_mat | flint.fmpz_mat):
        require_shape(shape := (given.nrows(), given.ncols()), name)
        flat = given.entries()
    elif isinstance(given, sympy.MatrixBase):
        shape, flat = given.shape, list(given)
    elif hasattr(given, "__array__") and np.ndim(given) == 2:
        shape, flat = np.shape(given), list(np.asarray(given).flat)
    else:
        shape, flat = _nested(given, name)
    entries = np.empty(shape, dtype=object)
    for place, entry in zip(np.ndindex(*shape), flat, strict=True):
        try:
            entries[place] = _entry(entry)
        except PolydiagError as error:
            raise PolydiagError(f"{_place(name, place)}: {error}") from None
    sizes = map(_expanded_size, _expressions([entries]))
    require_words(
        sum((degree + 1) * (1 + bits // 64) for degree, bits in sizes), f"{name}, expanded,"
    )
    return entries


def _expanded_size(node: sympy.Expr) -> tuple[int, int]:
    """Bounds on the degree and on the bits of a coefficient, without expanding anything."""
    if node.is_Rational:
        return 0, max(abs(node.p), node.q).bit_length()
    if node.is_Add or node.is_Mul:
        degrees, bits = zip(*map(_expanded_size, node.args), strict=True)
        return (sum(degrees), sum(bits)) if node.is_Mul else (max(degrees), max(bits) + 1)
    base, exponent = _as_power(node)
    if abs(exponent) > MAX_EXPONENT:
        raise PolydiagError(f"The exponent {exponent} is above {MAX_EXPONENT:,}. Use a lower one.")
    degree, length = (1, 0) if exponent == 1 else _expanded_size(base)
    return degree * abs(exponent), length * abs(exponent)


def _place(name: str, place: tuple[int, ...]) -> str:
    return f"{name}, row {place[0] + 1}, column {place[1] + 1}"


def _nested(given: Any, name: str) -> tuple[tuple[int, int], list[Any]]:
    sequence = list | tuple | np.ndarray
    if not isinstance(given, sequence) or getattr(given, "ndim", 1) == 0:
        raise PolydiagError(f"{name} must be a list of rows, not {given!r:.60}.")
    for number, row in enumerate(given, 1):
        if not isinstance(row, sequence):
            raise PolydiagError(f"{name}: row {number} is not a list. Give a list of rows.")
        if len(row) != len(given[0]):
            raise PolydiagError(
                f"{name}: row {number} has {len(row)} entries, but row 1 has {len(given[0])}. "
                "Make them alike."
            )
    require_shape(shape := (len(given), len(given[0]) if len(given) else 0), name)
    return shape, [x for row in given for x in row]


def _entry(given: Any) -> Any:
    if isinstance(given, flint.fmpq | flint.fmpz | int):
        return flint.fmpq(given)
    if isinstance(given, Rational):
        return flint.fmpq(int(given.numerator), int(given.denominator))
    if isinstance(given, float | np.floating | Decimal | sympy.Float):
        typed = Decimal(str(float(given) if isinstance(given, sympy.Float) else given))
        if not typed.is_finite() or abs(typed.adjusted()) > MAX_EXPONENT:
            raise PolydiagError(f"{given} is out of range. Give a finite real number.")
        return flint.fmpq(*typed.as_integer_ratio())
    if isinstance(given, _POLYNOMIALS):
        return flint.fmpq_poly(given)
    if isinstance(given, sympy.Poly):
        return _entry(given.as_expr())
    if isinstance(given, sympy.Expr) and given.is_commutative:
        if given.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo, sympy.I):
            raise PolydiagError(f"{given} is not finite and real. Give a real expression.")
        return given
    raise PolydiagError(f"{given!r:.60} is not a real number or a sympy expression. Give one.")


def choose_variable(given: Any, *arrays: np.ndarray) -> sympy.Symbol:
    """The variable as named, or else the one among s, z and q in use, or else the only symbol."""
    symbols = {x for entry in _expressions(arrays) for x in entry.free_symbols}
    if isinstance(given, sympy.Symbol | str):
        name = given if isinstance(given, str) else given.name
        alike = [x for x in symbols if x.name == name]
        if len(alike) > 1:
            raise PolydiagError(f"Two different symbols are named {name!r}. Use one of them.")
        return alike[0] if alike else sympy.Symbol(name) if isinstance(given, str) else given
    if given is not None:
        raise PolydiagError(f"variable must be a name or a sympy Symbol, not {given!r:.60}.")
    candidates = [x for x in symbols if x.name in _USUAL_VARIABLES] or list(symbols)
    if len(candidates) > 1:
        names = listed(sorted(x.name for x in candidates))
        raise PolydiagError(f"The variable could be any of {names}. Name it with variable=.")
    return candidates[0] if candidates else sympy.Symbol("s")


def free_variable(given: Any, field: Field) -> sympy.Symbol:
    """A variable that is none of the parameters: the one named, or else a nameless one."""
    symbol = sympy.Dummy("s") if given is None else choose_variable(given)
    if given and any(x.name == symbol.name for g in field.generators for x in g.free_symbols):
        raise PolydiagError(f"The constant matrices hold {symbol}. Choose another variable.")
    return symbol


def _expressions(arrays: Iterable[np.ndarray]) -> Iterator[sympy.Expr]:
    return (x for array in arrays for x in array.flat if isinstance(x, sympy.Expr))


def _as_power(node: sympy.Expr) -> tuple[sympy.Expr, int]:
    """`node` as a whole power of something: k**(3/2) is the cube of sqrt(k)."""
    if node.is_Pow and node.exp.is_Rational:
        return node.base ** sympy.Rational(1, node.exp.q), node.exp.p
    return node, 1


def _generators(node: sympy.Expr) -> Iterator[sympy.Expr]:
    base, exponent = _as_power(node)
    if node.is_Add or node.is_Mul or exponent != 1:
        for part in node.args if exponent == 1 else [base]:
            yield from _generators(part)
    elif not node.is_Number:
        yield node


def _evaluate(node: sympy.Expr, values: Mapping[sympy.Expr, Any], field: Field) -> Any:
    if node.is_Number:
        return field.number(_entry(node))
    if node.is_Add or node.is_Mul:
        parts = [_evaluate(part, values, field) for part in node.args]
        return sum(parts, field.zero) if node.is_Add else math.prod(parts, start=field.one)
    base, exponent = _as_power(node)
    return values[node] if exponent == 1 else _evaluate(base, values, field) ** exponent


def _scalar(entry: sympy.Expr, field: Any, where: str) -> Any:
    values = dict(zip(field.generators, getattr(field, "gens", ()), strict=True))
    try:
        return _evaluate(entry, values, field)
    except ZeroDivisionError:
        raise PolydiagError(f"{where} divides by zero. Correct the entry.") from None


def read_constants(**given: Any) -> tuple[Field, list[Constant]]:
    """Constant matrices, by name, over the least field that holds them all."""
    arrays = [read_entries(matrix, name) for name, matrix in given.items()]
    field = field_of(g for entry in _expressions(arrays) for g in _generators(entry))
    for name, array in zip(given, arrays, strict=True):
        for place, entry in np.ndenumerate(array):
            if isinstance(entry, _POLYNOMIALS):
                raise PolydiagError(f"{_place(name, place)} is a polynomial. Give a constant.")
            if isinstance(entry, sympy.Expr):
                array[place] = _scalar(entry, field, _place(name, place))
            elif field is not RATIONALS:
                array[place] = field.number(entry)
    return field, arrays


def read_fractions(
    entries: np.ndarray, variable: sympy.Symbol, name: str
) -> tuple[Field, list[list[tuple[Any, Any]]]]:
    """Each entry as a pair of coprime polynomials in `variable`: numerator and denominator."""
    generators = {g for entry in _expressions([entries]) for g in _generators(entry)} - {variable}
    for generator in generators:
        if generator.has(variable):
            raise PolydiagError(
                f"{name} holds {generator}, which is not rational in {variable}. "
                "Replace it with a rational approximation."
            )
    field = field_of(generators)
    wider, one = parameter_field((variable, *field.generators)), field.poly([field.one])
    rows: list[list[tuple[Any, Any]]] = [[] for _ in entries]
    for place, entry in np.ndenumerate(entries):
        if isinstance(entry, sympy.Expr):
            ratio = _scalar(entry, wider, _place(name, place))
            pair = _by_powers(ratio.numerator, field), _by_powers(ratio.denominator, field)
        elif field is RATIONALS:
            pair = flint.fmpq_poly(entry), one
        else:
            numbers = entry.coeffs() if isinstance(entry, _POLYNOMIALS) else [entry]
            pair = field.poly([field.number(x) for x in numbers]), one
        rows[place[0]].append(pair)
    return field, rows


def _by_powers(polynomial: Any, field: Any) -> Any:
    """A multivariate polynomial as a polynomial in its first generator."""
    if polynomial.degrees()[0] > MAX_EXPONENT:
        raise PolydiagError(f"An entry's degree is above {MAX_EXPONENT:,}. Use a lower one.")
    groups: list[dict[Any, Any]] = [{} for _ in range(polynomial.degrees()[0] + 1)]
    for powers, coefficient in polynomial.terms():
        groups[powers[0]][powers[1:]] = coefficient
    if field is RATIONALS:
        return field.poly([group.get((), 0) for group in groups])
    one = field.one.numerator
    return field.poly([Ratio(field.context.from_dict(group), one, field) for group in groups])
