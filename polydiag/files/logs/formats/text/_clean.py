"""The quick way through a block in which every line is a clean sample: pyarrow's reader.

It cannot name a line. So at any doubt this gives up, and the block is read row by row instead.
Both ways round correctly and give the same values.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from polydiag.files.logs.formats._text_blocks import Block
from polydiag.files.logs.tables import Column, Piece, Table

_USUAL_MISSING = ["", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "null", "NULL"]
_FORTRAN = bytes.maketrans(b"dD", b"ee")
_WORDS = pa.dictionary(pa.int32(), pa.string())
_THREAD_BYTES = 2**19


def read_clean_block(block: Block, separator: str, table: Table) -> Piece | None:
    skipped = max(table.data_line - block.first_line, 0)
    types = {k: _type(column) for k, column in table.columns.items()}
    numbers = [k for k in types if types[k] == pa.float64()]
    marks = {table.columns[k].mark for k in numbers} or {"."}
    if len(marks) != 1 or separator in marks or skipped >= block.lines:
        return None
    data = block.data.split(b"\n", skipped)[-1] if skipped else block.data
    if len(numbers) == table.width and (b"D" in data or b"d" in data):
        data = data.translate(_FORTRAN)
    if b'"' in data and (separator == " " or b' "' in data):
        return None  # a quote after padding would be taken for part of the cell
    parsed = _parse(
        _single_spaced(data) if separator == " " else data, separator, marks.pop(), types
    )
    if parsed is None or len(parsed) != block.lines - skipped or parsed.shape[1] < table.width:
        return None
    if _may_have_blank_rows(parsed) or any(_is_filled(c) for c in parsed.columns[table.width :]):
        return None
    if (0 not in types or types[0] == _WORDS) and _has_comments(parsed.column(0)):
        return None
    lines = np.arange(len(parsed)) + block.first_line + skipped
    cells = {k: _cells(parsed.column(k)) for k in range(table.width)}
    return table.piece(cells, lines)


def _type(column: Column) -> pa.DataType:
    if column.kind == "number" and column.first_cell.lower() not in ("true", "false"):
        return pa.float64()
    dated = column.kind in ("stamp", "date")
    return (dated and column.timestamps.iso_type(column.first_cell)) or _WORDS


def _single_spaced(data: bytes) -> bytes:
    """With one space between values and none around them, which is all that pyarrow splits."""
    codes = np.frombuffer(data.replace(b"\t", b" "), np.uint8)
    blank = codes <= ord(" ")
    extra = (codes == ord(" ")) & np.append(True, blank[:-1])
    codes = codes[~extra] if extra.any() else codes
    last = np.append((codes[:-1] == ord(" ")) & (codes[1:] == ord("\n")), False)
    return (codes[~last] if last.any() else codes).tobytes()


def _parse(data: bytes, separator: str, mark: str, types: dict[int, pa.DataType]) -> Any:
    slots = data.count(separator.encode(), 0, data.find(b"\n")) + 1
    try:
        return csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(autogenerate_column_names=True, block_size=_THREAD_BYTES),
            csv.ParseOptions(delimiter=separator, newlines_in_values=b'"' in data),
            csv.ConvertOptions(
                column_types={f"f{k}": types.get(k, _WORDS) for k in range(slots)},
                null_values=_USUAL_MISSING,
                decimal_point=mark,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None


def _words(column: Any) -> list[str]:
    return [word for chunk in column.chunks for word in chunk.dictionary.to_pylist()]


def _is_filled(column: Any) -> bool:
    return any(map(str.strip, _words(column)))


def _has_comments(column: Any) -> bool:
    return any(word.startswith(("#", "%")) for word in _words(column))


def _may_have_blank_rows(parsed: Any) -> bool:
    typed = [column for column in parsed.columns if column.type != _WORDS]
    if not typed:
        return not any(all(map(str.strip, _words(column))) for column in parsed.columns)
    if not all(column.null_count for column in typed):
        return False
    return bool(np.logical_and.reduce([column.is_null().to_numpy() for column in typed]).any())


def _cells(parsed: Any) -> Any:
    if parsed.type == pa.float64():
        return parsed.to_numpy()
    if parsed.type != _WORDS:
        return parsed.to_pandas().array
    words = parsed.combine_chunks()
    return np.array(words.dictionary.to_pylist(), dtype=object)[words.indices.to_numpy()].tolist()
