"""Lines to cells and plain numbers in one pass, as machine code.

The parsers of pyarrow and pandas split first and convert afterwards, which takes twice as long.

A number is (whole + tail) 10^power, where `whole` holds its first 18 digits. The product is taken
as a sum of two doubles, by Dekker's splitting, and is good to 2^-100. If it rounds alike when moved
either way by far more than that, it is correctly rounded. Any other cell is left to the caller.
"""

# ruff: noqa: SIM109 (a kernel has no tuples)
import math
from fractions import Fraction
from functools import cache
from string import ascii_letters, digits, punctuation
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag.programs.kernels import (
    Kernel,
    Machine,
    constant,
    indices,
    size,
    state,
    text,
)

NEWLINE, QUOTE, HASH, PERCENT = b'\n"#%'
NO_DIGIT = -10_000  # so that four places sum to less than zero
FULL = 10**17  # from here on, `whole` takes no further digit
MOST_POWER = 270  # within which no part of a product overflows or loses digits
SHORT, EXACT_POWER = 10**13, 22  # such numbers are doubles, so their quotient is rounded once
SPLITTER, DOUBT = 2.0**27 + 1, 2.0**-90
PLACES = 2**26  # more than a block has bytes


class Line(Kernel):
    """A step reads a line. Its results are each cell's number or NaN, and then where each lies.

    Every loop stops at a newline, so there must be one for each step, and three bytes more. What a
    byte means is looked up, since jumps that depend on a sign cannot be foreseen.
    """

    width: int = size()
    spaced: int = size()  # 1 where spaces separate, so that no cell is empty
    mark: int = size()
    data: Indices = text(PLACES)
    numeric: Indices = indices("width", below=2)
    ends: Indices = indices(256, below=2)
    pads: Indices = indices(256, below=2)
    fills: Indices = indices(256, below=2)
    raises: Indices = indices(256, below=2)  # the letters before an exponent
    signed: Indices = indices(256, below=2)
    digit: Indices = indices(256, below=10)
    sign: Floats = constant(256)
    powers: Floats = constant(2 * MOST_POWER + 1, 3)

    at: int = state(kind=int)
    refused: bool = state(kind=bool)

    def step(self) -> None:
        if self.refused:
            return
        filled = 0
        for column in range(self.width):
            if column > 0:
                if self.data[self.at] == NEWLINE:
                    self.refused = True
                    return
                self.at += 1
            self.pass_padding()
            start = self.at
            quoted = self.data[start] == QUOTE
            if quoted:
                self.at += 1
            code = self.data[self.at]
            filled += self.fills[code]
            if column == 0 and (code == HASH or code == PERCENT):
                self.refused = True
            self.results[column] = self.number() if self.numeric[column] == 1 else math.nan
            if quoted or self.ends[self.data[self.at]] == 0 or self.at == start:
                self.finish_cell(column, start)
            self.results[self.width + column] = start * PLACES + self.at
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

    def finish_cell(self, column: int, start: int) -> None:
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
        if self.at > plain or not whole:
            self.results[column] = math.nan
        if (quoted and self.at > plain) or (self.spaced == 1 and self.at == start):
            self.refused = True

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

    def number(self) -> float:
        """Read as far as a plain number goes."""
        sign = self.data[self.at]
        first = self.at + self.signed[sign]
        whole = 0
        for k in range(first, PLACES):
            if self.digit[self.data[k]] < 0 or whole >= FULL:
                break
            whole = 10 * whole + self.digit[self.data[k]]
        point = -1
        if self.data[k] == self.mark:
            point = k
            for k in range(point + 1, PLACES, 4):
                four = 1000 * self.digit[self.data[k]] + 100 * self.digit[self.data[k + 1]]
                four += 10 * self.digit[self.data[k + 2]] + self.digit[self.data[k + 3]]
                if four < 0 or whole >= FULL // 1000:
                    break
                whole = 10_000 * whole + four
        power = 0
        tail = 0.0
        unit = 1.0
        rest = k
        for k in range(rest, PLACES):
            digit = self.digit[self.data[k]]
            if digit < 0:
                break
            if whole < FULL:
                whole = 10 * whole + digit
            else:
                unit /= 10
                tail += unit * digit
                power += 1
        self.at = k
        if k - first == int(point >= 0):
            return math.nan
        if point >= 0:
            power -= k - point - 1
        if self.raises[self.data[k]] == 1:
            power += self.exponent()
        if abs(power) > MOST_POWER:
            return math.nan
        return self.sign[sign] * self.product(whole, tail, power + MOST_POWER)

    def exponent(self) -> int:
        """It stays at the letter, unless digits follow."""
        sign = self.data[self.at + 1]
        found = 0
        for k in range(self.at + 1 + self.signed[sign], PLACES):
            if self.digit[self.data[k]] < 0:
                break
            found = min(10 * found + self.digit[self.data[k]], FULL)
            self.at = k + 1
        return int(self.sign[sign]) * found

    def product(self, whole: int, tail: float, row: int) -> float:
        a = float(whole)
        if whole < SHORT and row <= MOST_POWER and row >= MOST_POWER - EXACT_POWER:
            return a / (self.powers[2 * MOST_POWER - row, 0] + self.powers[2 * MOST_POWER - row, 1])
        high = a * SPLITTER - (a * SPLITTER - a)
        low = a - high
        ten = self.powers[row, 0] + self.powers[row, 1]
        head = a * ten
        rest = high * self.powers[row, 0] - head + high * self.powers[row, 1]
        rest = rest + low * self.powers[row, 0] + low * self.powers[row, 1]
        rest += a * self.powers[row, 2] + (whole - int(a) + tail) * ten
        value = head + (rest - head * DOUBT)
        return value if value == head + (rest + head * DOUBT) else math.nan


@cache
def _tables(separator: str, mark: str) -> dict[str, Any]:
    def among(characters: str) -> Indices:
        return np.isin(range(256), [*characters.encode()]).astype(np.int64)

    exact = [Fraction(10) ** power for power in range(-MOST_POWER, MOST_POWER + 1)]
    nearest, tab = np.array(exact, float), "\t" * (separator == " ")
    high = nearest * SPLITTER - (nearest * SPLITTER - nearest)
    return {
        "spaced": separator == " ",
        "mark": ord(mark),
        "ends": among(f"{separator}{tab}\n"),
        "pads": among(f" {tab}"),
        "fills": among(digits + ascii_letters + punctuation) * (1 - among(f'{separator}"')),
        "raises": among("eEdD"),
        "signed": among("+-"),
        "digit": np.where(among(digits), np.arange(256) - ord("0"), NO_DIGIT),
        "sign": 1.0 - 2 * among("-"),
        # The two halves of the double nearest each power of ten, and what that leaves.
        "powers": np.c_[high, nearest - high, [float(x - Fraction(float(x))) for x in exact]],
    }


def split_lines(
    data: bytes, lines: int, separator: str, mark: str, numeric: list[bool]
) -> tuple[Floats, Floats] | None:
    """A row per column: numbers, and places for `edges`. None if a line is no plain sample."""
    width, padded = len(numeric), np.frombuffer(data + b"\n\n\n", np.uint8)
    if len(padded) >= PLACES:
        return None
    sizes = {"signal_count": 0, "result_count": 2 * width, "width": width}
    machine = Machine(Line, _tables(separator, mark) | sizes | {"numeric": numeric, "data": padded})
    memory, (numbers, places) = machine.start(), (np.empty((width, lines)) for _ in range(2))
    machine.wired(memory, [np.empty((lines, 0))], [numbers.T, places.T])()
    return None if machine.view(memory, "refused") else (numbers, places)


def edges(places: Floats) -> np.ndarray:
    """Where each cell starts and ends, by turns."""
    whole = places.astype(np.int64)
    return np.stack([whole // PLACES, whole & (PLACES - 1)], axis=1, dtype=np.int32).ravel()
