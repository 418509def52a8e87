"""The quick way through a block in which every line is a clean sample.

It cannot name a line. So at any doubt this gives up, and the block is read row by row instead.
Both ways round correctly and give the same values.
"""

import os
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import compute

from polydiag._support.arrays import Floats, Indices
from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.formats.text._cells import split_lines
from polydiag.files.logs.tables import Coded, Piece, Table

_SEPARATORS = frozenset("\t ,;|:!&/@^~=")  # any other might be taken for part of a number
_THREADS = min(os.cpu_count() or 1, 4)
_SPARE = 1.5  # later lines may be shorter, and memory that is never written costs nothing
_MOST_CELLS = 2**27  # set aside at once
_Split = dict[int, tuple[Indices, Any]]  # by column: the rows not yet read, and their cells


class _Layout(NamedTuple):
    """What a table knows of its columns. It may learn more from any block."""

    separator: str
    marks: set[str]
    numeric: list[bool]
    stamps: dict[int, pa.DataType | None]


class _Room:
    """The arrays that blocks are read into. They lie end to end, so that joining copies nothing."""

    def __init__(self, width: int, kept_bytes: int) -> None:
        self._free, self._bytes = np.empty((width, 0)), kept_bytes

    def take(self, lines: int, size: int) -> Floats:
        width, self._bytes = len(self._free), max(self._bytes - size, 0)
        if lines * width > size:  # too few bytes for so many cells, so the block is not clean
            return self._free[:, :0]
        if lines > self._free.shape[1]:
            further = int(_SPARE * lines * self._bytes / size)
            self._free = np.empty((width, lines + min(further, _MOST_CELLS // width)))
        taken, self._free = self._free[:, :lines], self._free[:, lines:]
        return taken


def clean_pieces(
    blocks: Iterator[Block], separator: str, table: Table, kept_bytes: int
) -> Iterator[tuple[Block, Piece | None, bool]]:
    """Each block, its samples if it is clean, and whether it is the last.

    The next few are split meanwhile, on other threads.
    """
    ahead: deque[tuple[Block, Floats, _Layout, Future[_Split | None]]] = deque()
    room = _Room(table.width, kept_bytes)
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            layout = _layout(table, separator)
            for block in islice(blocks, _THREADS + 1 - len(ahead)):
                count = block.lines - min(max(table.data_line - block.first_line, 0), block.lines)
                numbers = room.take(count, len(block.raw))
                ahead.append((block, numbers, layout, pool.submit(_split, block, numbers, layout)))
            if not ahead:
                return
            block, numbers, assumed, future = ahead.popleft()
            found = future.result()
            found = found if assumed == layout else _split(block, numbers, layout)
            piece = None if found is None else _piece(block, numbers, found, layout, table)
            yield block, piece, not ahead


def _layout(table: Table, separator: str) -> _Layout:
    numbers = {k: column for k, column in table.columns.items() if column.kind == "number"}
    plain = {
        k for k, column in numbers.items() if column.first_cell.lower() not in ("true", "false")
    }
    marks = {column.mark for column in numbers.values()} or {"."}
    stamps = {
        k: column.timestamps.iso_type(column.first_cell)
        for k, column in table.columns.items()
        if column.kind in ("stamp", "date")
    }
    return _Layout(separator, marks, [k in plain for k in range(table.width)], stamps)


def _split(block: Block, numbers: Floats, layout: _Layout) -> _Split | None:
    """Read the block's last lines, as many as `numbers` has room for."""
    separator, marks, numeric, stamps = layout
    if len(marks) != 1 or separator not in _SEPARATORS - marks or not numbers.size:
        return None
    skipped = block.lines - numbers.shape[1]
    data = block.raw.split(b"\n", skipped)[-1] if skipped else block.raw
    if separator == " " and b'"' in data:
        return None
    if (left := split_lines(data, separator, min(marks), numeric, numbers)) is None:
        return None
    return {
        k: (rows, _stamps_or_words(_texts(data, edges), stamps.get(k)))
        for k, (rows, edges) in left.items()
    }


def _piece(
    block: Block, numbers: Floats, split: _Split, layout: _Layout, table: Table
) -> Piece | None:
    cells: Any = numbers if all(layout.numeric) else list(numbers)
    for k, (rows, left) in split.items():
        if not layout.numeric[k]:
            cells[k] = left
        elif (others := table.columns[k].plain_or_missing(left.cells)) is not None:
            cells[k][rows] = others[left.codes]
        else:
            return None
    end = block.first_line + block.lines
    return table.piece(cells, np.arange(end - numbers.shape[1], end))


def _texts(data: bytes, edges: np.ndarray) -> pa.Array:
    """The block is an array of strings, of which every second is one of these cells."""
    buffers = [None, pa.py_buffer(edges), pa.py_buffer(data)]
    every = pa.Array.from_buffers(pa.string(), len(edges) - 1, buffers)
    return every.take(np.arange(0, len(every), 2))


def _coded(texts: pa.Array) -> Coded:
    coded = texts.dictionary_encode()
    words = [
        word.rstrip(" ")[1:-1].replace('""', '"') if word[:1] == '"' else word
        for word in coded.dictionary.to_pylist()
    ]
    return Coded(words, coded.indices.to_numpy())


def _stamps_or_words(texts: pa.Array, kind: pa.DataType | None) -> Any:
    if kind is not None:
        with suppress(pa.ArrowInvalid):
            bare = compute.ascii_trim(texts, '"') if str(texts[0])[:1] == '"' else texts
            return bare.cast(kind).to_pandas().array
    return _coded(texts)
