"""A matrix as the user gave it, to be viewed as floats, exact fractions or sympy expressions."""

from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import flint
import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.expressions import EPSILON, Names, exact_value, joint_rounding, rounding_of
from polydiag.models._matrix_text import matrix_in, require_size

_IRRATIONAL_DIGITS = 40


@dataclass(frozen=True, eq=False)
class Matrix:
    """`entries` holds doubles, each standing for its shortest decimal, or sympy expressions."""

    entries: np.ndarray
    rounding: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[0], self.entries.shape[1]

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        if self.entries.dtype != object:
            return frozenset()
        return frozenset().union(*(entry.free_symbols for entry in self.entries.flat))

    @cached_property
    def floats(self) -> Floats:
        values = self.entries.astype(float)
        values.flags.writeable = False
        return values

    def exact(self) -> flint.fmpq_mat:
        matrix = flint.fmpq_mat(*self.shape)
        for row, column in np.argwhere(self.entries != 0).tolist():
            matrix[row, column] = exact_entry(self.entries[row, column])
        return matrix

    def expressions(self) -> np.ndarray:
        if self.entries.dtype == object:
            return self.entries
        converted = np.full(self.shape, sympy.S.Zero, dtype=object)
        for row, column in np.argwhere(self.entries).tolist():
            converted[row, column] = exact_value(self.entries[row, column], {}, "matrix")
        return converted

    def symbolic(self) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(*self.shape, list(self.expressions().flat))


def exact_entry(entry: Any) -> flint.fmpq:
    """A double stands for its shortest decimal."""
    if not isinstance(entry, float) and entry.is_Rational:
        return flint.fmpq(entry.p, entry.q)
    digits = entry if isinstance(entry, float) else entry.evalf(_IRRATIONAL_DIGITS)
    return flint.fmpq(*Decimal(str(digits)).as_integer_ratio())


def side_by_side(*matrices: Matrix) -> Matrix:
    plain = all(matrix.entries.dtype != object for matrix in matrices)
    blocks = [matrix.entries if plain else matrix.expressions() for matrix in matrices]
    return Matrix(np.hstack(blocks), max(matrix.rounding for matrix in matrices))


def block_diagonal(*matrices: Matrix) -> Matrix:
    ends = np.cumsum([matrix.shape for matrix in matrices], axis=0)
    joined = np.full(ends[-1], sympy.S.Zero, dtype=object)
    for matrix, (row, column) in zip(matrices, ends, strict=True):
        rows, columns = matrix.shape
        joined[row - rows : row, column - columns : column] = matrix.expressions()
    return Matrix(joined, max(matrix.rounding for matrix in matrices))


def from_sympy(matrix: Any, rounding: float = 0.0) -> Matrix:
    entries = np.full(matrix.shape, sympy.S.Zero, dtype=object)
    for place, entry in matrix.todok().items():
        entries[place] = entry
    return Matrix(entries, rounding)


def read_matrix(given: Any, key: str, names: Names, *, flat: str = "row") -> Matrix:
    """Read lists, text, numpy, scipy.sparse, sympy or flint. A flat list is a `flat`."""
    array = _as_array(given.entries if isinstance(given, Matrix) else given, key)
    if array.ndim < 2 and not array.size:
        array = np.zeros((0, 0))
    elif array.ndim < 2:
        array = array.reshape((1, -1) if flat == "row" else (-1, 1))
    if array.ndim > 2:
        raise PolydiagError(f"{key} has {array.ndim} dimensions. Give a list of rows.")
    require_size(array.shape, key)
    matrix = (
        _from_numbers(array, key) if array.dtype != object else _from_objects(array, key, names)
    )
    if isinstance(given, Matrix):
        return Matrix(matrix.entries, given.rounding or matrix.rounding)
    return matrix


def read_floats(given: Any, key: str, names: Names) -> Floats:
    matrix = read_matrix(given, key, names)
    if matrix.symbols:
        raise PolydiagError(f"{key} depends on a symbolic parameter. Give it in numbers.")
    return matrix.floats


def _as_array(given: Any, key: str) -> np.ndarray:
    if isinstance(given, str):
        given = matrix_in(given, key)
    if hasattr(given, "toarray"):
        require_size(given.shape, key)
        return np.asarray(given.toarray())
    if isinstance(given, sympy.MatrixBase):
        return from_sympy(given).entries
    if hasattr(given, "__array__"):
        array = np.asarray(given)
        return array if array.dtype.kind in "biufc" else array.astype(object)
    if hasattr(given, "tolist"):
        given = given.tolist()
    if isinstance(given, list | tuple):
        lengths = [len(row) if isinstance(row, list | tuple | np.ndarray) else -1 for row in given]
        for number, length in enumerate(lengths, 1):
            if length != lengths[0]:
                found, first = (
                    f"{n} entries" if n >= 0 else "no list" for n in (length, lengths[0])
                )
                raise PolydiagError(
                    f"{key}: row {number} has {found}, but row 1 has {first}. Make them alike."
                )
    return np.array(given, dtype=object)


def _place(key: str, row: int, column: int) -> str:
    return f"{key}, row {row + 1}, column {column + 1}"


def _from_numbers(array: np.ndarray, key: str) -> Matrix:
    for row, column in np.argwhere(~np.isfinite(array) | (np.imag(array) != 0))[:1]:
        value = "NaN" if np.isnan(array[row, column]) else array[row, column]
        raise PolydiagError(f"{_place(key, row, column)} is {value}. Give a finite real number.")
    array = np.real(array)
    if array.dtype.kind != "f":
        if array.size and np.abs(array).max() > 2**53:
            return _from_objects(array.astype(object), key, {})
        return Matrix(array.astype(float))
    rounding = 0.0
    for value in np.unique(array):
        rounding = joint_rounding([rounding, rounding_of(value)])
        if rounding == EPSILON:
            break
    typed_in_single = array.dtype.itemsize < 8 and not rounding
    return Matrix((array.astype(str) if typed_in_single else array).astype(float), rounding)


def _from_objects(array: np.ndarray, key: str, names: Names) -> Matrix:
    if all(_is_its_double(entry) for entry in array.flat):
        return _from_numbers(array.astype(float), key)
    entries = np.empty(array.shape, dtype=object)
    read: dict[Any, sympy.Expr] = {}  # parsing is slow, and large matrices repeat their entries
    for (row, column), entry in np.ndenumerate(array):
        mark = entry if type(entry) in (str, int) else id(entry)
        if mark not in read:
            read[mark] = exact_value(entry, names, _place(key, row, column))
        entries[row, column] = read[mark]
    rounding = joint_rounding(map(rounding_of, array.flat))
    if not rounding and any(map(_is_irrational, read.values())):
        rounding = EPSILON
    return Matrix(entries, rounding)


def _is_its_double(entry: Any) -> bool:
    if isinstance(entry, Decimal):
        return entry.is_finite() and Decimal(str(float(entry))) == entry
    return isinstance(entry, float) or (type(entry) is int and abs(entry) <= 10**12)


def _is_irrational(entry: sympy.Expr) -> bool:
    parts = sympy.preorder_traversal(entry)
    return any(getattr(part, "is_number", False) and not part.is_Rational for part in parts)
