"""`MultivariateMatrix`: a matrix of polynomials in several variables, with exact coefficients."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import flint
import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.text import Printable, printable
from polydiag.algebra.multivariate._limits import (
    MAX_TERMS,
    Polynomial,
    TooLargeError,
    Work,
    require_few,
)
from polydiag.algebra.multivariate._terms import Terms

_MAX_ORDER = 255
_MAX_FLOATS = 20_000_000
_MOST_TERMS_SHOWN = 8


def ring(count: int) -> Any:
    """FLINT's polynomials in `count` variables. Users' names never reach it."""
    return flint.fmpq_mpoly_ctx.get(("v", count), "lex")


def constant_term(polynomial: Polynomial) -> flint.fmpq:
    return polynomial[(0,) * polynomial.context().nvars()]


class MultivariateMatrix(Printable):
    """A matrix that is a sum of power products of named variables, each times a rational matrix.

    Parameters
    ----------
    entries : rows of numbers or python-flint polynomials
    variables : names, in the order of the polynomials' generators
    columns : int, optional
        Needed where there are no rows.

    Examples
    --------
    >>> import sympy
    >>> a, b = sympy.symbols("a b")
    >>> M = MultivariateMatrix.from_sympy(sympy.Matrix([[1, a], [0, b]]))
    >>> (M @ M).order, (M @ M).coefficient({"a": 1, "b": 1}).tolist()
    (2, [[0.0, 1.0], [0.0, 0.0]])
    """

    def __init__(
        self, entries: Iterable[Iterable[Any]], variables: Iterable[str], columns: int = 0
    ) -> None:
        self.variables = tuple(variables)
        zero = ring(len(self.variables)).constant(0)
        self.entries = tuple(
            tuple(entry if isinstance(entry, flint.fmpq_mpoly) else zero + entry for entry in row)
            for row in entries
        )
        self.shape = len(self.entries), len(self.entries[0]) if self.entries else columns
        if any(len(row) != self.shape[1] for row in self.entries):
            raise PolydiagError("The rows of a matrix must be of one length.")

    @classmethod
    def from_sympy(
        cls, matrix: Any, variables: Iterable[str] | None = None, *, name: str = "matrix"
    ) -> "MultivariateMatrix":
        """Read a sympy matrix. Irrational constants are rounded to 40 digits."""
        names = tuple(sorted(map(str, matrix.free_symbols)) if variables is None else variables)
        context, work = ring(len(names)), Work()
        generators = dict(zip(names, context.gens(), strict=True))
        rows: list[list[Polynomial]] = [[] for _ in range(matrix.rows)]
        for row, entries in enumerate(matrix.tolist()):
            for column, entry in enumerate(entries):
                try:
                    rows[row].append(_from_expression(entry, generators, context, work))
                except PolydiagError as error:
                    place = f"{name}, row {row + 1}, column {column + 1}"
                    raise PolydiagError(f"{place}: {error}.") from None
        return cls(rows, names, matrix.cols)

    def to_sympy(self) -> Any:
        import sympy

        symbols = [sympy.Symbol(name) for name in self.variables]

        def term(powers: Sequence[int], value: flint.fmpq) -> Any:
            factors = (x ** int(power) for x, power in zip(symbols, powers, strict=True) if power)
            return sympy.Mul(sympy.Rational(int(value.p), int(value.q)), *factors)

        flat = [sympy.Add(*(term(*pair) for pair in entry.terms())) for entry in self._flat()]
        return sympy.ImmutableMatrix(*self.shape, flat)

    @property
    def order(self) -> int:
        """The highest total degree of a power product; 0 for a constant matrix."""
        return max([0, *(int(entry.total_degree()) for entry in self._flat())])

    @property
    def size(self) -> int:
        """The number of terms in all the entries together."""
        return sum(map(len, self._flat()))

    @property
    def is_zero(self) -> bool:
        return all(entry.is_zero() for entry in self._flat())

    @cached_property
    def terms(self) -> Terms:
        """The power products and their coefficient matrices, rounded to floats."""
        flat, count = self._flat(), len(self.variables)
        require_few(self.size, MAX_TERMS, "a matrix")
        if self.order > _MAX_ORDER:
            raise TooLargeError(f"a matrix has order {self.order}, and the limit is {_MAX_ORDER}")
        index = {bytes(count): 0}
        places = [
            [index.setdefault(key, len(index)) for key in map(bytes, entry.monoms())]
            for entry in flat
        ]
        if len(index) * (len(flat) + count) > _MAX_FLOATS:
            raise TooLargeError(
                f"a {self.shape[0]} by {self.shape[1]} matrix has {len(index):,} power products of "
                f"{count} variables, which is past the limit on memory"
            )
        values = np.zeros((len(index), len(flat)))
        try:
            for position, (entry, place) in enumerate(zip(flat, places, strict=True)):
                values[place, position] = [int(c.p) / int(c.q) for c in entry.coeffs()]
        except OverflowError:
            raise PolydiagError("A coefficient is too large for floating point. Rescale.") from None
        powers = np.frombuffer(b"".join(index), np.uint8).reshape(len(index), count).astype(np.intp)
        return Terms(powers, values.reshape(len(index), *self.shape))

    def coefficient(self, powers: Mapping[str, int] | None = None) -> Floats:
        """The matrix of one power product, such as ``{"v1": 1}``; by default the constant one."""
        require_known(powers or {}, self.variables, "variable")
        key = tuple((powers or {}).get(name, 0) for name in self.variables)
        return np.array([float(entry[key]) for entry in self._flat()]).reshape(self.shape)

    def at(self, values: Mapping[str, float]) -> Floats:
        """The matrix at one point. Variables left out are zero."""
        require_known(values, self.variables, "variable")
        return self.terms.at(np.array([[values.get(name, 0.0) for name in self.variables]]))[0]

    def exact_at(self, point: Sequence[int] | None = None) -> flint.fmpq_mat:
        """The exact matrix at a point of whole numbers; by default the origin."""
        if point is None or not self.variables:
            return flint.fmpq_mat(*self.shape, [constant_term(entry) for entry in self._flat()])
        arguments = [flint.fmpq(value) for value in point]
        return flint.fmpq_mat(*self.shape, [entry(*arguments) for entry in self._flat()])

    def take(
        self, rows: Iterable[int] | None = None, columns: Iterable[int] | None = None
    ) -> "MultivariateMatrix":
        """The chosen rows and columns; all where left out."""
        across = list(range(self.shape[1]) if columns is None else columns)
        down = range(self.shape[0]) if rows is None else rows
        return self._like([[self.entries[i][j] for j in across] for i in down], len(across))

    def transpose(self) -> "MultivariateMatrix":
        return self._like(
            [[row[j] for row in self.entries] for j in range(self.shape[1])], self.shape[0]
        )

    def renamed(self, names: Iterable[str], variables: Sequence[str]) -> "MultivariateMatrix":
        """The matrix over `variables`, with its own variables called `names`, in their order."""
        context = ring(len(variables))
        place = {name: index for index, name in enumerate(variables)}
        mapping = {old: place[name] for old, name in enumerate(names)}
        rows = [
            [
                constant_term(entry) if entry.is_constant() else _moved(entry, mapping, context)
                for entry in row
            ]
            for row in self.entries
        ]
        return MultivariateMatrix(rows, variables, self.shape[1])

    def times(self, other: "MultivariateMatrix", work: Work) -> "MultivariateMatrix":
        """The product, charged to `work`."""
        self._require_like(other, self.shape[1] == other.shape[0])
        if not self.variables:
            product = self.exact_at() * other.exact_at()
            bits = max((entry.height_bits() for entry in product.entries()), default=0)
            work.spend(20 * product.nrows() * product.ncols(), bits)
            return self._like(product.tolist(), other.shape[1])
        zero = ring(len(self.variables)).constant(0)
        filled = [[(j, x) for j, x in enumerate(row) if not x.is_zero()] for row in other.entries]
        rows = [[zero] * other.shape[1] for _ in self.entries]
        for result, row in zip(rows, self.entries, strict=True):
            for left, pairs in zip(row, filled, strict=True):
                for column, right in () if left.is_zero() else pairs:
                    result[column] = result[column] + work.product(left, right)
        return self._like(rows, other.shape[1])

    def __matmul__(self, other: "MultivariateMatrix") -> "MultivariateMatrix":
        return self.times(other, Work())

    def __add__(self, other: "MultivariateMatrix") -> "MultivariateMatrix":
        self._require_like(other, self.shape == other.shape)
        pairs = zip(self.entries, other.entries, strict=True)
        return self._like(
            [[a + b for a, b in zip(*rows, strict=True)] for rows in pairs], self.shape[1]
        )

    def __neg__(self) -> "MultivariateMatrix":
        return self._like([[-entry for entry in row] for row in self.entries], self.shape[1])

    def __sub__(self, other: "MultivariateMatrix") -> "MultivariateMatrix":
        return self + -other

    def __reduce__(self) -> tuple[Any, ...]:
        rows = [[entry.to_dict() for entry in row] for row in self.entries]
        return _unpickled, (rows, self.variables, self.shape[1])

    def __str__(self) -> str:
        terms = self.terms
        lines = [
            f"MultivariateMatrix, {self.shape[0]} by {self.shape[1]}, of order {self.order}, "
            f"with {len(terms.powers):,} power products"
        ]
        ranking = np.lexsort([*-terms.powers.T[::-1], terms.orders])
        for term in ranking[:_MOST_TERMS_SHOWN]:
            pairs = zip(map(printable, self.variables), terms.powers[term], strict=True)
            label = " ".join(x if n == 1 else f"{x}^{n}" for x, n in pairs if n)
            lines += [f"{label or 1}:", np.array2string(terms.values[term], precision=4)]
        return "\n".join(lines + ["..."] * (len(ranking) > _MOST_TERMS_SHOWN))

    def _flat(self) -> list[Polynomial]:
        return [entry for row in self.entries for entry in row]

    def _like(self, rows: Iterable[Iterable[Any]], columns: int) -> "MultivariateMatrix":
        return MultivariateMatrix(rows, self.variables, columns)

    def _require_like(self, other: "MultivariateMatrix", fitting: bool) -> None:
        if not fitting or self.variables != other.variables:
            raise PolydiagError(
                f"Matrices of shapes {self.shape} and {other.shape} do not fit, or their variables "
                "differ. Build both over the same variables."
            )


def beside(*blocks: MultivariateMatrix) -> MultivariateMatrix:
    rows = [sum(parts, ()) for parts in zip(*(block.entries for block in blocks), strict=True)]
    return MultivariateMatrix(rows, blocks[0].variables, sum(block.shape[1] for block in blocks))


def stacked(*blocks: MultivariateMatrix) -> MultivariateMatrix:
    rows = [row for block in blocks for row in block.entries]
    return MultivariateMatrix(rows, blocks[0].variables, blocks[0].shape[1])


def diagonal(rows: int, columns: int, value: int, variables: Sequence[str]) -> MultivariateMatrix:
    """`value` on the diagonal, and zero elsewhere."""
    entries = [[value * (i == j) for j in range(columns)] for i in range(rows)]
    return MultivariateMatrix(entries, variables, columns)


def _moved(entry: Polynomial, mapping: Mapping[int, int], context: Any) -> Polynomial:
    return entry.compose(*(context.gen(new) for new in mapping.values()), ctx=context)


def _unpickled(rows: Any, variables: Sequence[str], columns: int) -> MultivariateMatrix:
    context = ring(len(variables))
    return MultivariateMatrix([map(context.from_dict, row) for row in rows], variables, columns)


def _from_expression(
    expression: Any, generators: Mapping[str, Polynomial], context: Any, work: Work
) -> Polynomial:
    if expression.is_Rational:
        return context.constant(flint.fmpq(int(expression.p), int(expression.q)))
    if expression.is_Symbol and expression.name in generators:
        return generators[expression.name]
    if expression.is_number and expression.is_real:
        return context.constant(flint.fmpq(*Fraction(str(expression.evalf(40))).as_integer_ratio()))
    is_power = expression.is_Pow and expression.exp.is_Integer and expression.exp > 0
    if not (expression.is_Add or expression.is_Mul or is_power):
        raise PolydiagError(f"{expression!s:.60} is not a polynomial in the variables")
    parts = [
        _from_expression(part, generators, context, work)
        for part in ([expression.base] if is_power else expression.args)
    ]
    if expression.is_Add:
        return sum(parts[1:], parts[0])
    result = context.constant(1)
    for part in parts * (int(expression.exp) if is_power else 1):
        result = work.product(result, part)
    return result
