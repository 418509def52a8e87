"""Delimited text logs: find the separator, then read block by block."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from polydiag._support.errors import PolydiagError, warn
from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.formats.text._clean import clean_pieces
from polydiag.files.logs.formats.text._surroundings import preamble_lines, quoted_whole, unquoted
from polydiag.files.logs.tables import (
    HEAD_ROWS,
    SPACED_STAMP,
    VALUES,
    LogOptions,
    Piece,
    Row,
    Table,
    Words,
    cell_kind,
    filled_width,
    find_header,
    missing_words,
    option,
)

MAX_TRANSPOSED_BYTES = 64 * 2**20
_HEAD_BYTES = 2**18
_NAMED = 1.4  # the bonus for a separator under which the names fit the columns
_WORD = re.compile(r'"[^"]*"|\S+')
_WORD_OR_STAMP = re.compile(rf'"[^"]*"|{SPACED_STAMP}(?<=\S)(?!\S)|\S+(?: [AP]M\b)?')
_SPACED_NAME = re.compile(r"\S+(?: \S+)*")
_NAME_WITH_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])])?")
_SEPARATOR_LINE = re.compile(rb'"?sep=(.)"?\n', re.I)


@dataclass(frozen=True)
class Dialect:
    """`stamps` says that, between spaces, a date and its time of day are one cell."""

    separator: str
    stamps: bool = False

    def rows(self, block: Block) -> Iterator[Row]:
        """The block's rows, but for those with nothing in them."""
        text = block.data.decode()
        if self.separator == " ":
            rows: Iterable[tuple[int, list[str]]] = enumerate(
                map(self._words, text.split("\n")), block.first_line
            )
        elif '"' in text:
            rows = self._quoted_rows(text, block.first_line)
        else:
            split = (line.split(self.separator) for line in text.split("\n"))
            rows = enumerate(split, block.first_line)
        return (Row(line, cells) for line, cells in rows if any(map(str.strip, cells)))

    def _words(self, line: str) -> Words:
        if not self.stamps and '"' not in line:
            return Words(line.split())
        pattern = _WORD_OR_STAMP if self.stamps else _WORD
        return Words(word[0].strip('"') for word in pattern.finditer(line))

    def _quoted_rows(self, text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(io.StringIO(text), delimiter=self.separator, skipinitialspace=True)
        line, width = first_line, 2
        with suppress(csv.Error):
            for cells in reader:
                following = first_line + reader.line_num
                if following > line + 1 and self._swallowed_rows(cells, width):
                    break
                yield line, cells
                line, width = following, max(len(cells), 2)
            else:
                return
        raise PolydiagError(f"line {line} opens a quote that it does not close. Correct it.")

    def _swallowed_rows(self, cells: Sequence[str], width: int) -> bool:
        inner = (line for cell in cells for line in cell.split("\n")[1:])
        return any(line.count(self.separator) >= width - 1 for line in inner)


_DIALECTS = (*map(Dialect, "\t;,| "), Dialect(" ", stamps=True))


def text_pieces(blocks: Iterator[Block], options: LogOptions) -> Iterator[Piece]:
    first = next(blocks, Block(b"", 1))
    separator = options.separator
    if stated := _SEPARATOR_LINE.match(first.data):  # a line that some programs write for Excel
        separator, first = separator or stated[1].decode(), Block(first.data[stated.end() :], 2)
    if quoted_whole(first):
        first, blocks = unquoted(first), map(unquoted, blocks)
    first = _from_table_on(first, separator, options)
    sample = _head(first, options)
    dialect = _choose_dialect(sample, separator, options)
    if options.transpose:
        yield from _transposed(chain([first], blocks), dialect, options)
        return
    table = Table(_head_rows(sample, dialect, options), options, separator=dialect.separator)
    split = clean_pieces(chain([first], blocks), dialect.separator, table, options.kept_bytes)
    for block, piece, last in split:
        piece = piece or table.read(list(dialect.rows(block)), last=last)
        if piece is not None:
            yield piece


def _from_table_on(block: Block, separator: str | None, options: LogOptions) -> Block:
    """Pass over a long preamble, if a table with names starts below it."""
    placed = options.header_line is not None or options.data_line or options.transpose
    count, numbers = (0, False) if placed else preamble_lines(block)
    if not count:
        return block
    rest = Block(block.data.split(b"\n", count)[-1], block.first_line + count)
    sample = _head(rest, options)
    header = find_header(
        _head_rows(sample, _choose_dialect(sample, separator, options), options), options
    )
    if header is None or header.names is None:
        return block
    if numbers:
        warn(
            f"The table was taken to start at line {header.line}, though there are rows of numbers "
            f"above. If those are the samples, save them as a log of their own."
        )
    return rest


def _head(block: Block, options: LogOptions) -> Block:
    skipped = options.data_line or options.header_line or 0
    lines = list(islice(io.BytesIO(block.data), min(skipped, len(block.data)) + HEAD_ROWS))
    sizes = np.cumsum([len(line) for line in lines])
    count = max(skipped + 60, int(np.searchsorted(sizes, _HEAD_BYTES)))
    while count < len(lines) and b"".join(lines[:count]).count(b'"') % 2 and count % 50:
        count += 1
    return Block(b"".join(lines[:count]) or b"\n", block.first_line)


def _head_rows(sample: Block, dialect: Dialect, options: LogOptions) -> list[Row]:
    rows = list(dialect.rows(sample))
    if dialect.separator == " " and rows:
        lines, width = sample.data.decode().split("\n"), len(rows[-1].cells)
        missing = missing_words(options)
        for position, (line, cells) in enumerate(rows):
            if len(cells) > width and cell_kind(cells[-1], missing) == "text":
                names = _names_with_spaces(lines[line - sample.first_line], width)
                rows[position] = Row(line, names or cells)
    return rows


def _names_with_spaces(line: str, width: int) -> list[str] | None:
    """Over aligned columns, names may hold single spaces, or be followed by a [unit]."""
    for pattern in (_SPACED_NAME, _NAME_WITH_UNIT):
        if len(names := pattern.findall(line.lstrip("#% "))) == width > 1:
            return names
    return None


def _choose_dialect(sample: Block, separator: str | None, options: LogOptions) -> Dialect:
    if separator not in (None, " "):
        return Dialect(str(separator))
    present = [d for d in _DIALECTS if d.separator.encode() in sample.data or d == Dialect(" ")]
    if b":" not in sample.data:
        present = [dialect for dialect in present if not dialect.stamps]
    candidates = [dialect for dialect in present if separator in (None, dialect.separator)]
    merits = {}
    for dialect in candidates:
        merits[dialect] = _plausibility(sample, dialect, options)
        if merits[dialect] == _NAMED:  # as high as it goes
            break
    best = max(merits, key=merits.__getitem__)
    if best.separator == " " and separator is None and _is_one_column(sample, best):
        return Dialect(";")  # so that a name or a value may hold spaces and commas
    return best


def _is_one_column(sample: Block, dialect: Dialect) -> bool:
    rows = list(dialect.rows(sample))
    return b";" not in sample.data and all(len(row.cells) == 1 for row in rows[1:] or rows)


def _plausibility(sample: Block, dialect: Dialect, options: LogOptions) -> float:
    """The share of cells that read as values, with a bonus where the names fit the columns."""
    missing = missing_words(options)
    try:
        rows = _head_rows(sample, dialect, options)
        kinds = [cell_kind(cell, missing) for row in rows[-8:] for cell in row.cells[:50]]
        values = sum(kind in VALUES for kind in kinds)
        header = find_header(rows, options) if values and not options.transpose else None
    except PolydiagError:
        return 0.01  # let the reader report the open quote, unless another separator does better
    if header is not None:
        body = [row for row in rows[-8:] if row.line >= header.data_line] or rows[-8:]
        kinds = [cell_kind(cell, missing) for row in body for cell in row.cells[:50]]
        values = sum(kind in VALUES for kind in kinds)
    share = values / max(1, values + kinds.count("text"))
    if header is None:
        return share
    if header.width == 1 and header.names and set(header.names[0]) & set("\t;,|"):
        return share / 4  # the whole header, unsplit
    named = len(options.names) == header.width if options.names else header.names is not None
    return share * (_NAMED if named else 1.0)


def _transposed(blocks: Iterator[Block], dialect: Dialect, options: LogOptions) -> Iterator[Piece]:
    rows: list[Row] = []
    size = 0
    for block in blocks:
        size += len(block.data)
        if size > MAX_TRANSPOSED_BYTES:
            raise PolydiagError(
                f"{option('transpose')} has a limit of {MAX_TRANSPOSED_BYTES // 2**20} MB. "
                "Save the log with a line for each sample."
            )
        rows.extend(dialect.rows(block))
    yield from transposed_pieces(rows, options, dialect.separator)


def transposed_pieces(rows: list[Row], options: LogOptions, separator: str) -> Iterator[Piece]:
    """A table with a row for each signal, whose name may stand first."""
    width = max((filled_width(row.cells) for row in rows), default=0)
    while len(rows) > 1 and filled_width(rows[0].cells) == 1 < width:  # titles
        rows = rows[1:]
    for row in rows:
        if len(row.cells) < width:
            raise PolydiagError(
                f"line {row.line} has {len(row.cells)} values where another has {width}. "
                "Every signal needs as many samples."
            )
    columns = islice(zip(*(row.cells for row in rows), strict=False), width)
    turned = [Row(k, list(cells)) for k, cells in enumerate(columns, 1) if filled_width(cells)]
    table = Table(turned[:HEAD_ROWS], options, separator=separator, place="position")
    if piece := table.read(turned, last=False):
        yield piece
