"""LabVIEW measurement files (.lvm): a header, then segments that may each have one of their own.

Sample k of a segment is at its X_Value, or without such a column at X0 + k Delta_X.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile, zip_longest

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, warn
from polydiag.files.logs.channels import (
    Channel,
    channel_pieces,
    chosen,
    distinct_names,
    require_room,
)
from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.tables import Column, LogOptions, Piece, Row, generated_name, grid_offsets

_MARK = b"LabVIEW Measurement"
_X = "X_Value"
_COMPARED = 100  # lines
_WORDS = ("nan", "inf")


@dataclass
class _Segment:
    """`tags` are the rows of its header by their first cell, and `heading` its column names."""

    tags: dict[str, Row]
    heading: list[str]
    parts: list[dict[int, np.ndarray]] = field(default_factory=list)

    def stated(self, tag: str, position: int) -> str:
        cells = self.tags[tag].cells if tag in self.tags else []
        if self.heading.count(_X) > 1 and not "".join(cells[position : position + 1]):
            position -= 1
        return "".join(cells[max(position, 1) :][:1]).strip()

    def number(self, tag: str, position: int, default: float) -> float:
        try:
            return float(self.stated(tag, position).replace(",", ".") or default)
        except ValueError:
            raise PolydiagError(f"line {self.tags[tag].line}: {tag} is not a number.") from None

    @property
    def lacks_samples(self) -> bool:
        stated = self.tags["Samples"].cells[1:] if "Samples" in self.tags else []
        rows = sum(len(part[0]) for part in self.parts)
        return any(cell.strip().isdecimal() and rows < float(cell) for cell in stated)

    def started(self, position: int) -> pd.Timestamp:
        day, clock = self.stated("Date", position), self.stated("Time", position)
        stamp = f"{day.replace('/', '-')} {clock.replace(',', '.')[:18]}"
        return pd.to_datetime(stamp, format="ISO8601", errors="coerce")


def is_lvm(first: Block, options: LogOptions) -> bool:
    """Options that place or name the table ask for it to be read as plain text."""
    plain = options.names or options.header_line is not None or options.data_line or options.time
    return first.data.startswith(_MARK) and not (plain or options.time_unit or options.transpose)


def lvm_pieces(blocks: Iterator[Block], options: LogOptions) -> Iterator[Piece]:
    parts: dict[str, list[tuple[Floats, np.ndarray]]] = {}
    units: dict[str, str] = {}
    first: dict[str, tuple[_Segment, int]] = {}
    for segment in _segments(blocks, options):
        places = [k for k, name in enumerate(segment.heading) if name != _X]
        names = distinct_names([("", segment.heading[k]) for k in places])
        for name, k in zip(names, places, strict=True):
            times, values = _samples(segment, k)
            if not len(times):
                continue
            if name in parts and times[0] <= (end := parts[name][-1][0][-1]):  # x starts again
                opening, place = first[name]
                delay = (segment.started(k) - opening.started(place)) / pd.Timedelta(1, "s")
                step = segment.number("Delta_X", k, 1)
                times = times + (delay if times[0] + delay > end else end + step - times[0])
            parts.setdefault(name, []).append((times, values))
            first.setdefault(name, (segment, k))
            units.setdefault(name, segment.stated("Y_Unit_Label", k))
    names = list(parts)
    channels = []
    for name in (names[k] for k in chosen(names, options)):
        times, values = map(np.concatenate, zip(*parts[name], strict=True))
        if not pd.isna(values).all():
            channels.append(Channel(name, times, values, units[name]))
    return channel_pieces(channels, options)


def _samples(segment: _Segment, k: int) -> tuple[Floats, np.ndarray]:
    def column(position: int) -> np.ndarray:
        return np.concatenate([part[position] for part in segment.parts])

    comment = segment.heading[k] == "Comment"
    own = 1 if comment else k  # a comment goes with the first channel
    values = column(k)
    x = max(position for position in range(own) if segment.heading[position] == _X)
    times = column(x)
    filled = np.flatnonzero(~(np.isnan(column(own)) & np.isnan(times)))
    count = filled[-1] + 1 if len(filled) else 0  # a slower channel ends further up
    if count and np.isnan(times).all():
        step = segment.number("Delta_X", own, np.nan)
        if not 0 < step < np.inf:
            raise PolydiagError(f"{segment.heading[own]!r} has no X values and no Delta_X.")
        times = segment.number("X0", own, 0) + grid_offsets(np.arange(count), step)
    return times[:count], values[:count]


def _segments(blocks: Iterator[Block], options: LogOptions) -> list[_Segment]:
    first = next(blocks)
    separator = options.separator or (
        "\t" if b"\t" in first.data[:400] else ";" if b";" in first.data[:400] else ","
    )
    segments: list[_Segment] = []
    tags: dict[str, Row] = {}
    heading: list[str] = []
    rows: list[Row] = []
    special, fresh, values = False, True, 0
    for block in chain([first], blocks):
        lines = block.data.decode().split("\n")[:-1]
        if cut := block.unfinished and _stops_early(lines, separator):
            lines.pop()
        for line, text in enumerate(lines, block.first_line):
            cells = text.split(separator)
            tag = cells[0].strip()
            if special or tag == "***Start_Special***":
                special = tag != "***End_Special***"
            elif (tag[:1].isalpha() and tag.lower() not in _WORDS) or tag.startswith("***"):
                _convert(rows, segments, tags, options)
                tags, fresh = tags | {tag: Row(line, cells)}, True
                if tag == _X:
                    names = text.replace("\xa0", " ").rstrip(separator + " ").split(separator)
                    heading = [name.strip() or generated_name(k) for k, name in enumerate(names)]
            elif text.strip(separator + " "):
                if not heading:
                    raise PolydiagError(f"line {line} has values, but no line of {_X} names them.")
                if fresh:
                    segments.append(_Segment(tags, heading))
                rows.append(Row(line, cells))
                fresh, values = False, values + len(heading)
        require_room([values])
        _convert(rows, segments, tags, options)
    if segments and (cut or fresh or segments[-1].lacks_samples):
        warn("The .lvm file is cut short, and was read as far as its last whole line.")
    return segments


def _stops_early(lines: list[str], separator: str) -> bool:
    """Whether a last line with no end has fewer cells or decimals than each of the rows above."""

    def extent(line: str) -> tuple[int, int]:
        cells = line.split(separator)
        return len(cells), len(re.split("[.,]", cells[-1].strip("- "))[-1])

    above = takewhile(lambda line: line and not line.startswith(_X), lines[-2:-_COMPARED:-1])
    return bool(lines[-1].strip()) and extent(lines[-1]) < min(map(extent, above), default=(0, 0))


def _convert(
    rows: list[Row], segments: list[_Segment], tags: dict[str, Row], options: LogOptions
) -> None:
    """Move `rows` into the last segment, as typed columns."""
    if not rows:
        return
    heading = segments[-1].heading
    mark = "".join(tags["Decimal_Separator"].cells[1:2]) if "Decimal_Separator" in tags else ""
    if options.decimal is None:
        commas = mark == "," or (mark != "." and any("," in cell for cell in rows[0].cells[1:2]))
        options = replace(options, decimal="," if commas else ".")
    lines = np.array([row.line for row in rows])
    cells = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
    for row in rows if len(cells) > len(heading) and heading[-1] != "Comment" else ():
        if "".join(row.cells[len(heading) :]).strip():
            raise PolydiagError(f"line {row.line} has more values than there are names above it.")
    part = {}
    for k, name in enumerate(heading):
        column = Column(name, options)
        column.kind = "text" if name == "Comment" else "number"
        part[k] = column.read(cells[k] if k < len(cells) else [""] * len(rows), lines, "line")
    segments[-1].parts.append(part)
    rows.clear()
