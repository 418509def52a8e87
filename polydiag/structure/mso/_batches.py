"""Minimal overdetermined sets by linear algebra modulo a prime, thousands of branches at a time.

Fill the incidence matrix with random residues. Its left null space gives each equation a vector
with as many entries as the redundancy, and equivalent equations get parallel vectors. Dropping a
class projects the other vectors along its own; at redundancy 2, dropping a class leaves a minimal
set. A branch is followed only if its class holds nothing that an earlier sibling dropped.

The result is certain. Vectors that differ prove their classes distinct, whatever the residues.
Vectors that agree may do so by chance, so each merger is proved by counting: without that class,
the equations must outnumber their unknowns by the redundancy less one. A branch that fails the
count goes to the search by paths, which uses no chance.
"""

import random
from collections.abc import Iterator
from typing import NamedTuple

import flint
import numpy as np

from polydiag._support.arrays import Indices
from polydiag.structure._bit_rows import Unions, Words, ones, packed, unpacked
from polydiag.structure._classes import Part, bits, merged_classes
from polydiag.structure.mso._paths import search_paths

PRIME = 2**31 - 1
_ATTEMPTS = 20
_INDEX_BITS = 16  # a sort key is a branch (16 bits), a residue (31) and a position (16)
_BATCH = 2**15
_COUNT_KEPT_FROM = 5  # the redundancy from which it pays to look for overdetermined kept classes
_COUNT_KEPT_AMONG = 100  # and the number of branches
PATH_EFFORT = 25  # a class costs about this many times more on a path than in a batch


class _Level(NamedTuple):
    """Branches of equal redundancy. The classes of each stand together, the kept ones first."""

    vectors: Words  # a column per class, scaled so that a first entry, not stored, is 1
    members: Words  # a row per class
    starts: Indices  # by branch: its first class,
    firsts: Indices  # its first class that is not kept,
    sizes: Indices  # its number of classes,
    wholes: Words  # and all its members


class BatchSearch:
    """The search of one part whose classes are merged, each being one bit of `width` words."""

    def __init__(self, part: Part, width: int, prime: int = PRIME) -> None:
        self.part, self.width, self.prime = part, width, np.uint64(prime)
        images = [0] * max(part.members).bit_length()
        for member, unknowns in zip(part.members, part.unknowns, strict=True):
            images[member.bit_length() - 1] = unknowns
        self.unknowns_of = Unions(images, len(part.unknowns))

    def __iter__(self) -> Iterator[tuple[Words, int]]:
        """Blocks of sets, each with the number of classes handled to find it."""
        order = _closing_order(self.part)
        members = packed([self.part.members[slot] for slot in order], self.width)
        whole = packed([sum(self.part.members)], self.width)
        for seed in range(_ATTEMPTS):
            vectors = self._null_space(random.Random(seed))
            if vectors is not None:
                zero, size = np.zeros(1, np.intp), np.array([len(order)])
                return self._descend(_Level(vectors[:, order], members, zero, zero, size, whole))
        return self._by_paths(unpacked(whole), 0)

    def _null_space(self, generator: random.Random) -> Words | None:
        """The scaled vector of each slot, unless the residues drawn are unlucky."""
        count, prime = len(self.part.unknowns), int(self.prime)
        system = flint.nmod_mat(count, count, prime)
        chosen = flint.nmod_mat(count, len(self.part.spare), prime)
        for slot, unknowns in enumerate(self.part.unknowns):
            for unknown in bits(unknowns):
                system[unknown, slot] = generator.getrandbits(40)
        for slot in self.part.spare:
            system[slot, slot] = 1
            for column in range(len(self.part.spare)):
                chosen[slot, column] = generator.getrandbits(40)
        try:
            entries = system.solve(chosen).entries()
        except ZeroDivisionError:
            return None
        vectors = np.array(list(map(int, entries)), np.uint64).reshape(count, -1).T
        if not vectors[0].all():
            return None
        scaled = self._times(vectors[1:], self._inverses(vectors[0]))
        return scaled if len(set(scaled[0].tolist())) == count else None

    def _descend(self, level: _Level) -> Iterator[tuple[Words, int]]:
        branches, dropped = self._choices(level)
        ends = level.sizes[branches].cumsum()
        start = 0
        while start < len(dropped):
            done = ends[start - 1] if start else 0
            stop = max(start + 1, int(ends.searchsorted(done + _BATCH // self.width)))
            yield from self._drop(level, branches[start:stop], dropped[start:stop])
            start = stop

    def _choices(self, level: _Level) -> tuple[Indices, Indices]:
        """Each class worth dropping, with its branch."""
        needed = len(level.vectors)  # so many classes are still to be dropped
        counts = np.maximum(level.starts + level.sizes - level.firsts - (needed - 1), 0)
        branches = np.arange(len(counts)).repeat(counts)
        dropped = _ranges(level.firsts, counts)
        if needed + 1 < _COUNT_KEPT_FROM or len(dropped) < _COUNT_KEPT_AMONG:
            return branches, dropped
        # Members are disjoint within a branch, so differences of wrapping sums are unions.
        before = level.members.cumsum(axis=0) - level.members
        surplus = self._surplus(before[dropped] - before[level.starts[branches]])
        alive = surplus < 2
        alive[1:] &= (surplus[:-1] < 1) | (branches[1:] != branches[:-1])
        return branches[alive], dropped[alive]

    def _drop(
        self, level: _Level, parents: Indices, dropped: Indices
    ) -> Iterator[tuple[Words, int]]:
        """Open a branch for each class dropped, merge its classes, and search it."""
        redundancy = len(level.vectors)
        sizes = level.sizes[parents] - 1
        branch = np.arange(len(sizes)).repeat(sizes)
        source = _ranges(level.starts[parents], sizes)
        free = source >= dropped.repeat(sizes)
        source += free
        # The first entries differ within a branch, or the classes would have been merged.
        vectors = level.vectors.take(source, axis=1)
        vectors += (self.prime - level.vectors.take(dropped, axis=1)).repeat(sizes, axis=1)
        vectors = self._times(vectors[1:], self._inverses(vectors[0]))
        wholes = level.wholes.take(parents, axis=0) ^ level.members.take(dropped, axis=0)
        members = level.members.take(source, axis=0)

        leaders, followers = _equal_entries(branch, vectors[0])
        leading = np.ones(len(source), bool)
        if len(followers):
            if redundancy == 2:  # mergers of kept classes alone no longer matter
                leaders, followers = _reaching_free(leaders, followers, free)
            leading[followers] = False
            failed = self._merge(members, leaders, followers, branch, wholes, redundancy)
            for unlucky in failed:
                inside = branch == unlucky
                leading &= ~inside
                kept = sum(map(unpacked, level.members[source[inside & ~free]]))
                yield from self._by_paths(unpacked(wholes[unlucky]), kept)

        stay = np.flatnonzero(leading & free if redundancy == 2 else leading)
        branch, members = branch.take(stay), members.take(stay, axis=0)
        if redundancy == 2:
            yield wholes.take(branch, axis=0) ^ members, len(source)
            return
        yield wholes[:0], len(source) * redundancy // 2
        sizes = np.bincount(branch, minlength=len(sizes))
        starts = sizes.cumsum() - sizes
        firsts = starts + np.bincount(branch[~free.take(stay)], minlength=len(sizes))
        vectors = vectors.take(stay, axis=1)
        yield from self._descend(_Level(vectors, members, starts, firsts, sizes, wholes))

    def _merge(
        self,
        members: Words,
        leaders: Indices,
        followers: Indices,
        branch: Indices,
        wholes: Words,
        redundancy: int,
    ) -> list[int]:
        """Add followers to their leaders. Returns the branches in which the count refutes that."""
        if not len(followers):
            return []
        groups = np.flatnonzero(_run_starts(leaders))
        leaders = leaders.take(groups)
        joined = np.bitwise_or.reduceat(members.take(followers, axis=0), groups, axis=0)
        members[leaders] = joined = joined | members.take(leaders, axis=0)
        owners = branch.take(leaders)
        surplus = self._surplus(wholes.take(owners, axis=0) ^ joined)
        return sorted(set(owners[surplus != redundancy - 1].tolist()))

    def _surplus(self, sets: Words) -> np.ndarray:
        """By how many the classes of each set outnumber its unknowns."""
        return ones(sets) - ones(self.unknowns_of(sets))

    def _by_paths(self, whole: int, kept: int) -> Iterator[tuple[Words, int]]:
        rows = [list(bits(unknowns)) for unknowns in self.part.unknowns]
        held = [slot for slot, bit in enumerate(self.part.members) if bit & whole]
        part, slots, classes = merged_classes(rows, held)
        for slot in slots:
            inside = classes[part.members[slot].bit_length() - 1]
            part.members[slot] = sum(self.part.members[each] for each in inside)
        for masks, size in search_paths(part, slots, kept):
            yield packed(masks, self.width), size * PATH_EFFORT

    def _times(self, left: Words, right: Words) -> Words:
        product = left * right
        if product.size < 1000:
            return product % self.prime
        multiple = product // self.prime  # numpy divides by a constant much faster than it takes %
        multiple *= self.prime
        product -= multiple
        return product

    def _inverses(self, values: Words) -> Words:
        """Montgomery's trick: invert products in pairs, for three multiplications a value."""
        if len(values) <= 48:
            return np.array(_few_inverses(values.tolist(), int(self.prime)), np.uint64)
        half = (len(values) + 1) // 2
        pairs = np.empty((2, half), np.uint64)
        pairs[0], pairs[1] = values[:half], values[-half:]
        both = self._times(pairs, self._inverses(self._times(pairs[0], pairs[1])))
        return np.concatenate((both[1, : len(values) - half], both[0]))


def _few_inverses(values: list[int], prime: int) -> list[int]:
    before, product = [], 1
    for value in values:
        before.append(product)
        product = product * value % prime
    inverse = pow(product, -1, prime)
    for place in reversed(range(len(values))):
        before[place] = before[place] * inverse % prime
        inverse = inverse * values[place] % prime
    return before


def _closing_order(part: Part) -> list[int]:
    """The slots, each bringing as few new unknowns as it can, so that dead ends show early."""
    waiting, order, unseen = list(range(len(part.unknowns))), [], -1
    while waiting:
        fresh = [(part.unknowns[slot] & unseen).bit_count() for slot in waiting]
        order.append(waiting.pop(fresh.index(min(fresh))))
        unseen &= ~part.unknowns[order[-1]]
    return order


def _ranges(starts: Indices, counts: Indices) -> Indices:
    """The ranges of `counts` numbers from `starts`, end to end."""
    offsets = (starts + counts - counts.cumsum()).repeat(counts)
    return offsets + np.arange(len(offsets))


def _run_starts(values: np.ndarray) -> np.ndarray:
    starts = np.empty(len(values), bool)
    starts[:1] = True
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def _equal_entries(branch: Indices, entries: Words) -> tuple[Indices, Indices]:
    """Where an entry first stands in its branch, and where it repeats; a pair for each repeat."""
    keys = (branch.astype(np.int64) << 31 | entries.view(np.int64)) << _INDEX_BITS
    keys |= np.arange(len(keys))
    keys.sort()
    values, low = keys >> _INDEX_BITS, (1 << _INDEX_BITS) - 1
    repeats = np.flatnonzero(values[1:] == values[:-1])
    opens = _run_starts(repeats - np.arange(len(repeats)))
    firsts = np.maximum.accumulate(repeats * opens)
    return keys.take(firsts) & low, keys.take(repeats + 1) & low


def _reaching_free(
    leaders: Indices, followers: Indices, free: np.ndarray
) -> tuple[Indices, Indices]:
    """Only the groups that hold a free class."""
    reaching = np.zeros(len(free), bool)
    reaching[leaders[free.take(followers)]] = True
    chosen = np.flatnonzero(reaching.take(leaders))
    return leaders.take(chosen), followers.take(chosen)
