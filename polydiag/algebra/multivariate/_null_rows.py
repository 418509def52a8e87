"""Polynomial rows that annihilate a polynomial matrix, exactly, the simplest first.

Three stages, each taking what the one before leaves. Entries that are plain numbers are
eliminated, which loses no solution and often leaves nothing. The rest is searched order by order.
Where that linear system grows too large, fraction-free elimination jumps to the order at which
Cramer's rule is sure of a solution.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count

from polydiag.algebra.krylov import left_kernel
from polydiag.algebra.multivariate._limits import (
    MAX_TERMS,
    Polynomial,
    TooLargeError,
    Work,
    require_few,
)
from polydiag.algebra.multivariate._matrix import (
    MultivariateMatrix,
    beside,
    constant_term,
    diagonal,
)
from polydiag.algebra.multivariate._order_search import OrderSearch

Row = list[Polynomial]
_SMALLEST_PIVOT = 100  # times smaller than its row's largest entry; less would swamp other rows


def null_rows(matrix: MultivariateMatrix, nullity: int, work: Work) -> Iterator[MultivariateMatrix]:
    """Candidate rows, by rising order, until they span the left null space of that dimension.

    More follow where there are others to offer, since the caller may reject some.
    """
    height, variables = matrix.shape[0], matrix.variables
    if not matrix.order:
        exact = matrix.exact_at()
        bits = max((entry.height_bits() for entry in exact.entries()), default=0)
        work.spend(nullity * height, bits * (height - nullity))
        yield from _simplest_first(MultivariateMatrix(left_kernel(exact).tolist(), variables))
        return
    tracked = beside(matrix, diagonal(height, height, 1, variables))
    rows, width = [list(row) for row in tracked.entries], matrix.shape[1]
    while pivot := _plain_pivot(rows, width):
        rows, width = _eliminated(rows, *pivot, work), width - 1
    left = MultivariateMatrix([row[:width] for row in rows], variables, width)
    combination = MultivariateMatrix([row[width:] for row in rows], variables, height)
    with suppress(TooLargeError):
        search, offered = OrderSearch(left), 0
        for order in count():
            found = search.solutions(order)
            if len(found) > offered:
                candidates = MultivariateMatrix(found, variables).times(combination, work)
                yield from _simplest_first(candidates)
                offered = len(found)
            if offered == nullity or order >= left.order * min(left.shape):
                break
    yield from _simplest_first(MultivariateMatrix(_by_cramer(rows, width, work), variables, height))


def _simplest_first(candidates: MultivariateMatrix) -> list[MultivariateMatrix]:
    rows = [candidates.take([row]) for row in range(candidates.shape[0])]
    return sorted(rows, key=lambda row: row.order)


def _plain_pivot(rows: list[Row], width: int) -> tuple[int, int] | None:
    for number, row in enumerate(rows):
        filled = [(j, x) for j, x in enumerate(row[:width]) if not x.is_zero()]
        sizes = {j: abs(constant_term(x)) for j, x in filled if x.is_constant()}
        if sizes:
            column = max(sizes, key=sizes.__getitem__)
            if _SMALLEST_PIVOT * sizes[column] >= max(abs(constant_term(x)) for _, x in filled):
                return number, column
    return None


def _eliminated(rows: list[Row], number: int, column: int, work: Work) -> list[Row]:
    """The other rows, cleared in the pivot's column and then without it."""
    pivot, result = rows[number], []
    for row in rows[:number] + rows[number + 1 :]:
        if not row[column].is_zero():
            common = (
                pivot[column] if pivot[column].is_constant() else pivot[column].gcd(row[column])
            )
            keep, remove = pivot[column] / common, row[column] / common
            pairs = zip(row, pivot, strict=True)
            row = [
                (a if keep.is_one() else work.product(keep, a)) - work.product(remove, b)
                if j != column
                else a - a
                for j, (a, b) in enumerate(pairs)
            ]
            require_few(sum(map(len, row)), MAX_TERMS, "a row of the projection")
            row = row if keep.is_one() else _primitive(row)
        result.append(row[:column] + row[column + 1 :])
    return result


def _primitive(row: Row) -> Row:
    """The row without the factor that its entries share, whose zeros would cost it its rank."""
    filled = sorted((entry for entry in row if not entry.is_zero()), key=len)
    common = filled[0]
    for entry in filled[1:]:
        if common.is_constant():
            return row
        common = common.gcd(entry)
    return [entry / common for entry in row]


def _by_cramer(rows: list[Row], width: int, work: Work) -> list[Row]:
    """Eliminate with the steadiest pivots, since they end up as the solutions' leading entries."""
    while any(entry for row in rows for entry in row[:width]):
        # Each step multiplies the size, so one that starts beyond this cannot end within the limit.
        size = sum(len(entry) for row in rows for entry in row)
        require_few(size, MAX_TERMS // 5, "the unfinished projection")
        pivots = [
            (_unsteadiness(entry), len(entry), number, column)
            for number, row in enumerate(rows)
            for column, entry in enumerate(row[:width])
            if not entry.is_zero()
        ]
        *_, number, column = min(pivots)
        rows, width = _eliminated(rows, number, column, work), width - 1
    return [row[width:] for row in rows]


def _unsteadiness(entry: Polynomial) -> int:
    """In eighths, how far the entry can stray from its constant term. Under 8, it has no zero."""
    centre = abs(constant_term(entry))
    return min(int(8 * (sum(map(abs, entry.coeffs())) / centre - 1)), 10**6) if centre else 10**7
