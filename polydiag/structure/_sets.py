"""`EquationSets`: very many sets of equations, stored as bits and read as tuples of names."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from operator import index
from typing import Any, overload

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.text import Printable, printable
from polydiag.models._equation import EquationModel
from polydiag.structure._classes import bits, mask_of
from polydiag.structure._incidence import names_given
from polydiag.structure._words import (
    Unions,
    Words,
    flags,
    octets,
    ones,
    packed,
    unpacked,
    width_for,
)

Names = tuple[str, ...]
_FEW = 100
_BLOCK_BITS = 2**22
_SHOWN = 10
_AS_FLAGS = bytes.maketrans(b"01", b"\0\1")


class EquationSets(Printable, Sequence[Names]):
    """A read-only sequence of tuples of equation names, at a bit per equivalence class.

    It has a length, and can be indexed, sliced, iterated and compared with a list. An array of
    positions or of truth values selects several sets.

    Attributes
    ----------
    equations : tuple of str
        All the model's equations, in the order that each tuple follows.
    """

    def __init__(self, equations: Names, classes: list[int], rows: Words) -> None:
        # Bit i of a row stands for classes[i], in which the first equation is the highest bit.
        self.equations, self._classes, self._rows = equations, classes, rows

    def __len__(self) -> int:
        return len(self._rows)

    @overload
    def __getitem__(self, place: int) -> Names: ...
    @overload
    def __getitem__(self, place: slice | list[int] | np.ndarray) -> "EquationSets": ...
    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice | list | np.ndarray):
            return EquationSets(self.equations, self._classes, self._rows[place])
        return self._spell(unpacked(self._rows[index(place)]))

    def __iter__(self) -> Iterator[Names]:
        for block in self._blocks():
            yield from self.spell_rows(block)

    def __contains__(self, names: object) -> bool:
        if not isinstance(names, tuple | list | set | frozenset) or not set(names) <= {
            *self.equations
        }:
            return False
        wanted = sum(1 << bit for bit, name in enumerate(self.equations[::-1]) if name in names)
        held = [bit for bit, members in enumerate(self._classes) if members & wanted]
        row = packed([sum(1 << bit for bit in held)], self._rows.shape[1])
        whole = sum(self._classes[bit] for bit in held) == wanted
        return whole and bool((self._rows == row).all(axis=1).any())

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __str__(self) -> str:
        lines = [f"  {', '.join(map(printable, names))}" for names in self[:_SHOWN]]
        rest = [f"  and {len(self) - _SHOWN:,} more"] if len(self) > _SHOWN else []
        return "\n".join([f"{len(self):,} sets of equations", *lines, *rest])

    def incidence(self) -> np.ndarray:
        """A Boolean array with a row per set and a column for each of `equations`."""
        return flags(self._to_equations(self._rows), len(self.equations))[:, ::-1].view(bool)

    def sizes(self) -> np.ndarray:
        """The number of equations in each set."""
        return np.concatenate(
            [np.zeros(0, int), *(ones(self._to_equations(b)) for b in self._blocks())]
        )

    def touching(self, groups: Sequence[set[int]]) -> np.ndarray:
        """Whether each set holds any equation of each group; equations go by position."""
        last, result = len(self.equations) - 1, np.zeros((len(self), len(groups)), bool)
        for column, group in enumerate(groups):
            wanted = sum(1 << last - equation for equation in group)
            mask = sum(1 << bit for bit, members in enumerate(self._classes) if members & wanted)
            result[:, column] = (self._rows & packed([mask], self._rows.shape[1])).any(axis=1)
        return result

    def spell_rows(self, rows: Words) -> list[Names]:
        if len(rows) < _FEW:
            width, spelt = 8 * rows.shape[1], rows.tobytes()
            pieces = (spelt[start : start + width] for start in range(0, len(spelt), width))
            return [self._spell(int.from_bytes(piece, "little")) for piece in pieces]
        spelt_out = octets(self._to_equations(rows))[:, : -(-len(self.equations) // 8)]
        return _joined(spelt_out, self.equations[::-1]).tolist()

    def _blocks(self) -> Iterator[Words]:
        step = max(_FEW, _BLOCK_BITS // max(128, len(self.equations)))
        return (self._rows[start : start + step] for start in range(0, len(self), step))

    @cached_property
    def _to_equations(self) -> Unions:
        return Unions(self._classes, len(self.equations))

    def _spell(self, mask: int) -> Names:
        members = sum(map(self._classes.__getitem__, bits(mask)))
        chosen = format(members, f"0{len(self.equations)}b").encode().translate(_AS_FLAGS)
        return tuple(compress(self.equations, chosen))


def sets_of(model: EquationModel, sets: Iterable[Iterable[int]]) -> EquationSets:
    """From sets of equation numbers, in the order given."""
    count = len(model.structure)
    masks = [mask_of(count - 1 - equation for equation in equations) for equations in sets]
    classes = [1 << bit for bit in range(count)]
    return EquationSets(tuple(model.structure), classes, packed(masks, width_for(count)))


def read_sets(model: EquationModel, given: Any) -> EquationSets:
    """From the user's sets of equation names."""
    if isinstance(given, EquationSets) and given.equations == tuple(model.structure):
        return given
    place = {name: number for number, name in enumerate(model.structure)}
    numbered = []
    for names in listed_sets(given, "sets"):
        require_known([name for name in names if name not in place], place, "equation")
        numbered.append([place[name] for name in names])
    return sets_of(model, numbered)


def listed_sets(given: Any, key: str) -> Iterator[list[str]]:
    for names in given if isinstance(given, Iterable) else [""]:
        if isinstance(names, str):
            raise PolydiagError(f"{key} must be a list of lists of names, such as [['e1', 'e2']].")
        yield names_given(names, key)


def _joined(spelt: np.ndarray, names: Names) -> np.ndarray:
    """A tuple for each row of octets, highest bit first. Pieces that repeat are built once."""
    count = spelt.shape[1]
    if count > 4:
        return _halves(spelt, names)
    padded = np.zeros((len(spelt), 4), np.uint8)
    padded[:, :count] = spelt
    distinct, places = np.unique(padded.view("<u4").ravel(), return_inverse=True)
    if count > 1:
        return _halves(distinct.view(np.uint8).reshape(-1, 4)[:, :count], names).take(places)
    pieces = (tuple(names[bit] for bit in bits(octet)) for octet in distinct.tolist())
    return np.fromiter(pieces, object, len(distinct)).take(places)


def _halves(spelt: np.ndarray, names: Names) -> np.ndarray:
    count = spelt.shape[1]
    half = count // 2 if count <= 4 else 4 * ((count + 4) // 8)
    return _joined(spelt[:, half:], names[8 * half :]) + _joined(spelt[:, :half], names[: 8 * half])
