"""Many bit masks at once: a row of 64-bit words for each, lowest word first."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.uint64]
WORD = np.dtype("<u8")


def width_for(bit_count: int) -> int:
    return max(1, -(-bit_count // 64))


def packed(masks: Iterable[int], width: int) -> Words:
    spelt = b"".join([mask.to_bytes(8 * width, "little") for mask in masks])
    return np.frombuffer(spelt, WORD).reshape(-1, width)


def unpacked(row: Words) -> int:
    return int.from_bytes(row.tobytes(), "little")


def octets(rows: Words) -> NDArray[np.uint8]:
    return np.ascontiguousarray(rows, WORD).view(np.uint8)


def flags(rows: Words, count: int) -> NDArray[np.uint8]:
    """The first `count` bits of each row, as 0 or 1."""
    return np.unpackbits(octets(rows), axis=1, count=count, bitorder="little")


def ones(rows: Words) -> NDArray[np.int64]:
    counts = np.bitwise_count(rows)
    return counts[:, 0].astype(np.int64) if rows.shape[1] == 1 else counts.sum(1, dtype=np.int64)


class Unions:
    """Maps each mask to the union of the `images` of its bits, by a look-up table per octet."""

    def __init__(self, images: Sequence[int], bit_count: int) -> None:
        self.width = width_for(bit_count)
        padded = [*images, *[0] * (-len(images) % 8)]
        groups = packed(padded, self.width).reshape(-1, 8, self.width)
        self._used = np.flatnonzero(groups.any(axis=(1, 2))).tolist()
        groups = groups[self._used]
        self._tables = np.zeros((len(groups), 256, self.width), WORD)
        for bit in range(8):
            low = self._tables[:, : 1 << bit]
            np.bitwise_or(low, groups[:, bit, None], out=self._tables[:, 1 << bit : 2 << bit])

    def __call__(self, rows: Words) -> Words:
        spelt, union = octets(rows), np.zeros((len(rows), self.width), WORD)
        for place, table in zip(self._used, self._tables, strict=True):
            union |= table.take(spelt[:, place], axis=0)
        return union
