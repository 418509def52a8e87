"""What stands around a table and would hide it: a long preamble, or quotes round whole lines."""

import io
import re
from collections import Counter

from polydiag.files.logs.formats._text_blocks import Block

_QUOTED_LINE = re.compile(rb'^"((?:[^"\n]|"")*+)"[,;\t]*$', re.M)
_VALUE = re.compile(rb"[-+]?\.?\d")
_RUN = 10  # lines of one shape in a row make a table
_SHORT_PREAMBLE = 100  # lines; the header is searched for among so many as they are
_HEADER_LINES = 8


def _last_lines(block: Block) -> list[bytes]:
    return [line for line in block.data[-(2**15) :].split(b"\n")[1:] if line.strip()][-40:]


def quoted_whole(block: Block) -> bool:
    """Whether lines are single cells, as a spreadsheet saves a file that it could not split."""
    lines = _last_lines(block)
    inner = [found[1] for found in map(_QUOTED_LINE.fullmatch, lines) if found]
    if 2 * len(inner) <= len(lines):
        return False
    first = _QUOTED_LINE.search(block.data)
    named = first is not None and re.search(rb"[A-Za-z].*,", first[1])  # "1,5" is one number
    return any(
        all(line.count(mark) >= (1 if mark != b"," or named else 2) for line in inner)
        for mark in (b",", b";", b"\t")
    )


def unquoted(block: Block) -> Block:
    data = _QUOTED_LINE.sub(lambda found: found[1].replace(b'""', b'"'), block.data)
    return Block(data, block.first_line)


def _shape(line: bytes) -> tuple[int, bool]:
    """How many cells a line has, and whether it starts with a value."""
    mark = next((mark for mark in (b"\t", b";", b"|", b",") if mark in line), None)
    return len(line.split(mark)), bool(_VALUE.match(line.lstrip(b' \t,;|"')))


def preamble_lines(block: Block) -> tuple[int, bool]:
    """How many lines lie well above the table that the block ends in, or 0 if they are few.

    Also whether many of them start with a number, as samples would.
    """
    shapes = Counter(map(_shape, _last_lines(block)[-2 * _RUN :]))
    if not shapes:
        return 0, False
    usual, run, numbers = shapes.most_common(1)[0][0], 0, 0
    for count, line in enumerate(io.BytesIO(block.data), 1):
        if line.strip():
            shape = _shape(line)
            run, numbers = (run + 1, numbers) if shape == usual else (0, numbers + shape[1])
        if run == _RUN:
            start = count - _RUN - _HEADER_LINES
            return (start, numbers >= _RUN) if start > _SHORT_PREAMBLE else (0, False)
    return 0, False
