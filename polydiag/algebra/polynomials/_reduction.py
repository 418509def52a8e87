"""Row reduction and the Popov form of lists of rows.

Only the first `columns` entries of a row steer the work. Any others ride along, which is how the
unimodular transform is recorded.

Row reduction follows Wolovich: one constant echelon form of the leading coefficients lowers every
dependent row at once, and FLINT computes it. Rows are then made primitive, which keeps the
coefficients near the size of minors. Pivots are separated as by Mulders and Storjohann (2003).
"""

from typing import Literal

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.progress import progress
from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field, Row, others
from polydiag.algebra.polynomials._rows import (
    RowWork,
    degree_of,
    divided,
    leading_matrix,
    minus_multiple,
    primitive,
)

Pivot = Literal["first", "last"]


def check_pivot(pivot: str) -> None:
    if pivot not in ("first", "last"):
        raise PolydiagError(f"pivot must be 'first' or 'last', not {pivot!r}.")


def reduce_rows(rows: list[Row], columns: int, field: Field) -> tuple[list[Row], list[Row]]:
    """Row-reduced rows by ascending degree, and the rows that became zero."""
    live: list[Row] = list(rows)
    spent: list[Row] = []
    work = RowWork("Row reduction", field)
    with progress("Reducing rows") as advance:
        while True:
            spent += [row for row in live if not any(row[:columns])]
            live = [row for row in live if any(row[:columns])]
            live.sort(key=lambda row: degree_of(row[:columns]))
            leading = leading_matrix(live, columns, field)
            work.spend(_echelon_cost(leading))
            weights, kept = field.echelon(leading.T)
            if len(kept) == len(live):
                return live, spent
            degrees = [degree_of(row[:columns]) for row in live]
            for i in others(kept, len(live)):
                row = live[i]
                for k, weight in zip(kept, weights[:, i], strict=True):
                    if weight:
                        factor = field.poly([weight]).left_shift(degrees[i] - degrees[k])
                        row = minus_multiple(row, factor, live[k])
                        work.operations += 1
                # Dividing by a polynomial in parameters would add a needless condition.
                live[i] = primitive(row, field) if field is RATIONALS else row
                work.settle(live[i], 2 * sum(degrees))  # the coefficients will grow
            advance()


def _echelon_cost(matrix: Constant) -> float:
    """Reading it, and p-adic lifting for as many rows as must depend on the others."""
    rank, spare = min(matrix.shape), max(len(matrix) - matrix.shape[1], 0)
    return 3e4 + 600 * matrix.size + (spare and rank * spare * np.count_nonzero(matrix) / 4)


def pivot_of(row: Row, pivot: Pivot) -> int:
    """The first or last column in which a nonzero row attains its degree."""
    degrees = [entry.degree() for entry in row]
    top = max(degrees)
    return degrees.index(top) if pivot == "first" else len(row) - 1 - degrees[::-1].index(top)


def popov_rows(
    rows: list[Row], columns: int, field: Field, pivot: Pivot
) -> tuple[list[Row], list[Row]]:
    """Rows in Popov form by ascending degree and pivot, and the rows that became zero."""
    reduced, spent = reduce_rows(rows, columns, field)
    owners: dict[int, Row] = {}
    work = RowWork("The Popov form", field)
    for row in reduced:  # by ascending degree, so an owner's degree is never the higher
        while (j := pivot_of(row[:columns], pivot)) in owners:
            row = work.lowered(row, owners[j], j)
        owners[j] = divided(row, row[j].leading_coefficient(), field)
        work.settle(owners[j], len(reduced) - len(owners))
    order = sorted(owners, key=lambda j: (owners[j][j].degree(), j))
    for place, i in enumerate(order, 1):
        owners[i] = remainder(owners[i], {j: row for j, row in owners.items() if j != i}, work)
        work.settle(owners[i], (len(order) - place) / 2)
    return [owners[j] for j in order], spent


def remainder(row: Row, owners: dict[int, Row], work: RowWork) -> Row:
    """`row` less multiples of rows, keyed by their pivots, until it is below every pivot."""
    while owners:
        excess, j = max((row[j].degree() - owner[j].degree(), j) for j, owner in owners.items())
        if excess < 0:
            break
        row = work.lowered(row, owners[j], j)
    return row


def in_popov_form(rows: list[Row], pivot: Pivot) -> bool:
    if not all(map(any, rows)):
        return False
    places = [(degree_of(row), pivot_of(row, pivot)) for row in rows]
    return places == sorted(places) and all(
        rows[i][j].leading_coefficient() == 1
        and all(row[j].degree() < degree for k, row in enumerate(rows) if k != i)
        for i, (degree, j) in enumerate(places)
    )
