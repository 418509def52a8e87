"""An overdetermined part as bit masks, and the merging of its equivalence classes.

Each equation sits in the slot of the unknown that it is matched to; the spare equations, as many
as the redundancy, sit in further slots. An equation leads to the slots of its unknowns. Two
equations are equivalent (removing one makes the other useless for tests) exactly when one slot
lies on every path to either from the spare slots. Each class then acts as a single equation:
Krysander, Aslund and Nyberg (2008) call this lumping.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from polydiag.algebra.graphs import Rows, maximum_matching, overdetermined


class Part(NamedTuple):
    """By slot: the bits of its `unknowns`, and of the equations or classes in it (`members`)."""

    unknowns: list[int]
    members: list[int]
    spare: list[int]


def bits(mask: int) -> Iterator[int]:
    """The positions of the ones in `mask`, highest first."""
    while mask:
        position = mask.bit_length() - 1
        mask ^= 1 << position
        yield position


def mask_of(positions: Iterable[int]) -> int:
    mask = 0
    for position in positions:
        mask |= 1 << position
    return mask


def merged_classes(
    rows: Rows, equations: Iterable[int], unknowns: int | None = None
) -> tuple[Part, list[int], list[list[int]]]:
    """The overdetermined part of `equations`, its leading slots, and the equations of each class.

    Class i is bit i of the members. Those of earlier equations come later, so that sorting masks
    sorts sets.
    """
    solver, spare = maximum_matching(rows, equations, unknowns)
    reached = overdetermined(rows, solver, spare)
    if len(spare) == 1:
        return Part([0], [1], [0]), [0], [sorted(reached)]
    part, last = _placed(rows, solver, spare, reached), len(rows) - 1
    slots, classes = merge_classes(part), list[list[int]]()
    for slot in sorted(slots, key=part.members.__getitem__):
        classes.append([last - bit for bit in bits(part.members[slot])])
        part.members[slot] = 1 << len(classes) - 1
    return part, slots, classes


def _placed(rows: Rows, solver: dict[int, int], spare: list[int], reached: set[int]) -> Part:
    solved = [unknown for unknown, equation in solver.items() if equation in reached]
    bit = {unknown: 1 << slot for slot, unknown in enumerate(solved)}.__getitem__
    placed = [solver[unknown] for unknown in solved] + spare
    return Part(
        [sum(map(bit, rows[equation])) for equation in placed],
        [1 << len(rows) - 1 - equation for equation in placed],
        list(range(len(solved), len(placed))),
    )


def merge_classes(part: Part) -> list[int]:
    """Merge each class into its leading slot, in place, and return those slots.

    A slot that paths from two different leaders reach without meeting is a leader itself.
    """
    unknowns = part.unknowns
    leaders: list[int] = []
    fresh = part.spare[:]
    others, touched = -1, 0  # the slots that do not lead, and those one step from a leader
    while True:
        for slot in fresh:  # single steps find most leaders cheaply
            row = unknowns[slot]
            contested = row & touched & others
            touched |= row
            while contested:
                slot = contested.bit_length() - 1
                contested ^= 1 << slot
                others ^= 1 << slot
                fresh.append(slot)
        leaders += fresh
        contested = _absorb(part, leaders, others) if touched & others else 0
        if not contested:
            return leaders
        fresh = list(bits(contested))
        others ^= contested


def _absorb(part: Part, leaders: list[int], others: int) -> int:
    """Give each other slot to the nearest leader; or, if two reach some, return those instead."""
    unknowns, members, _ = part
    queue = [(slot, slot) for slot in leaders if unknowns[slot] & others]
    regions = {slot: [0, 0, 0] for slot, _ in queue}  # the slots inside, unknowns, members
    unseen = others
    for leader, slot in queue:
        region, fresh = regions[leader], unknowns[slot] & unseen
        region[1] |= unknowns[slot]
        region[2] |= members[slot]
        region[0] |= fresh
        unseen ^= fresh
        while fresh:
            slot = fresh.bit_length() - 1
            fresh ^= 1 << slot
            queue.append((leader, slot))
    contested = 0
    for inside, touched, _ in regions.values():
        contested |= (touched ^ inside) & others
    if not contested:
        for leader, (inside, touched, merged) in regions.items():
            unknowns[leader], members[leader] = touched ^ inside, merged
    return contested


def renumbered(part: Part, slots: Iterable[int]) -> Part:
    """`slots` alone, which must lead to no others, numbered from 0 with the spare ones last."""
    spare = set(part.spare)
    ordered = sorted(slots, key=spare.__contains__)
    bit = {slot: 1 << place for place, slot in enumerate(ordered)}.__getitem__
    return Part(
        [sum(map(bit, bits(part.unknowns[slot]))) for slot in ordered],
        [part.members[slot] for slot in ordered],
        [place for place, slot in enumerate(ordered) if slot in spare],
    )


def components(part: Part, slots: list[int]) -> Iterator[Part]:
    """The groups of `slots` that share no unknown. No minimal set spans two of them."""
    groups: list[tuple[int, list[int]]] = []
    for slot in slots:
        touched, joined, apart = part.unknowns[slot], [slot], []
        for group in groups:
            if group[0] & part.unknowns[slot]:
                touched, joined = touched | group[0], group[1] + joined
            else:
                apart.append(group)
        groups = [*apart, (touched, joined)]
    for _, joined in groups:
        yield renumbered(part, joined)
