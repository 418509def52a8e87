"""The quick way through a block in which every line is a clean sample: pyarrow's reader.

It cannot name a line. So at any doubt this gives up, and the block is read row by row instead.
Both ways round correctly and give the same values.
"""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from polydiag._support.arrays import Indices
from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.tables import Coded, Column, Piece, Table

_USUAL_MISSING = ["", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_WORDS = pa.dictionary(pa.int32(), pa.string())
_THREADS = min(os.cpu_count() or 1, 4)


class _Layout(NamedTuple):
    """What a table knows of its columns. It may learn more from any block."""

    separator: str
    marks: set[str]
    types: list[pa.DataType]
    data_line: int


def clean_pieces(
    blocks: Iterator[Block], separator: str, table: Table
) -> Iterator[tuple[Block, Piece | None, bool]]:
    """Each block, its samples if it is clean, and whether it is the last.

    The next few are parsed meanwhile, on other threads.
    """
    ahead: deque[tuple[Block, _Layout, Future[Any]]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            layout = _layout(table, separator)
            for block in islice(blocks, _THREADS + 1 - len(ahead)):
                ahead.append((block, layout, pool.submit(_clean_cells, block, layout)))
            if not ahead:
                return
            block, assumed, future = ahead.popleft()
            found = future.result() if assumed == layout else _clean_cells(block, layout)
            yield block, table.piece(*found) if found else None, not ahead


def _layout(table: Table, separator: str) -> _Layout:
    columns = [table.columns.get(k) for k in range(table.width)]
    types = [_type(column) if column else _WORDS for column in columns]
    marks = {column.mark for column in table.columns.values() if column.kind == "number"}
    return _Layout(separator, marks or {"."}, types, table.data_line)


def _clean_cells(block: Block, layout: _Layout) -> tuple[dict[int, Any], Indices] | None:
    separator, marks, types, data_line = layout
    skipped, width = max(data_line - block.first_line, 0), len(types)
    if len(marks) != 1 or separator in marks or skipped >= block.lines:
        return None
    data = block.data.split(b"\n", skipped)[-1] if skipped else block.data
    if set(types) == {pa.float64()} and (b"D" in data or b"d" in data):
        data = data.translate(_FORTRAN)
    if b'"' in data and (separator == " " or b' "' in data):
        return None  # a quote after padding would be taken for part of the cell
    parsed = _parse(
        _single_spaced(data) if separator == " " else data, separator, min(marks), types
    )
    if parsed is None or len(parsed) != block.lines - skipped or parsed.shape[1] < width:
        return None
    if _may_have_blank_rows(parsed) or any(map(_is_filled, parsed.columns[width:])):
        return None
    if types[0] == _WORDS and _has_comments(parsed.column(0)):
        return None
    first = block.first_line + skipped
    return dict(enumerate(map(_cells, parsed.columns[:width]))), np.arange(
        first, first + len(parsed)
    )


def _type(column: Column) -> pa.DataType:
    if column.kind == "number" and column.first_cell.lower() not in ("true", "false"):
        return pa.float64()
    dated = column.kind in ("stamp", "date")
    return (dated and column.timestamps.iso_type(column.first_cell)) or _WORDS


def _single_spaced(data: bytes) -> bytes:
    """With one space between values and none around them, which is all that pyarrow splits."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    blank = codes <= ord(" ")
    extra = (codes == ord(" ")) & np.append(True, blank[:-1])
    codes = codes[~extra] if extra.any() else codes
    last = np.append((codes[:-1] == ord(" ")) & (codes[1:] == ord("\n")), False)
    return (codes[~last] if last.any() else codes).tobytes()


def _parse(data: bytes, separator: str, mark: str, types: list[pa.DataType]) -> Any:
    spare = data.count(separator.encode(), 0, data.find(b"\n")) + 1 - len(types)
    try:
        return csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(
                autogenerate_column_names=True, block_size=len(data) + 1, use_threads=False
            ),
            csv.ParseOptions(delimiter=separator, quote_char=b'"' in data and '"'),
            csv.ConvertOptions(
                column_types={f"f{k}": kind for k, kind in enumerate(types + [_WORDS] * spare)},
                null_values=_USUAL_MISSING,
                decimal_point=mark,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _words(column: Any) -> list[str]:
    return [word for chunk in column.chunks for word in chunk.dictionary.to_pylist()]


def _is_filled(column: Any) -> bool:
    return any(map(str.strip, _words(column)))


def _has_comments(column: Any) -> bool:
    return any(word.startswith(("#", "%")) for word in _words(column))


def _may_have_blank_rows(parsed: Any) -> bool:
    typed = [column for column in parsed.columns if column.type != _WORDS]
    if not typed:
        return not any(all(map(str.strip, _words(column))) for column in parsed.columns)
    if not all(column.null_count for column in typed):
        return False
    return bool(np.logical_and.reduce([column.is_null().to_numpy() for column in typed]).any())


def _cells(parsed: Any) -> Any:
    if parsed.type == pa.float64():
        return parsed.to_numpy()
    if parsed.type != _WORDS:
        return parsed.to_pandas().array
    words = parsed.combine_chunks()
    return Coded(words.dictionary.to_pylist(), words.indices.to_numpy())
