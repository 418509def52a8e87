"""A text log as blocks of whole lines, in UTF-8 whatever it was saved as."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import IO

import numpy as np

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError
from polydiag.files._text import from_code_page, marked_encoding, warn_of_code_page
from polydiag.files.logs.tables import option

BLOCK_BYTES, _GROWTH = 2**21, 4
MAX_LINE_BYTES = 2**23
_SCANNED = 2**18
_NEWLINE, _RETURN = b"\n\r"
_QUOTED_LINES = 50  # how many lines a quoted cell may span at the end of a block


@dataclass(frozen=True)
class Block:
    """`raw` may still have a return before a newline, which the quick reader passes over."""

    raw: bytes
    first_line: int
    unfinished: bool = False  # the file ends here, and its last line end had to be added

    @cached_property
    def data(self) -> bytes:
        return self.raw.replace(b"\r", b"") if b"\r" in self.raw else self.raw

    @cached_property
    def lines(self) -> int:
        return sum(int(np.count_nonzero(part[:_SCANNED] == _NEWLINE)) for part in _parts(self.raw))


def _parts(data: bytes) -> Iterator[np.ndarray]:
    """Stretches that overlap by a byte. What numpy makes of one needs no fresh page of memory."""
    codes = np.frombuffer(data, np.uint8)
    return (codes[k : k + _SCANNED + 1] for k in range(0, len(codes), _SCANNED))


def blocks(stream: IO[bytes], path: PathLike, encoding: str | None, kept: bool) -> Iterator[Block]:
    """Where the whole log is `kept`, later blocks are larger, since each costs pandas some work."""
    line, warned = 1, False
    for data in _whole_lines(_without_lone_returns(_transcoded(stream, encoding, kept))):
        if b"\0" in data:
            where = line + data.count(b"\n", 0, data.index(b"\0"))
            raise PolydiagError(
                f"line {where} holds zero bytes, so the file is damaged or is not text. Save the "
                f"log as CSV, Parquet, xlsx or .mat, or give {option('encoding')}."
            )
        if not data.isascii():
            try:
                data.decode()
            except UnicodeDecodeError as error:
                offset = data.count(b"\n", 0, error.start)
                data = from_code_page(data).encode()
                if not warned:
                    warn_of_code_page(path, line + offset, data.split(b"\n")[offset].decode())
                warned = True
        unfinished = not data.endswith(b"\n")
        yield (block := Block(data + b"\n" if unfinished else data, line, unfinished))
        line += block.lines


def _read(stream: IO[bytes], growing: bool) -> bytes:
    """From a plain file, up to a line end, so that no block need be cut and joined."""
    size = BLOCK_BYTES
    if isinstance(stream, io.BufferedReader) and stream.seekable():
        start = stream.tell()
        size = min(max(size, growing * start // 2), _GROWTH * size)
        stream.seek(start + size)
        size += len(stream.readline(BLOCK_BYTES))
        stream.seek(start)
    return stream.read(size)


def _transcoded(stream: IO[bytes], encoding: str | None, growing: bool) -> Iterator[bytes]:
    data = _read(stream, growing)
    stated = encoding or marked_encoding(data)
    decoder = codecs.getincrementaldecoder(stated)() if stated else None
    line = 1
    while data:
        following = _read(stream, growing)
        if decoder is not None:
            try:
                data = decoder.decode(data, final=not following).encode()
            except UnicodeError as error:
                line += data.count(b"\n", 0, getattr(error, "start", 0))
                raise PolydiagError(
                    f"line {line} is not {stated} text. Name the right {option('encoding')}."
                ) from None
            if line == 1:
                data = data.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)
            line += data.count(b"\n")
        yield data if following else data.rstrip(b"\x1a")  # the end-of-file mark of DOS
        data = following


def _without_lone_returns(pieces: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for piece in pieces:
        data = piece.removeprefix(b"\n") if after_return else piece
        after_return = piece.endswith(b"\r")
        lone = (((part[:-1] == _RETURN) > (part[1:] == _NEWLINE)).any() for part in _parts(data))
        if after_return or (b"\r" in data and any(lone)):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield data


def _whole_lines(pieces: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for piece, following in pairwise(chain(pieces, [None])):
        assert piece is not None
        if following is None:
            if data := rest + piece:
                yield data
            return
        if b'"' in rest or b'"' in piece:
            rest, piece = b"", rest + piece
        if cut := _end_of_last_record(piece):
            yield b"".join([rest, memoryview(piece)[:cut]]) if rest else piece[:cut]
            rest = b""
        rest += piece[cut:]
        if len(rest) > MAX_LINE_BYTES:
            raise PolydiagError(
                f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MB. "
                "A log has a line for each sample."
            )


def _end_of_last_record(data: bytes) -> int:
    """The last line end outside quotes. A quote that never closes is the parser's to report."""
    last = cut = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    for _ in range(_QUOTED_LINES):
        if quotes % 2 == 0:
            return cut or last
        earlier = data.rfind(b"\n", 0, cut - 1) + 1
        quotes, cut = quotes - data.count(b'"', earlier, cut), earlier
    return last
