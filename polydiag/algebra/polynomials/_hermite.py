"""The Hermite form of lists of rows; entries past `columns` ride along.

The diagonal blocks of a block-triangular matrix are done one by one, since mixing their rows would
fill its zeros. Within a block, rows enter one at a time, and the part done so far is kept fully
reduced (Kannan and Bachem, 1979). Each intermediate is then itself a Hermite form, whose size is
bounded by minors. Clearing one column at a time by Euclid's algorithm, as textbooks do, lets
degrees double at every column.
"""

from itertools import compress

from polydiag._support.progress import progress
from polydiag.algebra.polynomials._fields import RATIONALS, Field, Row
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import RowWork, cost_of, divided

_FEW_ROWS = 3  # for which lowering the degrees first does not pay


def hermite_rows(rows: list[Row], columns: int, field: Field) -> tuple[list[Row], list[Row]]:
    """Rows in Hermite form, and the rows that became zero."""
    waiting = [(_start(row), row) for row in rows]
    done: dict[int, Row] = {}
    work = RowWork("The Hermite form", field)
    with progress("Hermite form", min(len(rows), columns)) as advance:
        while any(start < columns for start, _ in waiting):
            waiting.sort(key=lambda pair: pair[0])
            count, end = _first_block([min(start, columns) for start, _ in waiting], columns)
            block, waiting = [row for _, row in waiting[:count]], waiting[count:]
            cleared: list[Row] = []
            if count > (min(_FEW_ROWS, end - _start(block[0])) if field is RATIONALS else 1):
                block, cleared = reduce_rows(block, end, field)
            owners: dict[int, Row] = {}
            for place, row in enumerate(block, 1):
                # Each later row meets every owner, at a cost that grows with their number.
                ahead = (len(block) - place) * len(block) ** 2 / max(len(owners), 1)
                while (j := _start(row)) in owners:
                    owners[j], row = _eliminate(owners[j], row, j, work, ahead)
                if j >= end:
                    cleared.append(row)
                    continue
                owners[j] = divided(row, row[j].leading_coefficient(), field)
                _reduce_above(owners, work)
                advance()
            waiting += [(_start(row), row) for row in cleared]
            done |= owners
    _reduce_above(done, work)
    return [done[j] for j in sorted(done)], [row for _, row in waiting]


def _start(row: Row) -> int:
    return next(compress(range(len(row)), row), len(row))


def _first_block(starts: list[int], columns: int) -> tuple[int, int]:
    """How many rows can find their pivots before the next row starts, and where that is."""
    for count, end in enumerate(starts[1:], 1):
        if end - starts[0] >= count or end == columns:
            return count, end
    return len(starts), columns


def _eliminate(owner: Row, row: Row, j: int, work: RowWork, ahead: float) -> tuple[Row, Row]:
    """Two rows of the same module, with the monic gcd and zero in column `j`."""
    row = work.lowered(row, owner, j)
    if not row[j]:
        work.settle(row, ahead)
        return owner, row
    # The multipliers are as long as the resultant, which FLINT finds one prime at a time.
    (m, of_owner), (n, of_row) = work.field.size(owner[j]), work.field.size(row[j])
    words = ((m - 1) * (of_row - 1) + (n - 1) * (of_owner - 1)) + (m + n) / 16
    each = cost_of(m + n, of_owner + of_row) * 4 * sum(map(bool, row))
    work.spend(3 * (m + n) * words * (words + m) + each, ahead)
    divisor, a, b = owner[j].xgcd(row[j])
    c, d = row[j] // divisor, owner[j] // divisor
    first, second = list(owner), list(row)
    for k in {*compress(range(len(row)), owner), *compress(range(len(row)), row)}:
        first[k], second[k] = a * owner[k] + b * row[k], d * row[k] - c * owner[k]
    return first, second


def _reduce_above(owners: dict[int, Row], work: RowWork) -> None:
    """From the top, with rows as they stand: those are sparser than they will be once reduced."""
    pivots = [(j, owners[j][j].degree()) for j in sorted(owners)]
    for place, (i, _) in enumerate(pivots, 1):
        row = owners[i]
        for j, degree in pivots[place:]:
            if row[j].degree() >= degree:
                row = work.lowered(row, owners[j], j)
        owners[i] = row
        work.settle(row, (len(pivots) - place) / 3)
