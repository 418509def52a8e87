"""The quick way through a block in which every line is a clean sample: pandas' C parser.

It cannot name a line, and it pads short rows in silence. So at any doubt this gives up, and the
block is read row by row instead. Both ways round correctly and give the same values.
"""

import io
from typing import Any

import numpy as np
import pandas as pd

from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.tables import Piece, Table

_ROUNDS_CORRECTLY = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT = {} if _ROUNDS_CORRECTLY else {"float_precision": "round_trip"}
_USUAL_MISSING = ["", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_FORTRAN = bytes.maketrans(b"dD", b"ee")


def read_clean_block(block: Block, separator: str, table: Table) -> Piece | None:
    skipped = max(table.data_line - block.first_line, 0)
    numbers = [k for k, column in table.columns.items() if column.kind == "number"]
    marks = {table.columns[k].mark for k in numbers}
    if len(marks) != 1 or separator in marks or skipped >= block.lines:
        return None
    data, mark = block.data.split(b"\n", skipped)[-1] if skipped else block.data, marks.pop()
    if len(numbers) == table.width and (b"D" in data or b"d" in data):
        data = data.translate(_FORTRAN)
    frame = _parse(data, separator, mark, numbers, table.width)
    if frame is None or len(frame) != block.lines - skipped or frame.shape[1] < table.width:
        return None
    texts = {k: frame[k].tolist() for k in set(range(frame.shape[1])) - set(numbers)}
    values = {k: frame[k].to_numpy() for k in numbers}
    beyond = (texts[k] for k in texts if k >= table.width)
    if (
        np.logical_and.reduce([np.isnan(column) for column in values.values()]).any()
        or not all(isinstance(cell, str) for cells in texts.values() for cell in set(cells))
        or any(cell.strip() for cells in beyond for cell in set(cells))
        or _may_have_short_rows(frame, data, separator)
        or (mark == "," and _points_among_numbers(data, texts))
    ):
        return None
    first = block.first_line + skipped
    return table.piece({**texts, **values}, np.arange(first, first + len(frame)))


def _parse(data: bytes, separator: str, mark: str, numbers: list[int], width: int) -> Any:
    slots = max(width, data.count(separator.encode(), 0, data.find(b"\n")) + 1)
    try:
        return pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if separator == " " else separator,
            decimal=mark,
            header=None,
            dtype=dict.fromkeys(range(slots), object) | dict.fromkeys(numbers, float),
            keep_default_na=False,
            na_values=dict.fromkeys(numbers, _USUAL_MISSING),
            skipinitialspace=True,
            low_memory=False,
            engine="c",
            **_EXACT,
        )
    except (ValueError, TypeError, IndexError):
        return None


def _may_have_short_rows(frame: pd.DataFrame, data: bytes, separator: str) -> bool:
    last = frame[frame.shape[1] - 1].to_numpy()
    if not (np.isnan(last) if last.dtype == float else last == "").any():
        return False
    if separator == " " or b'"' in data:
        return True
    return data.count(separator.encode()) != len(frame) * (frame.shape[1] - 1)


def _points_among_numbers(data: bytes, texts: dict[int, list[str]]) -> bool:
    """Among decimal commas, 1.234 may mean a thousand and more."""
    in_text = sum("".join(cells).count(".") for cells in texts.values())
    return b"." in data and data.count(b".") != in_text
