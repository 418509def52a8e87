"""Minimal hitting sets, cheapest first, where the sets to hit may come to light on the way.

A best-first search. Each branch adds one element of a set not yet hit and bars the alternatives
before it, so no answer comes twice; disjoint sets not yet hit bound the cost from below.
"""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from polydiag._support.errors import PolydiagError
from polydiag.structure._classes import bits, mask_of

MAX_BRANCHES = 500_000
# For a choice: sets that any answer holding it must also hit, and whether hitting them is enough.
Demands = Callable[[int], tuple[Iterable[int], bool]]


class _Known:
    """The sets found at one branch, for it and all below it."""

    def __init__(self, sets: Iterable[int], enough: bool, costs: Sequence[int]) -> None:
        self.enough, self.sets = enough, list[int]()
        for candidate in sorted(set(sets), key=lambda mask: (mask.bit_count(), mask)):
            if all(smaller & ~candidate for smaller in self.sets):
                self.sets.append(candidate)
        self.least = [min((costs[x] for x in bits(mask)), default=0) for mask in self.sets]
        self.hits = [
            mask_of(place for place, mask in enumerate(self.sets) if mask >> element & 1)
            for element in range(len(costs))
        ]

    def bound(self, unhit: int, barred: int) -> int | None:
        """A least cost of hitting the rest, or None if that is impossible."""
        total = used = 0
        for place in reversed(list(bits(unhit))):
            if not (allowed := self.sets[place] & ~barred):
                return None
            if not allowed & used:
                total, used = total + self.least[place], used | allowed
        return total


class _Branch(NamedTuple):
    chosen: int
    cost: int
    barred: int
    known: _Known | None
    unhit: int
    alone: tuple[int, ...]  # for each element added under `known`, the sets that only it hits


def cheapest_hitting_sets(
    demands: Demands, costs: Sequence[int], remedy: str, most_cost: float = float("inf")
) -> Iterator[int]:
    """Each minimal answer as a bit mask, by rising cost. `costs` must be positive."""
    order = count()
    heap = [(0, 0, next(order), _Branch(0, 0, 0, None, 0, ()))]
    holders, answers = [0] * len(costs), 0  # by element, the answers that hold it
    while heap:
        branch = heapq.heappop(heap)[-1]
        if answers and _holds_answer(branch.chosen, holders, answers):
            continue
        if not branch.unhit and not (branch.known and branch.known.enough):
            known = _Known(*demands(branch.chosen), costs)
            branch = branch._replace(known=known, unhit=(1 << len(known.sets)) - 1, alone=())
        if not branch.unhit:
            yield branch.chosen
            for element in bits(branch.chosen):
                holders[element] |= 1 << answers
            answers += 1
            continue
        for bound, child in _children(branch, costs):
            if bound <= most_cost:
                heapq.heappush(heap, (bound, -child.cost, next(order), child))
        if next(order) > MAX_BRANCHES:
            raise PolydiagError(
                f"The search passed its limit of {MAX_BRANCHES:,} branches, having found "
                f"{answers:,} sets. {remedy}"
            )


def _holds_answer(chosen: int, holders: list[int], answers: int) -> bool:
    outside = 0
    for element, held_by in enumerate(holders):
        if held_by and not chosen >> element & 1:
            outside |= held_by
    return outside.bit_count() < answers


def _children(branch: _Branch, costs: Sequence[int]) -> Iterator[tuple[int, _Branch]]:
    chosen, cost, barred, known, unhit, alone = branch
    assert known is not None
    options = min((known.sets[place] & ~barred for place in bits(unhit)), key=int.bit_count)
    for element in reversed(list(bits(options))):
        hits = known.hits[element]
        only = (*(sets & ~hits for sets in alone), unhit & hits)
        bound = known.bound(unhit & ~hits, barred) if all(only) or not known.enough else None
        if bound is not None:
            total = cost + costs[element]
            child = _Branch(chosen | 1 << element, total, barred, known, unhit & ~hits, only)
            yield total + bound, child
        barred |= 1 << element
