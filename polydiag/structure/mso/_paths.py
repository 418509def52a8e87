"""Minimal overdetermined sets by alternating paths, one branch at a time.

Each branch either drops a spare class or keeps it. A kept class hands its place among the spare
ones to a neighbor; where it cannot, the kept classes are overdetermined already and the branch
ends. That cut spares the 2**redundancy branches which dropping alone would visit, so this search
serves for very high redundancy, as well as for parts too small to repay numpy's overhead.
"""

from collections.abc import Iterator

from polydiag.structure._classes import Part, bits, merge_classes

Branch = tuple[Part, int, int]  # what is left, the members that its sets must hold, and all
_NEIGHBORS_FROM = 5  # the redundancy from which it pays to grow the kept classes connectedly


def search_paths(part: Part, slots: list[int], kept: int = 0) -> Iterator[tuple[list[int], int]]:
    """The sets that hold `kept`, a few at a time, with the number of classes handled for them.

    `slots` are the leaders of the part, whose classes must be merged.
    """
    whole = sum([part.members[slot] for slot in slots])
    if len(part.spare) <= 2:
        last = last_sets(part, slots, kept, whole) if len(part.spare) == 2 else [whole]
        yield last if whole else [], len(slots)
        return
    stack = [branches(part, slots, kept, whole)]
    while stack:
        found, handled = [], 0
        for step in stack[-1]:
            if isinstance(step, int):
                found.append(step)
                continue
            part, kept, whole = step
            slots = merge_classes(part)
            handled += len(slots)
            if len(part.spare) > 2:
                stack.append(branches(part, slots, kept, whole))
                break
            found += last_sets(part, slots, kept, whole)
        else:
            stack.pop()
        yield found, handled


def last_sets(part: Part, slots: list[int], kept: int, whole: int) -> list[int]:
    """At redundancy 2, dropping any class leaves a minimal set."""
    members = part.members
    return [whole ^ members[slot] for slot in slots if not members[slot] & kept]


def branches(part: Part, slots: list[int], kept: int, whole: int) -> Iterator[Branch | int]:
    """The branches below `part`, and last the set that its kept classes may form."""
    unknowns, members, spare = part
    waiting = [slot for slot in spare if members[slot] & kept]
    if waiting:
        turn = waiting[0]
    elif kept and len(spare) >= _NEIGHBORS_FROM:
        turn = _spare_neighbor(part, slots, kept)
    else:
        turn = spare[0]
    free = 0
    for slot in slots:
        if not members[slot] & kept:
            free |= 1 << slot
    others = [slot for slot in spare if slot != turn]
    while True:
        for slot in waiting:
            taken, reached = _hand_on(part, slot, free)
            if not taken:
                if not kept & ~reached:
                    yield reached
                return
            free ^= taken
        yield Part(unknowns[:], members[:], others), kept, whole ^ members[turn]
        kept |= members[turn]
        waiting = [turn]


def _hand_on(part: Part, spare: int, free: int) -> tuple[int, int]:
    """Make the nearest `free` class spare in place of this one.

    Returns the bit of the slot that it left; or 0, and the members of all that was reached.
    """
    unknowns, members, _ = part
    if found := unknowns[spare] & free:  # the usual case, which needs no path
        target = found.bit_length() - 1
        unknowns[spare], unknowns[target] = unknowns[target], unknowns[spare]
        members[spare], members[target] = members[target], members[spare]
        return 1 << target, 0
    came_from, queue, seen, reached = {}, [spare], 0, 0
    for slot in queue:
        if found := unknowns[slot] & free:
            target = found.bit_length() - 1
            came_from[target] = slot
            _shift(part, target, came_from)
            return 1 << target, 0
        reached |= members[slot]
        if fresh := unknowns[slot] & ~seen:
            seen |= fresh
            for following in bits(fresh):
                came_from[following] = slot
                queue.append(following)
    return 0, reached


def _spare_neighbor(part: Part, slots: list[int], kept: int) -> int:
    """Make spare a class that shares an unknown with the kept ones, and return its slot."""
    unknowns, members, spare = part
    wanted = 0
    for slot in slots:
        if members[slot] & kept:
            wanted |= unknowns[slot]
    came_from: dict[int, int] = {}
    queue, seen = spare[:], 0
    for slot in queue:
        if unknowns[slot] & wanted and not members[slot] & kept:
            return _shift(part, slot, came_from)
        for following in bits(unknowns[slot] & ~seen):
            came_from[following] = slot
            queue.append(following)
        seen |= unknowns[slot]
    return spare[0]


def _shift(part: Part, slot: int, came_from: dict[int, int]) -> int:
    """Rematch along a path, so that the class in `slot` moves to the spare slot at its start."""
    unknowns, members, _ = part
    moved = unknowns[slot], members[slot]
    while slot in came_from:
        previous = came_from[slot]
        unknowns[slot], members[slot] = unknowns[previous], members[previous]
        slot = previous
    unknowns[slot], members[slot] = moved
    return slot
