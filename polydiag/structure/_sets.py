"""`EquationSets`: very many sets of equations, stored as bits and read as tuples of names."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress, repeat
from operator import index
from typing import Any, overload

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable, printable
from polydiag.models import EquationModel
from polydiag.structure._bit_rows import Words, flags, packed, width_for
from polydiag.structure._classes import mask_of
from polydiag.structure._incidence import names_given, positions

Names = tuple[str, ...]
_BLOCK_BYTES = 2**18
_SHOWN = 10


class EquationSets(Printable, Sequence[Names]):
    """A read-only sequence of tuples of equation names, at a bit per equivalence class.

    It has a length, and can be indexed, sliced, iterated and compared with a list. An array of
    positions or of truth values selects several sets.

    Attributes
    ----------
    equations : tuple of str
        All the model's equations, in the order that each tuple follows.
    """

    def __init__(self, equations: Names, classes: list[list[int]], rows: Words) -> None:
        # Bit i of a row stands for the equations numbered in classes[i].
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
        return next(self._spell(self._rows[index(place), None]))

    def __iter__(self) -> Iterator[Names]:
        return self._spell(self._rows)

    def __contains__(self, names: object) -> bool:
        if not isinstance(names, tuple | list | set | frozenset):
            return False
        row = self._row(place for place, name in enumerate(self.equations) if name in names)
        return set(next(self._spell(row))) == set(names) and bool((self._rows == row).all(1).any())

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
        return self._flags(self._rows).view(bool)

    def sizes(self) -> np.ndarray:
        """The number of equations in each set."""
        sizes = (self._flags(block).sum(axis=1, dtype=int) for block in self._blocks(self._rows))
        return np.concatenate([np.zeros(0, int), *sizes])

    def _touching(self, groups: Sequence[set[int]]) -> np.ndarray:
        """Whether each set holds any equation of each group; equations go by position."""
        result = np.zeros((len(self), len(groups)), bool)
        for column, group in enumerate(groups):
            result[:, column] = (self._rows & self._row(group)).any(axis=1)
        return result

    def _row(self, equations: Iterable[int]) -> Words:
        """The classes of some equations."""
        held = mask_of(int(self._class_of[equation]) for equation in equations)
        return packed([held & ~(-1 << len(self._classes))], self._rows.shape[1])

    def _spell(self, rows: Words) -> Iterator[Names]:
        for block in self._blocks(rows):
            selectors = self._flags(block).view(f"V{len(self.equations)}").ravel().tolist()
            yield from map(tuple, map(compress, repeat(self.equations), selectors))

    def _blocks(self, rows: Words) -> Iterator[Words]:
        step = 1 + _BLOCK_BYTES // len(self.equations)
        return (rows[start : start + step] for start in range(0, len(rows), step))

    def _flags(self, rows: Words) -> np.ndarray:
        return flags(rows, len(self._classes) + 1).take(self._class_of, axis=1)

    @cached_property
    def _class_of(self) -> np.ndarray:
        """By equation. Those in no class get one more, whose bit is never set."""
        places = [len(self._classes)] * len(self.equations)
        for place, equations in enumerate(self._classes):
            for equation in equations:
                places[equation] = place
        return np.array(places)


def sets_of(model: EquationModel, sets: Iterable[Iterable[int]]) -> EquationSets:
    """From sets of equation numbers, in the order given."""
    count = len(model.structure)
    masks = [mask_of(equations) for equations in sets]
    classes = [[equation] for equation in range(count)]
    return EquationSets(tuple(model.structure), classes, packed(masks, width_for(count)))


def read_sets(model: EquationModel, given: Any) -> EquationSets:
    """From the user's sets of equation names."""
    if isinstance(given, EquationSets) and given.equations == tuple(model.structure):
        return given
    sets = listed_sets(given, "sets")
    return sets_of(model, (positions(names, model.structure, "equation") for names in sets))


def listed_sets(given: Any, key: str) -> Iterator[list[str]]:
    for names in given if isinstance(given, Iterable) else [""]:
        if isinstance(names, str):
            raise PolydiagError(f"{key} must be a list of lists of names, such as [['e1', 'e2']].")
        yield names_given(names, key)
