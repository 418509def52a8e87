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
from polydiag.files.logs.formats.text._cells import edges, split_lines
from polydiag.files.logs.tables import Coded, Column, Piece, Table

_SEPARATORS = frozenset("\t ,;|:!&/@^~=")  # any other might be taken for part of a number
_THREADS = min(os.cpu_count() or 1, 3)


class _Layout(NamedTuple):
    """What a table knows of its columns. It may learn more from any block."""

    separator: str
    marks: set[str]
    numeric: list[bool]
    data_line: int


class _Split(NamedTuple):
    """`texts` has every cell of a column of text, and those of a numeric one that are NaN here."""

    numbers: Floats
    texts: list[pa.Array | None]
    lines: Indices


def clean_pieces(
    blocks: Iterator[Block], separator: str, table: Table
) -> Iterator[tuple[Block, Piece | None, bool]]:
    """Each block, its samples if it is clean, and whether it is the last.

    The next few are split meanwhile, on other threads.
    """
    ahead: deque[tuple[Block, _Layout, Future[_Split | None]]] = deque()
    with ThreadPoolExecutor(_THREADS) as pool:
        while True:
            layout = _layout(table, separator)
            for block in islice(blocks, _THREADS + 1 - len(ahead)):
                ahead.append((block, layout, pool.submit(_split, block, layout)))
            if not ahead:
                return
            block, assumed, future = ahead.popleft()
            found = future.result() if assumed == layout else _split(block, layout)
            yield block, _piece(found, layout.numeric, table) if found else None, not ahead


def _layout(table: Table, separator: str) -> _Layout:
    numbers = {k: column for k, column in table.columns.items() if column.kind == "number"}
    plain = {
        k for k, column in numbers.items() if column.first_cell.lower() not in ("true", "false")
    }
    marks = {column.mark for column in numbers.values()} or {"."}
    return _Layout(separator, marks, [k in plain for k in range(table.width)], table.data_line)


def _split(block: Block, layout: _Layout) -> _Split | None:
    separator, marks, numeric, data_line = layout
    skipped = max(data_line - block.first_line, 0)
    if len(marks) != 1 or separator not in _SEPARATORS - marks or skipped >= block.lines:
        return None
    data = block.data.split(b"\n", skipped)[-1] if skipped else block.data
    if separator == " " and b'"' in data:
        return None
    lines = np.arange(block.first_line + skipped, block.first_line + block.lines)
    if not (found := split_lines(data, len(lines), separator, min(marks), numeric)):
        return None
    others = (places[np.isnan(numbers)] for numbers, places in zip(*found, strict=True))
    return _Split(found[0], [_texts(data, own) if len(own) else None for own in others], lines)


def _piece(split: _Split, numeric: list[bool], table: Table) -> Piece | None:
    cells: dict[int, Any] = dict(enumerate(split.numbers))
    for k, texts in enumerate(split.texts):
        if not numeric[k]:
            cells[k] = _stamps_or_words(texts, table.columns.get(k))
        elif texts is not None:
            words, codes = _coded(texts)
            if (others := table.columns[k].plain_or_missing(words)) is None:
                return None
            cells[k][np.isnan(cells[k])] = others[codes]
    return table.piece(cells, split.lines)


def _texts(data: bytes, places: Floats) -> pa.Array:
    """The block is an array of strings, of which every second is one of these cells."""
    buffers = [None, pa.py_buffer(edges(places)), pa.py_buffer(data)]
    every = pa.Array.from_buffers(pa.string(), 2 * len(places) - 1, buffers)
    return every.take(np.arange(0, len(every), 2))


def _coded(texts: pa.Array) -> Coded:
    coded = texts.dictionary_encode()
    words = [
        word.rstrip(" ")[1:-1].replace('""', '"') if word[:1] == '"' else word
        for word in coded.dictionary.to_pylist()
    ]
    return Coded(words, coded.indices.to_numpy())


def _stamps_or_words(texts: pa.Array, column: Column | None) -> Any:
    dated = column and column.kind in ("stamp", "date")
    if column and dated and (kind := column.timestamps.iso_type(column.first_cell)):
        with suppress(pa.ArrowInvalid):
            bare = compute.ascii_trim(texts, '"') if str(texts[0])[:1] == '"' else texts
            return bare.cast(kind).to_pandas().array
    return _coded(texts)
