"""Bytes to text: the one place that decides a file's encoding."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError, suggest, warn

_CODE_PAGE = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Start every refusal inside with the file's name, and turn system errors into refusals."""
    if not isinstance(path, str | os.PathLike):
        raise PolydiagError(f"Give the path of a file, not a {type(path).__name__}.")
    try:
        if os.path.isdir(path):
            raise PolydiagError("this is a folder. Name a file.")
        yield
    except PolydiagError as error:
        raise PolydiagError(f"{path}: {error}") from error.__cause__
    except FileNotFoundError:
        raise PolydiagError(f"{path}: there is no such file. {_nearby(Path(path))}") from None
    except OSError as error:
        raise PolydiagError(f"{path}: cannot read it: {error.strerror or error}.") from None


def _nearby(path: Path) -> str:
    try:
        return suggest(path.name, os.listdir(path.parent)[:2000], otherwise="Check the path.")
    except OSError:
        return "Check its folder."


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:4096:2], head[1:4096:2]
    if odd.count(0) > 0.6 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.6 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    return None


def known_encoding(name: str) -> str:
    """The standard spelling of a text encoding's name."""
    try:
        b"    ".decode(name, "ignore")
        return codecs.lookup(name).name
    except (LookupError, TypeError, ValueError):
        raise PolydiagError(
            f"encoding={name!r} is not a text encoding. Try 'utf-8', 'utf-16' or 'cp1252'."
        ) from None


def from_code_page(data: bytes) -> str:
    """Take what is not UTF-8 as Windows-1252, since two programs may have written one file."""
    return data.decode("utf-8", "surrogateescape").translate(_CODE_PAGE)


def warn_of_code_page(path: PathLike, line: int, text: str) -> None:
    """Code pages cannot be told apart, so show the user what the assumed one makes of a line."""
    warn(
        f"{path}: line {line} is not UTF-8 and was read as Windows-1252: {text.strip()!r:.120}. "
        "If those letters are wrong, name the code page with the option encoding."
    )


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> str:
    """A whole file as text with Unix line ends."""
    stated = marked_encoding(data) if encoding is None else known_encoding(encoding)
    try:
        text = data.decode(stated or "utf-8")
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if stated or b"\0" in data:
            raise PolydiagError(
                f"line {line} is not {stated or 'UTF-8'} text. Save the file as UTF-8."
            ) from None
        text = from_code_page(data)
        warn_of_code_page(path, line, text.split("\n")[line - 1])
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
