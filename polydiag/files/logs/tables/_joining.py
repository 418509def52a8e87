"""The pieces of a log as one table, without a copy of what already lies end to end."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

_MOST_WASTE = 3  # the memory that a table may keep alive, over what it needs


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """The table may take over the memory of `frames`."""
    names, most = frames[0].columns, _MOST_WASTE * sum(frame.size for frame in frames)
    if names.empty:
        return pd.concat(frames, ignore_index=True)
    if (frames[0].dtypes == "float64").all() and (whole := _spanned(frames, most)) is not None:
        return pd.DataFrame(whole, columns=names, copy=False)
    parts = zip(*([column for _, column in frame.items()] for frame in frames), strict=True)
    table = pd.DataFrame(dict(enumerate(_column(own, most) for own in parts)), copy=False)
    table.columns = names
    return table


def _column(parts: Sequence[pd.Series], most: int) -> Any:
    """A column that starts empty has its type only once it fills."""
    kind = parts[-1].dtype
    if kind == "float64" and (whole := _spanned(parts, most)) is not None:
        return whole
    alike = [
        pd.Series(index=part.index, dtype=kind)
        if part.dtype != kind and part.isna().all()
        else part
        for part in parts
    ]
    return pd.concat(alike, ignore_index=True) if alike[1:] else alike[0].copy().array


def _spanned(parts: Iterable[Any], most: int) -> np.ndarray | None:
    """One view of them all, if each goes on where the last ends, in an array of numpy's own."""
    arrays = (part.to_numpy() for part in parts)
    first = next(arrays)
    owner, rows = first.base, len(first)
    if not (isinstance(owner, np.ndarray) and owner.flags.owndata and owner.flags.writeable):
        return None
    if owner.size > most or not owner.flags.forc or owner.dtype != float:
        return None
    for array in arrays:
        follows = array.ctypes.data == first.ctypes.data + rows * first.strides[0]
        if not (follows and array.base is owner and array.strides == first.strides):
            return None
        rows += len(array)
    offset = first.ctypes.data - owner.ctypes.data
    return np.ndarray((rows, *first.shape[1:]), float, owner, offset, first.strides)
