"""The determinant over any integral domain, with exact divisions only (Bareiss's elimination).

    a'[i, j] = (a[k, k] a[i, j] - a[i, k] a[k, j]) / (the pivot before),

so that every intermediate is itself a minor.
"""

from collections.abc import Callable
from typing import Any


def bareiss(
    rows: list[list[Any]], one: Any, times: Callable[[Any, Any], Any], size: Callable[[Any], Any]
) -> Any:
    """`times` multiplies and may refuse to. Pivots are the nonzero entries of least `size`."""
    previous, sign = one, 1
    while rows:
        filled = [i for i, row in enumerate(rows) if row[0]]
        if not filled:
            return rows[0][0]
        first = min(filled, key=lambda i: size(rows[i][0]))
        (head, *top), sign = rows[first], sign * (-1) ** first
        rows = [
            [(times(head, a) - times(x, b)) // previous for a, b in zip(row, top, strict=True)]
            for x, *row in rows[:first] + rows[first + 1 :]
        ]
        previous = head
    return previous * sign
