"""The polynomial matrix: sympy at its face, FLINT underneath."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import flint
import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, require_known
from polydiag.algebra._limits import MOST_ENTRIES, require_shape, require_words
from polydiag.algebra.polynomials import _display, _rows
from polydiag.algebra.polynomials._determinant import determinant_of, rank_of
from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field, Row, field_of, to_flint
from polydiag.algebra.polynomials._reading import (
    choose_variable,
    free_variable,
    read_constants,
    read_entries,
    read_fractions,
)

Variable: TypeAlias = sympy.Symbol | str | None


class PolyMatrix:
    """An immutable matrix of polynomials in one variable, with exact coefficients.

    Parameters
    ----------
    entries
        A sympy matrix, a numpy array or a list of rows. Entries are numbers, sympy expressions or
        `flint.fmpq_poly`. Floats are read as typed, so 0.1 is 1/10.
    variable
        A symbol or its name. By default the one of s, z and q that occurs, or the only symbol.
        Every other symbol is a parameter, and coefficients may be rational functions of those.

    Examples
    --------
    >>> s = sympy.Symbol("s")
    >>> M = PolyMatrix([[s + 1, 2], [0, s**2]])
    >>> M.row_degrees, M.determinant()
    ((1, 2), s**3 + s**2)
    """

    __slots__ = ("_columns", "_entries", "_field", "_variable")
    __array_ufunc__ = None  # numpy and sympy then leave `array @ M` to this class
    _op_priority = 20.0
    _entries: tuple[tuple[Any, ...], ...]
    _columns: int
    _field: Field
    _variable: sympy.Symbol

    def __init__(self, entries: Any, variable: Variable = None) -> None:
        array = read_entries(
            entries.to_sympy() if isinstance(entries, PolyMatrix) else entries, "The matrix"
        )
        symbol = choose_variable(variable or getattr(entries, "variable", None), array)
        field, fractions = read_fractions(array, symbol, "The matrix")
        for i, j in np.ndindex(array.shape):
            if fractions[i][j][1].degree() > 0:
                raise PolydiagError(
                    f"The matrix, row {i + 1}, column {j + 1}: {array[i, j]} is not a polynomial "
                    f"in {symbol}. For a rational matrix use left_mfd or right_mfd."
                )
        self._entries = tuple(tuple(top / bottom[0] for top, bottom in row) for row in fractions)
        self._columns, self._field, self._variable = array.shape[1], field, symbol

    @classmethod
    def from_coefficients(
        cls, coefficients: Iterable[Any], variable: Variable = "s"
    ) -> "PolyMatrix":
        """M0 + M1 s + M2 s^2 + ... from the constant matrices M0, M1, M2, ..."""
        field, parts = read_constants(**{f"Coefficient {k}": M for k, M in enumerate(coefficients)})
        if len({part.shape for part in parts}) != 1:
            shapes = [part.shape for part in parts]
            raise PolydiagError(f"Give one or more coefficients of one shape, not {shapes}.")
        return from_constants(parts, field, variable or "s")

    @classmethod
    def identity(cls, size: int, variable: Variable = "s") -> "PolyMatrix":
        """The identity matrix."""
        blank = cls.zeros(size, size, variable)
        return blank._with(_rows.identity_rows(size, RATIONALS))

    @classmethod
    def zeros(cls, rows: int, columns: int, variable: Variable = "s") -> "PolyMatrix":
        """The zero matrix. Either size may be 0."""
        require_shape((rows, columns), "The matrix")
        zeros = [[RATIONALS.poly([])] * columns] * rows
        return from_rows(zeros, columns, RATIONALS, choose_variable(variable))

    @staticmethod
    def vstack(*blocks: Any) -> "PolyMatrix":
        """The blocks, one above another."""
        parts = alike(*blocks)
        if len({part._columns for part in parts}) != 1:
            raise PolydiagError(f"Cannot stack shapes {[p.shape for p in parts]}: widths differ.")
        return parts[0]._with([row for part in parts for row in part._entries])

    @staticmethod
    def hstack(*blocks: Any) -> "PolyMatrix":
        """The blocks, side by side."""
        parts = alike(*blocks)
        if len({part.shape[0] for part in parts}) != 1:
            raise PolydiagError(f"Cannot join shapes {[p.shape for p in parts]}: heights differ.")
        return PolyMatrix.vstack(*(part.T for part in parts)).T

    def _with(self, rows: Iterable[Sequence[Any]], columns: int | None = None) -> "PolyMatrix":
        width = self._columns if columns is None else columns
        return from_rows(rows, width, self._field, self._variable)

    def _rows(self) -> list[Row]:
        return [list(row) for row in self._entries]

    def _constants(self) -> list[Constant]:
        flat = [entry for row in self._entries for entry in row]
        powers = range(max(self.degree, 0) + 1)
        require_shape((len(powers), len(flat)), "The table of coefficients", 4 * MOST_ENTRIES)
        return [self._field.constant((x[k] for x in flat), *self.shape) for k in powers]

    def _expression(self, polynomial: Any) -> sympy.Expr:
        terms = enumerate(polynomial.coeffs())
        return sympy.Add(*(self._field.expression(c) * self._variable**k for k, c in terms if c))

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return len(self._entries), self._columns

    @property
    def variable(self) -> sympy.Symbol:
        """The indeterminate."""
        return self._variable

    @property
    def parameters(self) -> tuple[sympy.Symbol, ...]:
        """The symbols over which the coefficients were given, by name."""
        return tuple(sorted(sympy.Tuple(*self._field.generators).free_symbols, key=str))

    @property
    def row_degrees(self) -> tuple[int, ...]:
        """The highest degree in each row; -1 for a zero row."""
        return tuple(map(_rows.degree_of, self._entries))

    @property
    def column_degrees(self) -> tuple[int, ...]:
        """The highest degree in each column; -1 for a zero column."""
        return self.T.row_degrees

    @property
    def degree(self) -> int:
        """The highest degree of all; -1 for a zero matrix."""
        return max(self.row_degrees, default=-1)

    @property
    def is_zero(self) -> bool:
        """Whether every entry is zero."""
        return self.degree < 0

    @property
    def T(self) -> "PolyMatrix":
        """The transpose."""
        return self._with(_rows.transposed(self._entries, self._columns), len(self._entries))

    def to_sympy(self) -> sympy.Matrix:
        """The same matrix in sympy."""
        return sympy.Matrix(*self.shape, [self._expression(x) for r in self._entries for x in r])

    def to_numpy(self) -> np.ndarray:
        """The coefficients rounded to floats, indexed [power, row, column]."""
        if self.parameters:
            raise PolydiagError(f"The matrix has parameters {self.parameters}. Substitute values.")
        rounded = np.vectorize(lambda x: float(self._field.expression(x)), otypes=[float])
        return rounded(np.array(self._constants()))

    def coefficients(self) -> list[Any]:
        """M0, M1, ..., at least M0, as `flint.fmpq_mat`; with parameters, as sympy matrices."""
        convert = to_flint if self._field is RATIONALS else self._field.to_sympy
        return [convert(part) for part in self._constants()]

    def leading_row_coefficients(self) -> sympy.ImmutableMatrix:
        """The coefficients of each row's highest power."""
        return self._field.to_sympy(_rows.leading_matrix(self._entries, self._columns, self._field))

    def entry(self, row: int, column: int) -> Any:
        """One entry as a `flint.fmpq_poly`; with parameters, as a sympy expression."""
        found = self._entries[row][column]
        return flint.fmpq_poly(found) if self._field is RATIONALS else self._expression(found)

    def __getitem__(self, key: Any) -> Any:
        """`M[i, j]` is a sympy expression. Slices and lists select a submatrix, `M[i]` a row."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        i, j = np.arange(self.shape[0])[rows], np.arange(self._columns)[columns]
        if i.ndim == j.ndim == 0:
            return self._expression(self._entries[i][j])
        return self._with([[self._entries[a][b] for b in j.flat] for a in i.flat], j.size)

    def __call__(self, point: Any) -> Any:
        """The value at a point: a numpy array at a float or complex one, else a sympy matrix."""
        if isinstance(point, float | complex | np.inexact):
            return np.polynomial.polynomial.polyval(point, self.to_numpy())
        value = read_entries([[point]], "The point")[0, 0]
        if isinstance(value, sympy.Expr):
            return self.to_sympy().xreplace({self._variable: value})
        length = sum(x.degree() + 1 for row in self._entries for x in row)
        require_words(length * value.height_bits() / 64, "The value")
        values = (x(self._field.number(value)) for row in self._entries for x in row)
        return sympy.Matrix(*self.shape, [self._field.expression(x) for x in values])

    def substitute(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "PolyMatrix":
        """Give values to parameters, by symbol or by name."""
        symbols = {symbol.name: symbol for symbol in self.parameters}
        given = {str(name): value for name, value in {**(values or {}), **named}.items()}
        require_known(given, symbols, "parameter")
        changes = {symbols[k]: PolyMatrix([[v]], self._variable)[0, 0] for k, v in given.items()}
        result = self.to_sympy().xreplace(changes)
        if result.has(sympy.nan, sympy.zoo):
            raise PolydiagError(f"A denominator is zero at {changes}. Choose other values.")
        return PolyMatrix(result, self._variable)

    def primitive(self) -> "PolyMatrix":
        """Each row scaled to be free of denominators and of constant common factors."""
        return self._with(_rows.primitive(row, self._field) for row in self._rows())

    def rank(self) -> int:
        """The normal rank: the rank at all but finitely many points."""
        return rank_of(self._rows(), self._columns, self._field)

    def determinant(self) -> sympy.Expr:
        """The determinant of a square matrix."""
        if self.shape[0] != self._columns:
            raise PolydiagError(f"A determinant needs a square matrix, not shape {self.shape}.")
        return self._expression(determinant_of(self._rows(), self._field))

    def _entrywise(self, other: Any, operation: Callable[[Any, Any], Any]) -> "PolyMatrix":
        a, b = alike(self, other)
        if a.shape != b.shape:
            raise PolydiagError(f"Shapes {a.shape} and {b.shape} differ. Make them alike.")
        return a._with(list(map(operation, *p)) for p in zip(a._entries, b._entries, strict=True))

    def __add__(self, other: Any) -> "PolyMatrix":
        return self._entrywise(other, operator.add)

    def __sub__(self, other: Any) -> "PolyMatrix":
        return self._entrywise(other, operator.sub)

    def __rsub__(self, other: Any) -> "PolyMatrix":
        return -self + other

    def __neg__(self) -> "PolyMatrix":
        return self._with([-entry for entry in row] for row in self._entries)

    def __mul__(self, scalar: Any) -> "PolyMatrix":
        if isinstance(scalar, PolyMatrix | sympy.MatrixBase | np.ndarray | list):
            raise PolydiagError("* multiplies by a number or a polynomial. Use @ for matrices.")
        matrix, factor = alike(self, [[scalar]])
        column = [[x] for row in matrix._entries for x in row]
        products = iter(_rows.multiply(column, factor._entries, 1, matrix._field))
        return matrix._with([next(products)[0] for _ in row] for row in matrix._entries)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Any) -> "PolyMatrix":
        a, b = alike(self, other)
        if a._columns != b.shape[0]:
            raise PolydiagError(f"Cannot multiply shapes {a.shape} and {b.shape}: sizes differ.")
        return a._with(_rows.multiply(a._entries, b._entries, b._columns, a._field), b._columns)

    def __rmatmul__(self, other: Any) -> "PolyMatrix":
        return operator.matmul(*alike(other, self))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PolyMatrix):
            return NotImplemented
        try:
            a, b = alike(self, other)
        except PolydiagError:
            return False
        return a.shape == b.shape and a._entries == b._entries

    def __hash__(self) -> int:
        return hash((self.shape, tuple(x.degree() for row in self._entries for x in row)))

    def __reduce__(self) -> tuple[Any, ...]:
        parts = [self._field.to_sympy(part) for part in self._constants()]
        return PolyMatrix.from_coefficients, (parts, self._variable)

    def __repr__(self) -> str:
        if 0 in self.shape:
            return f"PolyMatrix.zeros{self.shape}"
        return _display.matrix_text(self._entries, self._variable, self._field)

    def latex(self) -> str:
        """LaTeX source, without dollar signs."""
        return _display.matrix_latex(self._entries, self._variable, self._field)

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"


def from_rows(
    rows: Iterable[Sequence[Any]], columns: int, field: Field, variable: sympy.Symbol
) -> PolyMatrix:
    """From polynomials over `field`, which are not read or checked."""
    matrix = object.__new__(PolyMatrix)
    matrix._entries = tuple(map(tuple, rows))
    matrix._columns, matrix._field, matrix._variable = columns, field, variable
    return matrix


def from_constants(parts: Sequence[Constant], field: Field, variable: Variable) -> PolyMatrix:
    """The sum of ``parts[k] * variable**k``. With None, the variable has no name."""
    rows = ([*map(field.poly, row)] for row in np.stack(parts, axis=-1).tolist())
    return from_rows(rows, parts[0].shape[1], field, free_variable(variable, field))


def as_polymatrix(given: Any) -> PolyMatrix:
    return given if isinstance(given, PolyMatrix) else PolyMatrix(given)


def alike(*given: Any) -> list[PolyMatrix]:
    """The matrices over one variable and one field. A constant matrix takes any variable."""
    if not given:
        raise PolydiagError("No matrix was given. Give at least one.")
    known = [M for M in given if isinstance(M, PolyMatrix)] or list(map(PolyMatrix, given))
    mixed = len({M.variable for M in known}) > 1
    variable = next((M for M in known if mixed and M.degree > 0), known[0]).variable
    parts = [M if isinstance(M, PolyMatrix) else PolyMatrix(M, variable) for M in given]
    for M in parts:
        if M.variable != variable and (M.degree > 0 or variable in M.parameters):
            raise PolydiagError(
                f"One matrix is in {variable} and another in {M.variable}. Use one variable."
            )
    field = parts[0]._field
    if any(M._field is not field for M in parts):
        field = field_of(g for M in parts for g in M._field.generators)
    return [from_rows(_rows_over(M, field), M._columns, field, variable) for M in parts]


def _rows_over(matrix: PolyMatrix, field: Any) -> Iterable[Sequence[Any]]:
    if matrix._field is field:
        return matrix._entries
    return ([field.poly([*map(field.adopt, x.coeffs())]) for x in row] for row in matrix._entries)
