"""Operations on lists of rows of polynomials, which is what the algorithms work on."""

from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import compress, count
from typing import Any

import flint

from polydiag.algebra._limits import Work, require_shape, require_words
from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field, Row
from polydiag.algebra.polynomials._parametric import Ratio

SHORT_QUOTIENT = 8


def degree_of(row: Sequence[Any]) -> int:
    """The highest degree in a row, and -1 for a zero row."""
    return max(map(len, row), default=0) - 1


def identity_rows(size: int, field: Field) -> list[Row]:
    require_shape((size, size), "A transform or identity matrix")
    one, zero = field.poly([field.one]), field.poly([])
    return [[*[zero] * i, one, *[zero] * (size - i - 1)] for i in range(size)]


def transposed(rows: Sequence[Sequence[Any]], columns: int) -> list[Row]:
    return [[row[j] for row in rows] for j in range(columns)]


def minus_multiple(row: Row, factor: Any, other: Row) -> Row:
    row, factor = list(row), -factor
    for j in compress(count(), other) if factor else ():
        row[j] = row[j] + other[j] * factor if row[j] else other[j] * factor
    return row


def cost_of(length: float, words: float) -> float:
    """The work of making a polynomial of this size by a product and a sum, in lowest terms."""
    return 1200 + 50 * length * words**1.5


class RowWork(Work):
    """Row operations, counted as they are made and weighed by the row that they leave."""

    def __init__(self, what: str, field: Field) -> None:
        super().__init__(what)
        self.field, self.operations = field, 0

    def lowered(self, row: Row, owner: Row, j: int) -> Row:
        """`row` less the multiple of `owner` that leaves the least degree in column `j`."""
        if len(row[j]) - len(owner[j]) > SHORT_QUOTIENT:
            self.foresee(row[j], owner[j], sum(map(bool, owner)))
        self.operations += 1
        return minus_multiple(row, row[j] // owner[j], owner)

    def foresee(self, entry: Any, pivot: Any, entries: int) -> None:
        """A long quotient is counted before it is made: its coefficients grow with each step."""
        steps = len(entry) - len(pivot)
        growth = steps * (self.field.size(pivot)[1] - 63 / 64)
        require_words(steps * growth, "A quotient of polynomials")
        self.spend(cost_of(steps, growth) * entries)

    def settle(self, row: Row, ahead: float) -> None:
        if self.operations:
            entries = list(filter(None, row))
            words = self.field.size(max(entries, key=len))[1] if entries else 0
            each = cost_of(sum(map(len, entries)) / (len(entries) or 1), words)
            self.spend(self.operations * len(entries) * each, ahead)
            self.operations = 0


def divided(row: Row, scalar: Any, field: Field) -> Row:
    inverse = field.one / scalar
    return row if scalar == 1 else [entry * inverse if entry else entry for entry in row]


def leading_matrix(rows: Sequence[Sequence[Any]], columns: int, field: Field) -> Constant:
    """The coefficients of each row's highest power, in the first `columns` columns."""
    tops = [max(degree_of(row[:columns]), 0) for row in rows]
    entries = (x[top] for row, top in zip(rows, tops, strict=True) for x in row[:columns])
    return field.constant(entries, len(rows), columns)


def content(row: Sequence[Any], field: Any) -> Any:
    """The scalar that leaves a row whole and without a common factor when divided out."""
    if field is RATIONALS:
        row = list(filter(None, row))
        top = reduce(flint.fmpz.gcd, (entry.numer().content() for entry in row), flint.fmpz(0))
        return flint.fmpq(top or 1, _common_denominator(row))
    top, bottom = field.zero.numerator, field.one.numerator
    for scalar in (scalar for entry in row for scalar in entry.coeffs()):
        top = top.gcd(scalar.numerator)
        bottom *= scalar.denominator / bottom.gcd(scalar.denominator)
    return field.one if top.is_zero() else Ratio(top, bottom, field)


def primitive(row: Row, field: Field) -> Row:
    scale = content(row, field)
    return row if scale == 1 else [entry * scale**-1 if entry else entry for entry in row]


def _common_denominator(entries: Iterable[flint.fmpq_poly]) -> flint.fmpz:
    return reduce(flint.fmpz.lcm, (entry.denom() for entry in entries), flint.fmpz(1))


def multiply(
    left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]], columns: int, field: Field
) -> list[Row]:
    """The product of two matrices, visiting only their nonzero entries."""
    _require_affordable(left, right, columns, field)
    zero, product = field.poly([]), []
    sparse = [[(j, b) for j, b in enumerate(row) if b] for row in right]
    whole = field is RATIONALS  # in integers each entry costs one gcd, and not one a term
    if whole:
        bottoms = [_common_denominator(filter(None, column)) for column in zip(*right, strict=True)]
        sparse = [[(j, b.numer() * (bottoms[j] // b.denom())) for j, b in row] for row in sparse]
    for row in left:
        factors = [(k, a) for k, a in enumerate(row) if a]
        if whole:
            scale = _common_denominator(a for _, a in factors)
            factors = [(k, a.numer() * (scale // a.denom())) for k, a in factors]
        sums: dict[int, Any] = {}
        for k, a in factors:
            for j, b in sparse[k]:
                sums[j] = sums[j] + a * b if j in sums else a * b
        product.append([zero] * columns)
        for j, total in sums.items():
            product[-1][j] = flint.fmpq_poly(total, scale * bottoms[j]) if whole else total
    return product


def mean_size(rows: Iterable[Sequence[Any]], field: Field) -> tuple[float, float]:
    """`Field.size`, over the nonzero entries."""
    sizes = [field.size(entry) for row in rows for entry in filter(None, row)] or [(0, 0)]
    return sum(size[0] for size in sizes) / len(sizes), sum(size[1] for size in sizes) / len(sizes)


def _require_affordable(
    left: Sequence[Sequence[Any]], right: Sequence[Sequence[Any]], columns: int, field: Field
) -> None:
    require_shape((len(left), columns), "The product")
    counts = [sum(map(bool, row)) for row in right]
    pairs = sum(sum(compress(counts, row)) for row in left)
    length, words = map(sum, zip(mean_size(left, field), mean_size(right, field), strict=True))
    require_words(min(pairs, len(left) * columns) * length * words / 2, "The product")
    Work("The product").spend(pairs * cost_of(length, words) / 4)  # no gcd, unlike a row operation
