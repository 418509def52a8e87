"""Finding a table among the first rows of a file: its names, its units and its first sample."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, zip_longest
from typing import NamedTuple

from polydiag._support.errors import PolydiagError
from polydiag.files.logs.tables._columns import VALUES, cell_kind, column_kind, missing_words
from polydiag.files.logs.tables._options import LogOptions, option
from polydiag.files.logs.tables._time import is_time_name

_UNIT = re.compile(
    r"\[.*\]|\(.*\)|.*[°%].*|[\w*^]{1,4}(/[\w^]{1,4})+|[yYdDhH]{2,4}[-/.:].*|-*|1|units?|"
    r"[kMmµμunchd]?(m|s|g|A|V|W|Pa|N|Nm|Hz|J|K|l|L|bar|rad|mol|Wh|Ohm|Ω)|"
    r"(?i:sec|secs|seconds?|min|h|hr|deg\w{0,4}|rpm|psi[ag]?|ft|kts?|lbs?|pu|ppm|mph|C|F|n/a)"
)
_JUDGED_ROWS = 30


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Header:
    """`names` is None where the table has none. `misfit` is a line of words of another width."""

    data_line: int
    width: int
    names: list[str] | None = None
    units: list[str] = field(default_factory=list)
    line: int = 0
    misfit: Row | None = None
    rival: int | None = None


def filled_width(cells: Sequence[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return width


def find_header(rows: Sequence[Row], options: LogOptions) -> Header | None:
    """The table in `rows`, none of which is blank, or None if they hold no samples."""
    missing = missing_words(options)
    start = options.data_line or (options.header_line or 0) + 1
    below = [row for row in rows if row.line >= start]
    body = _typical_rows(below, missing)
    if not body:
        return None
    cells = list(zip(*(row.cells for row in body), strict=True))
    valued = [k for k, column in enumerate(cells) if column_kind(column, missing) in VALUES]
    first = next((row for row in below if _is_sample(row, valued, missing)), body[0])
    header = Header(first.line, max(filled_width(row.cells) for row in body))
    above = [row for row in rows if row.line < first.line]
    samples = [row for row in rows if row.line >= first.line]
    if options.header_line:
        _take_line(header, rows, options.header_line)
    elif options.header_line is None:
        _choose_names(header, above, max(len(row.cells) for row in samples), missing)
    _look_between(header, above, missing)
    header.data_line = options.data_line or header.data_line
    return header


def _typical_rows(rows: Sequence[Row], missing: frozenset[str]) -> list[Row]:
    """Rows of the usual width from the later half, which is clear of titles and settings."""
    valued: list[Row] = []
    for row in reversed(rows):
        if any(cell_kind(cell, missing) in VALUES for cell in row.cells):
            valued.append(row)
        if len(valued) == 2 * _JUDGED_ROWS:
            break
    later = valued[: max(3, len(valued) // 2)]
    widths = Counter(len(row.cells) for row in later).most_common()
    usual = max((width for width, count in widths if count == widths[0][1]), default=0)
    return [row for row in reversed(later) if len(row.cells) == usual]


def _is_sample(row: Row, valued: Sequence[int], missing: frozenset[str]) -> bool:
    kinds = {cell_kind(row.cells[k], missing) if k < len(row.cells) else "text" for k in valued}
    return "text" not in kinds and bool(kinds - {None})


def _take_line(header: Header, rows: Sequence[Row], line: int) -> None:
    row = next((row for row in rows if row.line == line), None)
    if row is None:
        raise PolydiagError(f"line {line} is empty, so it cannot be the {option('header_line')}.")
    header.names, header.line = _names(row), line


def _names(row: Row) -> list[str]:
    """A header may be written as a comment, as numpy.savetxt and MATLAB users do."""
    names = [" ".join(cell.split("\n")).strip() for cell in row.cells]
    if names[0] in ("#", "%", "//") and isinstance(row.cells, Words):
        return names[1:]
    return [re.sub(r"^(#|%|//) *(?=\w)", "", names[0]), *names[1:]]


class Words(list[str]):
    """Cells that were separated by spaces, so that a comment mark stands alone among them."""


def _choose_names(header: Header, above: list[Row], slots: int, missing: frozenset[str]) -> None:
    wordy = [row for row in above if _is_wordy(_names(row), missing)]
    for k, (upper, lower) in enumerate(pairwise(wordy), 1):
        if lower.line == upper.line + 1 and (both := _stacked(_names(upper), _names(lower))):
            wordy[k] = Row(lower.line, both)
    fitting = [row for row in wordy if _fits(_names(row), header.width, slots)]
    if not fitting:
        header.misfit = wordy[-1] if wordy else None
        return
    merits = {row.line: _merit(_names(row)) for row in fitting}
    best = [row for row in fitting if merits[row.line] == max(merits.values())]
    adjoining = [row for row in best if best[-1].line - row.line <= 2]
    header.names, header.line = _names(adjoining[0]), adjoining[0].line
    rivals = [row.line for row in adjoining if _names(row) != header.names]
    header.rival = rivals[0] if rivals else None


def _stacked(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """Names from two rows, where groups above span columns and the lower row is not enough."""
    width = max(filled_width(upper), filled_width(lower))
    pairs = list(zip_longest(upper, lower, fillvalue=""))[:width]
    counts, groups = Counter(lower), [""]
    for group, _ in pairs:
        groups.append(group or groups[-1])
    spans = any(name and groups[k] == groups[k + 1] != "" for k, (_, name) in enumerate(pairs))
    lacking = any(counts[name] > 1 if name else group for group, name in pairs)
    if not (spans and lacking and len(set(groups[1:])) > 1):
        return None
    names = [
        f"{group} {name}".strip()
        if name and (counts[name] > 1 or _UNIT.fullmatch(name))
        else name or own
        for group, (own, name) in zip(groups[1:], pairs, strict=True)
    ]
    given = [name for name in names if name]
    return names if len(set(given)) == len(given) else None


def _is_wordy(names: Sequence[str], missing: frozenset[str]) -> bool:
    kinds = [cell_kind(name, missing) for name in names]
    if any(kind in VALUES for kind in kinds):  # channels may be numbered: time,1,2,3
        numbered = all(name.isdigit() or not name for name in names[1:])
        whole = numbered or not any(kind in VALUES for kind in kinds[:1])
        return whole and any(map(is_time_name, names))
    return "text" in kinds


def _fits(names: Sequence[str], width: int, slots: int) -> bool:
    named = sum(map(bool, names))
    return len(names) >= width and filled_width(names) <= slots and 2 * named >= min(width, 3)


def _merit(names: Sequence[str]) -> tuple[bool, int, bool, int]:
    """Names are distinct, unlike groups of them; they name time; and they are not units."""
    given = [name for name in names if name]
    units = sum(bool(_UNIT.fullmatch(name)) for name in given)
    return 2 * units <= len(given), len(set(given)), any(map(is_time_name, given)), -units


def _look_between(header: Header, above: Sequence[Row], missing: frozenset[str]) -> None:
    """Above the first clean sample may stand units, or samples that are damaged or missing."""
    for row in above:
        if row.line == header.line or row is header.misfit:
            continue
        cells = [cell.strip() for cell in row.cells]
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells if cell)
        if row.line > header.line and _looks_like_data(cells, header, missing):
            header.data_line = row.line
            return
        if header.names and abs(row.line - header.line) <= 2 and 2 * units >= sum(map(bool, cells)):
            header.units = [cell.strip("[]()") for cell in cells]


def _looks_like_data(cells: Sequence[str], header: Header, missing: frozenset[str]) -> bool:
    kinds = Counter(cell_kind(cell, missing) for cell in cells)
    values = sum(kinds[kind] for kind in VALUES)
    if not kinds["text"]:
        return any(cell.strip("-= ") for cell in cells)
    if cells[0].startswith(("# ", "% ", "//")) or cells[0] in ("#", "%"):
        return False
    if header.names is None:
        return len(cells) >= header.width and values >= kinds["text"]
    dimensionless = cells.count("1") if kinds["text"] > 1 else 0
    return values > dimensionless
