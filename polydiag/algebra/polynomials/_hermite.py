"""The Hermite form of lists of rows; entries past `columns` ride along.

The diagonal blocks of a block-triangular matrix are done one by one, since mixing their rows would
fill its zeros. Within a block, rows enter one at a time, and the part done so far is kept fully
reduced (Kannan and Bachem, 1979). Each intermediate is then itself a Hermite form, whose size is
bounded by minors. Clearing one column at a time by Euclid's algorithm, as textbooks do, lets
degrees double at every column.

Small matrices spend their time in Python and not in FLINT, so a row is a dict of its nonzero
entries here, and is changed in place.
"""

from collections.abc import Callable
from itertools import compress, count
from typing import Any

from polydiag._support.progress import progress
from polydiag.algebra.polynomials._fields import RATIONALS, Field, Row
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import SHORT_QUOTIENT, RowWork, cost_of

_Sparse = dict[int, Any]
_FEW_ROWS = 4  # for which lowering the degrees first does not pay
_UNWEIGHED = 40  # entries that may be made before their cost is counted


def hermite_rows(rows: list[Row], columns: int, field: Field) -> tuple[list[Row], list[Row]]:
    """Rows in Hermite form, and the rows that became zero."""
    width, zero = len(rows[0]) if rows else 0, field.poly([])

    def dense(row: _Sparse) -> Row:
        found = [zero] * width
        for j, entry in row.items():
            found[j] = entry
        return found

    work, done = _Work("The Hermite form", field), dict[int, _Sparse]()
    waiting = _in_order(list(map(_sparse, rows)), columns)
    with progress("Hermite form", min(len(rows), columns)) as advance:
        while waiting and waiting[0][0] < columns:
            size, end = _first_block(waiting, columns)
            first, block, waiting = (
                waiting[0][0],
                [row for _, row in waiting[:size]],
                waiting[size:],
            )
            cleared: list[_Sparse] = []
            if size > (min(_FEW_ROWS, end - first) if field is RATIONALS else 1):
                parts = reduce_rows(list(map(dense, block)), end, field)
                block, cleared = (list(map(_sparse, part)) for part in parts)
            done |= work.block(block, end, cleared, advance)
            if cleared:
                waiting = _in_order([*(row for _, row in waiting), *cleared], columns)
    work.reduce_above(done)
    return [dense(done[j]) for j in sorted(done)], [dense(row) for _, row in waiting]


def _sparse(row: Row) -> _Sparse:
    return {j: row[j] for j in compress(count(), row)}


def _in_order(rows: list[_Sparse], columns: int) -> list[tuple[int, _Sparse]]:
    """Each with the column in which it starts, and by that."""
    starts = [(min(min(row, default=columns), columns), row) for row in rows]
    return sorted(starts, key=lambda pair: pair[0])


def _first_block(waiting: list[tuple[int, _Sparse]], columns: int) -> tuple[int, int]:
    """How many rows can find their pivots before the next row starts, and where that is."""
    for size in range(1, len(waiting)):
        if (end := waiting[size][0]) - waiting[0][0] >= size or end == columns:
            return size, end
    return len(waiting), columns


class _Work(RowWork):
    def block(
        self, rows: list[_Sparse], end: int, cleared: list[_Sparse], advance: Callable[[], None]
    ) -> dict[int, _Sparse]:
        """The rows by their pivots. Those that are zero before `end` join `cleared`."""
        owners: dict[int, _Sparse] = {}
        for place, row in enumerate(rows, 1):
            # Each later row meets every owner, at a cost that grows with their number.
            ahead = (len(rows) - place) * len(rows) ** 2 / (len(owners) or 1)
            while (j := min(row, default=end)) in owners:
                owners[j], row = self.eliminate(owners[j], row, j, ahead)
            if j >= end:
                cleared.append(row)
                continue
            if (lead := row[j].leading_coefficient()) != 1:
                row = self.add({}, self.field.poly([self.field.one / lead]), row)
            owners[j] = row
            if len(owners) > 1:
                self.reduce_above(owners)
            advance()
        return owners

    def lower(self, row: _Sparse, owner: _Sparse, j: int) -> None:
        """Take from `row` the multiple of `owner` that leaves the least degree in column `j`."""
        factor, pivot, field = row.pop(j), owner.pop(j), self.field
        if len(factor) - len(pivot) > SHORT_QUOTIENT:
            self.foresee(factor, pivot, len(owner) + 1)
        if len(pivot) > 1:  # else it is 1
            factor, rest = field.divide(factor, pivot)
            if rest:
                row[j] = rest
        self.add(row, -factor, owner)
        owner[j] = pivot
        self.operations += 1

    def add(self, row: _Sparse, factor: Any, other: _Sparse) -> _Sparse:
        add, multiply = self.field.add, self.field.multiply
        for k, entry in other.items() if factor else ():
            if k not in row:
                row[k] = multiply(entry, factor)
            elif total := add(row[k], multiply(entry, factor)):
                row[k] = total
            else:
                del row[k]
        return row

    def eliminate(
        self, owner: _Sparse, row: _Sparse, j: int, ahead: float
    ) -> tuple[_Sparse, _Sparse]:
        """Two rows of the same module, with the monic gcd and zero in column `j`."""
        if len(owner[j]) == 1 or len(row[j]) > len(owner[j]) or not row[j] % owner[j]:
            self.lower(row, owner, j)
        if j not in row:
            self.weigh(row, ahead)
            return owner, row
        # The multipliers are as long as the resultant, which FLINT finds one prime at a time.
        p, q = owner.pop(j), row.pop(j)
        (m, of_owner), (n, of_row) = self.field.size(p), self.field.size(q)
        words = ((m - 1) * (of_row - 1) + (n - 1) * (of_owner - 1)) + (m + n) / 16
        each = cost_of(m + n, of_owner + of_row) * 4 * (len(row) + 1)
        self.spend(3 * (m + n) * words * (words + m) + each, ahead)
        divisor, a, b = p.xgcd(q)
        if len(divisor) > 1:
            p, q = p // divisor, q // divisor
        first = self.add(self.add({j: divisor}, a, owner), b, row)
        return first, self.add(self.add({}, -q, owner), p, row)

    def reduce_above(self, owners: dict[int, _Sparse]) -> None:
        """From the top, with rows as they stand: they are sparser than once reduced."""
        pivots = [(j, len(owners[j][j])) for j in sorted(owners)]
        for place, (i, _) in enumerate(pivots, 1):
            row = owners[i]
            for j, length in pivots[place:]:
                if j in row and len(row[j]) >= length:
                    self.lower(row, owners[j], j)
            self.weigh(row, (len(pivots) - place) / 3)

    def weigh(self, row: _Sparse, ahead: float) -> None:
        if self.operations * len(row) > _UNWEIGHED:
            self.settle(list(row.values()), ahead)
