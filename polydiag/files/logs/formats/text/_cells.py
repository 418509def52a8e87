"""Lines to cells and plain numbers in one pass, as machine code.

The parsers of pyarrow and pandas split first and convert afterwards, which takes longer.
"""

import math
from functools import cache
from string import ascii_letters, digits, punctuation
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag.files.logs.formats.text._decimals import PLACES, Decimal, among, decimal_tables
from polydiag.programs.kernels import Machine, indices, size, state

NEWLINE, RETURN, QUOTE, HASH, PERCENT = b'\n\r"#%'
PLACED = 2.0**1000  # beyond any number; a result above it has a start and an end as its fraction


class Line(Decimal):
    """A step reads a line. Its results are each cell's number, or else where the cell lies.

    Every loop stops at a newline, so there must be one for each step.
    """

    spaced: int = size()  # 1 where spaces separate, so that no cell is empty
    numeric: Indices = indices("result_count", below=2)
    opens: Indices = indices(256, below=2)  # padding, quotes and comment marks
    ends: Indices = indices(256, below=2)
    pads: Indices = indices(256, below=2)
    fills: Indices = indices(256, below=2)

    left: Indices = state("result_count", kind=int)  # how many cells of each column are placed
    refused: bool = state(kind=bool)

    def step(self) -> None:
        if self.refused:
            return
        filled = 0
        for column in range(self.result_count):
            if column > 0:
                if self.data[self.at] == NEWLINE or self.data[self.at] == RETURN:
                    self.refused = True
                    return
                self.at += 1
            start = self.at
            quoted = False
            if self.opens[self.data[start]] == 1:
                self.pass_padding()
                start = self.at
                quoted = self.data[start] == QUOTE
                self.at += int(quoted)
                if column == 0 and (self.data[self.at] == HASH or self.data[self.at] == PERCENT):
                    self.refused = True
            filled += self.fills[self.data[self.at]]
            value = self.number() if self.numeric[column] == 1 else math.nan
            if quoted or self.ends[self.data[self.at]] == 0 or value != value:
                value = self.finish_cell(column, start, value)
            self.results[column] = value
        for _ in range(PLACES):  # cells beyond the last column must be empty
            if self.data[self.at] == NEWLINE or self.ends[self.data[self.at]] == 0:
                break
            self.at += 1
            self.pass_padding()
        self.refused = self.refused or filled == 0 or self.data[self.at] != NEWLINE
        self.at += 1

    def pass_padding(self) -> None:
        for _ in range(PLACES):
            if self.pads[self.data[self.at]] == 0:
                break
            self.at += 1

    def finish_cell(self, column: int, start: int, value: float) -> float:
        """Its number stands only if no more than a closing quote and padding follow."""
        quoted = self.data[start] == QUOTE
        plain = self.at + int(quoted)
        if quoted:
            self.close_quote()
        whole = self.at == plain
        if self.spaced == 0:
            self.pass_padding()
        plain = self.at
        for _ in range(PLACES):
            if self.ends[self.data[self.at]] == 1:
                break
            self.at += 1
        if (quoted and self.at > plain) or (self.spaced == 1 and self.at == start):
            self.refused = True
        if whole and self.at == plain and value == value:
            return value
        if self.at == start and self.numeric[column] == 1:
            return math.nan
        self.left[column] += 1
        return PLACED * (1 + (start + self.at / PLACES) / PLACES)

    def close_quote(self) -> None:
        """Two quotes in a row stand for one."""
        inside = True
        for k in range(self.at, PLACES):
            if self.data[k] == QUOTE:
                inside = not inside
            elif self.data[k] == NEWLINE or not inside:
                self.refused = self.refused or inside
                self.at = k
                return


@cache
def _tables(separator: str, mark: str) -> dict[str, Any]:
    tab = "\t" * (separator == " ")
    return decimal_tables(mark) | {
        "signal_count": 0,
        "spaced": separator == " ",
        "opens": among(f' {tab}"#%'),
        "ends": among(f"{separator}{tab}\r\n"),
        "pads": among(f" {tab}"),
        "fills": among(digits + ascii_letters + punctuation) * (1 - among(f'{separator}"')),
    }


def split_lines(
    data: bytes, separator: str, mark: str, numeric: list[bool], numbers: Floats
) -> dict[int, tuple[Indices, np.ndarray]] | None:
    """Fill `numbers`, which has a row per column. None if a line is no plain sample.

    Otherwise, for each column with cells that are left to the caller: their lines, and where each
    starts and ends, by turns. An empty cell of a numeric column is NaN.
    """
    if len(data) >= PLACES:
        return None
    codes = np.frombuffer(data, np.uint8)
    given = {"result_count": len(numeric), "numeric": numeric, "data": codes}
    machine = Machine(Line, _tables(separator, mark) | given)
    memory = machine.start()
    machine.view(memory, "last_word")[...] = len(data) - 8
    machine.wired(memory, [np.empty((numbers.shape[1], 0))], [numbers.T])()
    if machine.view(memory, "refused"):
        return None
    return {k: _placed(numbers[k]) for k in np.flatnonzero(machine.view(memory, "left")).tolist()}


def _placed(results: Floats) -> tuple[Indices, np.ndarray]:
    lines = np.flatnonzero(results >= PLACED)
    bits = results[lines].view(np.int64)
    return lines, np.stack([bits // PLACES, bits], axis=1, dtype=np.int32).ravel() & (PLACES - 1)
