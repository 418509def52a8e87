"""A few tests out of many: small MSO sets built directly, and a choice that keeps isolability."""

import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags
from polydiag.algebra.graphs import Rows, augment, overdetermined
from polydiag.models import EquationModel
from polydiag.structure._incidence import (
    equations_named,
    fault_equations,
    remaining,
    require_count,
    structure_of,
    testable,
)
from polydiag.structure._isolability import separated, signatures
from polydiag.structure._sets import EquationSets, read_sets, sets_of
from polydiag.structure.mso import Search

_TRIES_PER_SET = 4
_POOL = 20_000  # sets to choose among, where the model has too many to list
_POOL_EFFORT = 3_000_000
_MOST_ROUNDS = 100
_ROUND_EFFORT = 2e9  # multiplications, over all rounds


def sample_mso_sets(
    model: Any, *, containing: Any = None, without: Any = (), limit: int = 20, seed: int = 0
) -> EquationSets:
    """Some small MSO sets, smallest first, built directly however many the model has.

    The result is empty only if there is no such set. Otherwise it need not hold them all.

    Parameters
    ----------
    containing : names of equations or faults, optional
        Each set holds at least one of these.
    without : names of equations or faults
        No set holds any of these.
    limit : int
        At most this many sets.
    """
    require_count(-1 if limit is None else limit, "limit")
    require_count(seed, "seed")
    model = structure_of(model)
    part = testable(model._rows, remaining(model, without))
    starts = sorted(part if containing is None else part & equations_named(model, containing))
    generator, found = random.Random(seed), set()
    for attempt in range(_TRIES_PER_SET * limit if starts else 0):
        start = starts[attempt % len(starts)]
        spread = attempt // len(starts) % 8
        found.add(_set_through(model._rows, part, start, generator, spread))
    return sets_of(model, sorted(found, key=lambda members: (len(members), members))[:limit])


def _set_through(
    rows: Rows, part: set[int], start: int, generator: random.Random, spread: int = 0
) -> tuple[int, ...]:
    """Match equations near `start` before far ones; `start` then closes exactly one minimal set."""
    distances = dict(_distances(rows, part, start))
    del distances[start]
    rank = {e: d + len(rows[e]) + spread**2 * generator.random() for e, d in distances.items()}
    solver, closed = dict[int, int](), set[int]()
    for equation in sorted(rank, key=rank.__getitem__):
        augment(rows, solver, equation, closed)
    return tuple(sorted(overdetermined(rows, solver, [start])))


def _distances(rows: Rows, part: set[int], start: int) -> Iterator[tuple[int, int]]:
    users: dict[int, list[int]] = {}
    for equation in sorted(part):
        for unknown in rows[equation]:
            users.setdefault(unknown, []).append(equation)
    queue, seen = [(start, 0)], {start}
    for equation, distance in queue:
        yield equation, distance
        for unknown in rows[equation]:
            fresh = [other for other in users.pop(unknown, ()) if other not in seen]
            seen.update(fresh)
            queue.extend((other, distance + 1) for other in fresh)


def select_tests(model: Any, sets: Any = None) -> EquationSets:
    """A small choice of tests that detects and isolates as well as all of them together.

    It is the best of several greedy choices, and none in it can be spared. It need not be the
    smallest there is. Among sets with the same faults, one with fewest equations is taken.

    Parameters
    ----------
    sets : sets of equation names, optional
        The tests to choose among. By default MSO sets, which need not all be listed for this.
    """
    model = structure_of(model)
    pool = _pool(model) if sets is None else read_sets(model, sets)
    by_size = np.argsort(pool.sizes(), kind="stable")
    flags = signatures(model, pool)[by_size]
    if not flags.any():
        return pool[:0]
    distinct = np.sort(np.unique(np.packbits(flags, axis=1), axis=0, return_index=True)[1])
    return pool[np.sort(by_size[distinct[_cover(flags[distinct])]])]


def _cover(flags: Flags) -> list[int]:
    """Few rows that separate all the pairs that any row does."""
    flags = _with_no_fault(flags)
    wanted = separated(flags)
    weights = wanted.astype(np.float32)
    best = _greedy(flags, wanted, weights)
    for _ in range(min(_MOST_ROUNDS, int(_ROUND_EFFORT / (len(best) * len(flags) * wanted.size)))):
        chosen = _greedy(flags, wanted, weights)
        best = min(best, chosen, key=len)
    return best


def _with_no_fault(flags: Flags) -> Flags:
    """To detect a fault is to separate it from this last column."""
    return np.column_stack([flags, np.zeros(len(flags), bool)])


def _greedy(flags: Flags, wanted: Flags, weights: np.ndarray) -> list[int]:
    """One greedy choice. Pairs that it separates last gain weight for the next."""
    reacts, left, chosen = flags.astype(np.float32), weights.copy(), []
    while left.any():
        last = left > 0
        chosen.append(int(((reacts @ left) * (1 - reacts)).sum(axis=1).argmax()))
        left *= ~separated(flags[chosen[-1:]])
    weights += last
    for row in chosen[::-1]:
        others = [other for other in chosen if other != row]
        if np.array_equal(separated(flags[others]), wanted):
            chosen = others
    return chosen


def _pool(model: EquationModel) -> EquationSets:
    """The first MSO sets of the search, and one more for each demand that those leave unmet."""
    first, complete = Search(model).within(_POOL, _POOL_EFFORT)
    if complete:
        return first
    met = separated(_with_no_fault(signatures(model, first)))
    entered = [*fault_equations(model), set()]
    found = [tuple(np.flatnonzero(row).tolist()) for row in first.incidence()]
    for other, removed in enumerate(entered):
        part = testable(model._rows, (e for e in range(len(model.structure)) if e not in removed))
        for fault, equations in enumerate(entered):
            if not met[fault, other] and (starts := equations & part):
                found.append(_set_through(model._rows, part, min(starts), random.Random(0)))
                met |= separated(np.array([[not e.isdisjoint(found[-1]) for e in entered]]))
    return sets_of(model, found)
