"""Telling a log's format from its first bytes, and handing it to that format's reader."""

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError
from polydiag.files._arrays import parsing, read_mat, read_npz
from polydiag.files.logs.formats._binary import array_pieces, parquet_pieces
from polydiag.files.logs.formats._text import text_pieces
from polydiag.files.logs.formats._text_blocks import blocks
from polydiag.files.logs.formats._workbook import workbook_pieces
from polydiag.files.logs.tables import LogOptions, Piece, option

_TEXT_ONLY = ("encoding", "separator")
_OPTIONS_OF_OTHERS = {
    "text": ("sheet", "variable"),
    "xlsx": (*_TEXT_ONLY, "variable"),
    "Parquet": (*_TEXT_ONLY, "header_line", "data_line", "transpose", "sheet", "variable"),
    "MATLAB": (*_TEXT_ONLY, "header_line", "data_line", "sheet"),
    "npz": (*_TEXT_ONLY, "header_line", "data_line", "sheet"),
}


def pieces(stream: io.BufferedReader, path: PathLike, options: LogOptions) -> Iterator[Piece]:
    kind = _format(stream, path)
    for key in _OPTIONS_OF_OTHERS[kind]:
        if getattr(options, key) not in (None, False):
            raise PolydiagError(f"{option(key)} has no meaning for a {kind} file. Leave it out.")
    if kind == "Parquet":
        yield from parquet_pieces(stream, options)
    elif kind == "xlsx":
        yield from workbook_pieces(stream, options)
    elif kind != "text":
        yield from array_pieces((read_npz if kind == "npz" else read_mat)(stream), options)
    else:
        text: Any = gzip.GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream
        try:
            yield from text_pieces(blocks(text, path, options.encoding), options)
        except (EOFError, zlib.error) as error:
            raise PolydiagError(f"the gzip file is damaged ({error}). Copy it again.") from None


def share_read(stream: io.BufferedReader) -> float:
    """How far through the file its reader is, from 0 to 1."""
    size = os.fstat(stream.fileno()).st_size
    return min(stream.tell() / size, 1.0) if size and stream.seekable() else 0.0


def _format(stream: io.BufferedReader, path: PathLike) -> str:
    head = stream.peek(128)[:128]
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise PolydiagError(
            "this is an old .xls or a password-protected workbook. Save it as plain .xlsx or CSV."
        )
    if head.startswith(b"PAR1") and not head[4:5].isalnum() and b"\0" in head:
        return "Parquet"
    if head.startswith(b"PK\x03\x04"):
        with parsing("xlsx or .npz"), zipfile.ZipFile(stream) as archive:
            names = archive.namelist()
        if any(name.startswith("xl/") for name in names):
            return "xlsx"
        if all(name.endswith(".npy") for name in names):
            return "npz"
        raise PolydiagError("this is a zip archive, but not xlsx. Unpack it, or save it as CSV.")
    if Path(path).suffix.lower() == ".mat" or (head[126:] in (b"IM", b"MI") and b"\0" in head):
        return "MATLAB"
    return "text"
