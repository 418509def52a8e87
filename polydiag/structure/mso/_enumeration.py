"""Minimal structurally overdetermined (MSO) sets: the least sets of equations that make a test."""

from collections.abc import Iterator, Sequence
from math import comb, inf
from typing import Any

import numpy as np

from polydiag._support import progress as bars
from polydiag._support.errors import PolydiagError
from polydiag.models import EquationModel
from polydiag.structure._bit_rows import WORD, Words, packed, width_for
from polydiag.structure._classes import Part, components, merged_classes
from polydiag.structure._incidence import remaining, require_count, structure_of, unknown_names
from polydiag.structure._sets import EquationSets, Names
from polydiag.structure.mso._batches import PATH_EFFORT, BatchSearch
from polydiag.structure.mso._forecast import forecast
from polydiag.structure.mso._paths import search_paths

MAX_BYTES = 2**29
_FEW_BRANCHES = 130
_FEW_LOOPS = 3
_FEW_CLASSES = 24
_MOST_BATCH_REDUNDANCY = 20
_MOST_BATCH_CLASSES = 2_000
_PATH_BLOCK = 10_000  # classes handled between two blocks of the search by paths
# A search has its size estimated after so many blocks or their like in bytes, and again each time
# that it has lasted three times as long, with so many classes handled for each block.
_FIRST_BLOCKS, _BLOCK_BYTES, _SHARE = 60, 2**18, 1000
_FORECASTS, _SURELY = 3, 1.5


def mso_sets(
    model: Any, *, without: Any = (), limit: int | None = None, progress: bool | None = None
) -> EquationSets:
    """All minimal structurally overdetermined sets of a model.

    Each has one equation more than it has unknowns, and no smaller set within it does. The result
    is exact; docs/structural-analysis.md gives the method.

    Parameters
    ----------
    model : EquationModel or LinearModel
    without : names of equations or faults
        Leave out these equations, and every equation that these faults enter.
    limit : int, optional
        Stop at this many sets: the first that `iter_mso_sets` gives.
    progress : bool, optional
        By default a bar appears on a terminal if the search is long.

    Returns
    -------
    EquationSets
        A sequence of tuples of equation names, sorted by the model's order of equations.
    """
    require_count(limit, "limit")
    search = Search(structure_of(model), without)
    if search.is_small and limit is None and not progress:
        return search.sets(packed(sorted(search.few(), reverse=True), search.width))
    store = bytearray()  # grows in place, where joining blocks would need the memory twice
    most = MAX_BYTES // (8 * search.width)
    forecast_at = _FIRST_BLOCKS if limit is None or limit > most else inf
    for number, block in enumerate(search.shown(limit, progress)):
        store += block.astype(WORD, copy=False).tobytes()
        due = (done := max(number, len(store) / _BLOCK_BYTES)) > forecast_at
        forecast_at *= 3 if due else 1
        if len(store) > MAX_BYTES or (due and search.seems_to_exceed(most, done * _SHARE)):
            raise PolydiagError(
                f"{search.name!r} has{', by an estimate,' * due} more than {most:,} MSO sets, "
                f"which is past the limit of {MAX_BYTES >> 20} MB. Give a limit, stream them with "
                "iter_mso_sets, or use mtes_sets or select_tests, which need no such list."
            )
    return search.stored(store)


def iter_mso_sets(
    model: Any, *, without: Any = (), limit: int | None = None, progress: bool | None = None
) -> Iterator[Names]:
    """The sets of `mso_sets` one by one as they are found, in memory that does not grow.

    The order is that of the search, and the same on every run.
    """
    require_count(limit, "limit")
    search = Search(structure_of(model), without)
    speller = search.sets(packed([], search.width))
    return (names for block in search.shown(limit, progress) for names in speller._spell(block))


class Search:
    """The merged classes of a model, and the choice of a method for each connected part."""

    def __init__(self, model: EquationModel, without: Any = ()) -> None:
        self.name, self.equations = model.name, tuple(model.structure)
        equations, unknowns = remaining(model, without), len(unknown_names(model))
        self.part, self.slots, self.classes = merged_classes(model._rows, equations, unknowns)
        self.width = width_for(len(self.classes))
        few = len(self.slots) <= _FEW_CLASSES or len(self.part.spare) <= 2
        self.is_small = few and _is_small(self.part, self.slots)

    def sets(self, rows: Words) -> EquationSets:
        return EquationSets(self.equations, self.classes, rows)

    def few(self) -> list[int]:
        return [mask for masks, _ in search_paths(self.part, self.slots) for mask in masks]

    def blocks(self) -> Iterator[tuple[Words, int]]:
        """Blocks of sets, some empty, each with a measure of the effort that it took."""
        for part in components(self.part, self.slots):
            classes, redundancy = len(part.members), len(part.spare)
            fits = redundancy <= _MOST_BATCH_REDUNDANCY and classes <= _MOST_BATCH_CLASSES
            if fits and not _is_small(part, range(classes)):
                yield from BatchSearch(part, self.width)
            else:
                yield from self._by_paths(part)

    def _by_paths(self, part: Part) -> Iterator[tuple[Words, int]]:
        found: list[int] = []
        handled = 0
        for masks, size in search_paths(part, list(range(len(part.members)))):
            found += masks
            handled += size
            if handled > _PATH_BLOCK:
                yield packed(found, self.width), handled * PATH_EFFORT
                found, handled = [], 0
        yield packed(found, self.width), handled * PATH_EFFORT

    def seems_to_exceed(self, count: int, effort: float = 1e5) -> bool:
        """Whether each of several estimates of the number of sets is well above this."""
        parts = [part for part in components(self.part, self.slots) if len(part.spare) > 2]
        enough = _SURELY * count
        return all(
            sum(forecast(part, seed, enough, effort) for part in parts) >= enough
            for seed in range(_FORECASTS)
        )

    def within(self, most_sets: int, most_effort: int) -> tuple[EquationSets, bool]:
        """The sets found before either limit is passed, and whether they are all."""
        store, spent = bytearray(), 0
        for block, effort in self.blocks():
            store += block.astype(WORD, copy=False).tobytes()
            spent += effort
            if spent > most_effort or len(store) > most_sets * 8 * self.width:
                return self.stored(store), False
        return self.stored(store), True

    def stored(self, store: bytearray) -> EquationSets:
        return self.sets(_sorted(np.frombuffer(store, WORD).reshape(-1, self.width)))

    def shown(self, limit: int | None, show: bool | None) -> Iterator[Words]:
        """The blocks up to `limit` sets, with a progress bar."""
        left = limit
        with bars.progress("Finding MSO sets", limit, show=show) as advance:
            for block, _ in self.blocks() if limit != 0 else ():
                block = block[:left]
                advance(len(block))
                yield block
                if left is not None and not (left := left - len(block)):
                    return


def _is_small(part: Part, slots: Sequence[int]) -> bool:
    """Whether the search has too few branches for batches to pay: few classes, or few loops."""
    classes, redundancy = len(slots), len(part.spare)
    if redundancy <= 2 or comb(classes - 1, redundancy - 2) <= _FEW_BRANCHES:
        return True
    entries = sum(part.unknowns[slot].bit_count() for slot in slots)
    return entries - (2 * classes - redundancy) + 1 <= _FEW_LOOPS


def _sorted(rows: Words) -> Words:
    """Descending, in place. No set holds another, so that is the dictionary order of the names."""
    if rows.shape[1] == 1:
        rows[:, 0].sort()
    else:
        order = np.lexsort(rows.T)
        for word in rows.T:
            word[:] = word[order]
    return rows[::-1]
