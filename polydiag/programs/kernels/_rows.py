"""A matrix that is stored without its zeros."""

from typing import Any

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag.programs.kernels._declaration import Kernel, constant, indices, scratch, size

_INDEX_COST = 0.3  # of a column's number, beside an entry


class Rows(Kernel):
    """Row i is entry[start[i]:start[i + 1]]: at `column` if it is `scattered`, else from 0 on."""

    width: int = size()
    scattered: int = size()
    entries: int = size()
    starts: int = size()
    entry: Floats = constant("entries")
    column: Indices = indices("entries", below="width")
    start: Indices = indices("starts", below="entries")
    vector: Floats = scratch("width")

    def row_product(self, row: int) -> float:
        """A row of the matrix times the vector. Its zeros are not stored."""
        total = 0.0
        first = self.start[row]
        for at in range(first, self.start[row + 1]):
            j = self.column[at] if self.scattered == 1 else at - first
            total += self.entry[at] * self.vector[j]
        return total


def packed(matrix: Floats) -> dict[str, Any]:
    """The values of `Rows`, in whichever layout is smaller."""
    needed = matrix != 0
    leading = np.logical_or.accumulate(needed[:, ::-1], axis=1)[:, ::-1]
    scattered = needed.sum() * (1 + _INDEX_COST) < leading.sum()
    kept = needed if scattered else leading
    return {
        "width": matrix.shape[1],
        "scattered": scattered,
        "entry": matrix[kept],
        "column": np.nonzero(kept)[1],
        "start": np.r_[0, kept.sum(axis=1).cumsum()],
    }
