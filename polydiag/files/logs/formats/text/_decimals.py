"""A plain number in text to the nearest double, as machine code.

A number is (whole + tail) 10^power, where `whole` holds its first 18 digits. The product is taken
as a sum of two doubles, by Dekker's splitting, and is good to 2^-100. If it rounds alike when moved
either way by far more than that, it is correctly rounded. Otherwise the result is NaN.
"""

import math
from functools import cache
from string import digits
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag.programs.kernels import Kernel, constant, indices, size, state, text

DIGITS = 18
FULL = 10 ** (DIGITS - 1)  # from here on, `whole` takes no further digit
MOST_POWER = 270  # within which no part of a product overflows or loses digits
SHORT, EXACT_POWER = 10**13, 22  # such numbers are doubles, so their quotient is rounded once
SPLITTER, DOUBT = 2.0**27 + 1, 2.0**-90
ZEROS, SIXES, LOW_HALVES = (0x0101010101010101 * byte for byte in (ord("0"), 6, 15))
ROOM_FOR_EIGHT = 10 ** (DIGITS - 8)
PLACES = 2**26  # more than a block has bytes


class Decimal(Kernel):
    """What a byte means is looked up, since jumps that depend on a sign cannot be foreseen."""

    mark: int = size()
    data: Indices = text(PLACES)
    raises: Indices = indices(256, below=2)  # the letters before an exponent
    signed: Indices = indices(256, below=2)
    digit: Indices = indices(256, below=10)
    tens: Indices = indices(DIGITS + 1, below=10 * FULL + 1)
    sign: Floats = constant(256)
    powers: Floats = constant(2 * MOST_POWER + 1, 3)

    at: int = state(kind=int)
    last_word: int = state(kind=int)  # the last place that has eight bytes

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
            self.at = point + 1
            whole = self.by_eights(whole)
            k = self.at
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

    def by_eights(self, whole: int) -> int:
        """Append digits while they fit. `others` marks the bytes of a word that are no digit."""
        for k in range(self.at, self.last_word, 8):
            digits = self.word(k) ^ ZEROS
            others = (((digits & LOW_HALVES) + SIXES) | digits) >> 4 & LOW_HALVES
            if others != 0:
                count = int.bit_count((others - 1) & (others ^ -1)) >> 3
                if whole < self.tens[DIGITS - count]:
                    whole = whole * self.tens[count] + self.eight(digits << (63 - 8 * count) << 1)
                    self.at = k + count
                break
            if whole >= ROOM_FOR_EIGHT:
                break
            whole = whole * 100_000_000 + self.eight(digits)
            self.at = k + 8
        return whole

    def word(self, k: int) -> int:
        """Eight bytes, the first lowest. LLVM makes one load of them."""
        low = self.data[k] | self.data[k + 1] << 8 | self.data[k + 2] << 16 | self.data[k + 3] << 24
        high = self.data[k + 4] << 32 | self.data[k + 5] << 40 | self.data[k + 6] << 48
        return low | high | self.data[k + 7] << 56

    def eight(self, digits: int) -> int:
        """The number with a digit in each byte: neighbours are joined, then pairs, then fours."""
        pairs = (10 * digits + (digits >> 8)) & 0x00FF00FF00FF00FF
        fours = (100 * pairs + (pairs >> 16)) & 0x0000FFFF0000FFFF
        return (10_000 * fours + (fours >> 32)) & 0xFFFFFFFF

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


def among(characters: str) -> Indices:
    """1 for each of these bytes, and 0 for the others."""
    return np.bincount([*set(characters.encode())], minlength=256)


def decimal_tables(mark: str) -> dict[str, Any]:
    return {
        "mark": ord(mark),
        "raises": among("eEdD"),
        "signed": among("+-"),
        "digit": np.where(among(digits), np.arange(256) - ord("0"), -1),
        "tens": 10 ** np.arange(DIGITS + 1),
        "sign": 1.0 - 2 * among("-"),
        "powers": _powers(),
    }


@cache
def _powers() -> Floats:
    """The two halves of the double nearest each power of ten, and what that leaves."""
    nearest, rests = [], []
    for power in range(-MOST_POWER, MOST_POWER + 1):
        top, bottom = 10 ** max(power, 0), 10 ** max(-power, 0)
        nearest.append(top / bottom)
        above, below = nearest[-1].as_integer_ratio()
        rests.append((top * below - above * bottom) / (bottom * below))
    split = SPLITTER * np.array(nearest)
    high = split - (split - nearest)
    return np.c_[high, nearest - high, rests]
