"""Telling a log's format from its first bytes, and handing it to that format's reader.

A new format is a file in this folder and a line in `_FORMATS`. Its reader takes the open file and
the options, and hands what it finds to one of three: `Table` for cells of text, `typed_pieces` for
columns of equal length, or `channel_pieces` for signals that each have their own times.
"""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from polydiag._support.errors import PolydiagError
from polydiag.files._binary import parsing
from polydiag.files._hdf5 import is_hdf5
from polydiag.files.logs.formats._arrays import matlab_pieces, npz_pieces
from polydiag.files.logs.formats._mdf import mdf_pieces
from polydiag.files.logs.formats._parquet import parquet_pieces
from polydiag.files.logs.formats._tdms import tdms_pieces
from polydiag.files.logs.formats._text_blocks import Block, blocks
from polydiag.files.logs.formats._ulog import ulog_pieces
from polydiag.files.logs.formats.text import is_lvm, lvm_pieces, text_pieces
from polydiag.files.logs.formats.workbooks import xls_pieces, xlsx_pieces
from polydiag.files.logs.tables import LogOptions, Piece, option

_TIME = ("time", "time_unit")
_TABLE = (*_TIME, "names", "long")
_CELLS = (*_TABLE, "header_line", "data_line", "transpose")
_ARRAYS = (*_TABLE, "transpose", "variable")


class Start(NamedTuple):
    """What a format is told by. `members` are those of a zip archive."""

    head: bytes
    suffix: str
    members: list[str]


class Format(NamedTuple):
    """`options` are those that it takes, among the ones that some format does not."""

    name: str
    matches: Callable[[Start], Any]
    read: Callable[[Any, LogOptions], Iterator[Piece]]
    options: tuple[str, ...] = ()


def _marked(*marks: bytes) -> Callable[[Start], bool]:
    """Text may start with the same letters, but has no zero bytes."""
    return lambda start: start.head.startswith(marks) and b"\0" in start.head


def _is_xlsx(start: Start) -> bool:
    return any(name.startswith("xl/") for name in start.members)


def _is_npz(start: Start) -> bool:
    return bool(start.members) and all(name.endswith(".npy") for name in start.members)


def _is_matlab(start: Start) -> bool:
    marked = start.head[126:128] in (b"IM", b"MI") and b"\0" in start.head
    return marked or start.suffix == ".mat" or start.head[20:27] == b"Aclass\0"


def _text(stream: io.BufferedReader, options: LogOptions) -> Iterator[Piece]:
    text: Any = gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream
    try:
        rest = blocks(text, stream.name, options.encoding, options.kept_bytes > 0)
        first = next(rest, Block(b"", 1))
        read = lvm_pieces if is_lvm(first, options) else text_pieces
        yield from read(chain([first], rest), options)
    except (EOFError, zlib.error) as error:
        raise PolydiagError(f"the gzip file is damaged ({error}). Copy it again.") from None


_FORMATS = (
    Format("Parquet", _marked(b"PAR1"), parquet_pieces, _TABLE),
    Format("xlsx", _is_xlsx, xlsx_pieces, (*_CELLS, "sheet")),
    Format("xls", _marked(b"\xd0\xcf\x11\xe0"), xls_pieces, (*_CELLS, "sheet")),
    Format("npz", _is_npz, npz_pieces, _ARRAYS),
    Format("MDF", _marked(b"MDF     ", b"UnFinMF "), mdf_pieces),
    Format("TDMS", _marked(b"TDSm"), tdms_pieces, _TIME),
    Format("ULog", _marked(b"ULog\x01\x12\x35"), ulog_pieces),
    Format("MATLAB", _is_matlab, matlab_pieces, _ARRAYS),
    Format("HDF5", lambda start: is_hdf5(start.head), matlab_pieces, _ARRAYS),
    Format("text", lambda start: not start.members, _text, (*_CELLS, "encoding", "separator")),
)


def pieces(stream: io.BufferedReader, options: LogOptions) -> Iterator[Piece]:
    start = Start(stream.peek(1024)[:1024], Path(stream.name).suffix.lower(), [])
    if start.head.startswith(b"PK\x03\x04"):
        with parsing("xlsx or .npz"), zipfile.ZipFile(stream) as archive:
            start.members.extend(archive.namelist())
    found = next((entry for entry in _FORMATS if entry.matches(start)), None)
    if found is None:
        raise PolydiagError("this is a zip archive, but not xlsx. Unpack it, or save it as CSV.")
    for key in (key for entry in _FORMATS for key in entry.options if key not in found.options):
        if getattr(options, key) not in (None, False):
            raise PolydiagError(
                f"{option(key)} has no meaning for a {found.name} file. Leave it out."
            )
    return found.read(stream, options)


def share_read(stream: io.BufferedReader) -> float:
    """How far through the file its reader is, from 0 to 1."""
    size = os.fstat(stream.fileno()).st_size
    return min(stream.tell() / size, 1.0) if size and stream.seekable() else 0.0
