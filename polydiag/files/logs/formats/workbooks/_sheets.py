"""From a workbook's sheets of spelt cells to a log."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from polydiag._support.errors import listed, require_known, warn
from polydiag.files.logs.formats.text import transposed_pieces
from polydiag.files.logs.tables import (
    HEAD_ROWS,
    LogOptions,
    Piece,
    Row,
    Table,
    filled_width,
    find_header,
    option,
)

Merged = tuple[range, range]  # rows counted from 1, and columns from 0
_BATCH_ROWS = 5_000


def filled_rows(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Row]:
    return (Row(line, cells[:width]) for line, cells in rows if (width := filled_width(cells)))


def chosen_sheet(sheets: Mapping[str, Callable[[], Iterator[Row]]], name: str | None) -> str:
    if name is not None:
        require_known([name], sheets, "sheet")
        return name
    starts = {title: list(islice(rows(), 50)) for title, rows in sheets.items()}
    filled = [title for title, rows in starts.items() if rows] or list(sheets)
    longest = max(filled, key=lambda title: len(starts[title]))
    if len(filled) > 1:
        warn(
            f"Of the sheets {listed(filled)}, {longest!r} was read. Choose with {option('sheet')}."
        )
    return longest


def sheet_pieces(
    rows: Iterator[Row], merged: Sequence[Merged], options: LogOptions
) -> Iterator[Piece]:
    if options.transpose:
        yield from transposed_pieces(_padded(list(rows)), options, "")
        return
    batch = _padded(list(islice(rows, _BATCH_ROWS)))
    _name_merged_columns(batch[:HEAD_ROWS], merged, options)
    table = Table(batch[:HEAD_ROWS], options, place="row")
    # A value merged down several samples, such as a date, holds for each.
    tall: dict[int, list[tuple[int, int]]] = {}
    for lines, columns in merged:
        if len(lines) > 1 and lines[0] >= table.data_line and columns[0] < table.width:
            tall.setdefault(lines[0], []).append((columns[0], lines[-1]))
    running: dict[int, tuple[str, int]] = {}
    while batch := _padded(batch, table.width):
        for line, cells in batch if tall else ():
            running |= {k: (cells[k], last) for k, last in tall.get(line, ())}
            for k, (cell, last) in running.items():
                cells[k] = cell if line <= last else cells[k]
        if piece := table.read(batch, last=False):
            yield piece
        batch = list(islice(rows, _BATCH_ROWS))


def _name_merged_columns(head: list[Row], merged: Sequence[Merged], options: LogOptions) -> None:
    """A column left with no name takes that of the merged cell over it: Load, Load 2, Load 3."""
    header = find_header(head, options) if merged else None
    if header is None or header.names is None:
        return
    by_line, names = dict(head), header.names
    samples = [row.cells for row in head if row.line >= header.data_line]
    for lines, columns in merged:
        if header.line in lines and lines[0] in by_line:
            name = "".join(by_line[lines[0]][columns[0] :][:1])
            for count, k in enumerate(columns[: max(len(names) - columns[0], 0)], 1):
                if name and not names[k] and any(cells[k] for cells in samples):
                    by_line[header.line][k] = f"{name} {count}" if count > 1 else name


def _padded(rows: list[Row], width: int | None = None) -> list[Row]:
    width = width or max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
