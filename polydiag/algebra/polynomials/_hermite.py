"""The Hermite form of lists of rows; entries past `columns` ride along.

Rows enter one at a time, and the part done so far is kept fully reduced (Kannan and Bachem, 1979).
Each intermediate is then itself a Hermite form, whose size is bounded by minors. Clearing one
column at a time by Euclid's algorithm, as textbooks do, lets degrees double at every column.
"""

from polydiag._support.progress import progress
from polydiag.algebra.polynomials._fields import Field, Row
from polydiag.algebra.polynomials._reduction import reduce_rows
from polydiag.algebra.polynomials._rows import divided, minus_multiple


def hermite_rows(rows: list[Row], columns: int, field: Field) -> tuple[list[Row], list[Row]]:
    """Rows in Hermite form, and the rows that became zero."""
    independent, spent = reduce_rows(rows, columns, field)
    owners: dict[int, Row] = {}
    with progress("Hermite form", len(independent)) as advance:
        for row in independent:
            while (j := next(j for j, entry in enumerate(row) if entry)) in owners:
                owners[j], row = _eliminate(owners[j], row, j)
            owners[j] = divided(row, row[j].leading_coefficient(), field)
            _reduce_above(owners)
            advance()
    return [owners[j] for j in sorted(owners)], spent


def _eliminate(owner: Row, row: Row, j: int) -> tuple[Row, Row]:
    """Two rows of the same module, with the monic gcd and zero in column `j`."""
    row = minus_multiple(row, row[j] // owner[j], owner)
    if not row[j]:
        return owner, row
    divisor, a, b = owner[j].xgcd(row[j])
    c, d = row[j] // divisor, owner[j] // divisor
    pairs = list(zip(owner, row, strict=True))
    return [a * x + b * y for x, y in pairs], [d * y - c * x for x, y in pairs]


def _reduce_above(owners: dict[int, Row]) -> None:
    order = sorted(owners)
    for place in reversed(range(len(order))):
        row = owners[order[place]]
        for j in order[place + 1 :]:
            row = minus_multiple(row, row[j] // owners[j][j], owners[j])
        owners[order[place]] = row
