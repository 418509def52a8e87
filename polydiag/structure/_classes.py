"""An overdetermined part as bit masks, and the merging of its equivalence classes.

Each equation sits in the slot of the unknown that it is matched to; the spare equations, as many
as the redundancy, sit in further slots. An equation leads to the slots of its unknowns. Two
equations are equivalent (removing one makes the other useless for tests) exactly when one slot
lies on every path to either from the spare slots. Each class then acts as a single equation:
Krysander, Aslund and Nyberg (2008) call this lumping.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from polydiag.models._equation_graph import Rows, maximum_matching, overdetermined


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


def overdetermined_part(rows: Rows, equations: Iterable[int], members: Mapping[int, int]) -> Part:
    """The overdetermined part of `equations`, each standing for its bits in `members`."""
    solver, spare = maximum_matching(rows, equations)
    reached = overdetermined(rows, solver, spare)
    solved = [unknown for unknown, equation in solver.items() if equation in reached]
    bit = {unknown: 1 << slot for slot, unknown in enumerate(solved)}.__getitem__
    placed = [solver[unknown] for unknown in solved] + spare
    return Part(
        [sum(map(bit, rows[equation])) for equation in placed],
        [members[equation] for equation in placed],
        list(range(len(solved), len(placed))),
    )


def merge_classes(part: Part) -> list[int]:
    """Merge each class into its leading slot, in place, and return those slots.

    A slot that paths from two different leaders reach without meeting is a leader itself.
    """
    unknowns, members, spare = part
    leaders, leading, once, counted = spare[:], 0, 0, 0
    contested = 0
    while True:
        while contested or counted < len(leaders):  # single steps find most leaders cheaply
            leading |= contested
            while contested:
                slot = contested.bit_length() - 1
                contested ^= 1 << slot
                leaders.append(slot)
            for slot in leaders[counted:]:
                contested |= once & unknowns[slot]
                once |= unknowns[slot]
            counted = len(leaders)
            contested &= ~leading
        unseen = ~leading
        if not once & unseen:
            return leaders
        queue = [(slot, slot) for slot in leaders if unknowns[slot] & unseen]
        regions = {slot: [0, 0, 0] for slot, _ in queue}  # slots inside, unknowns, members
        for leader, slot in queue:
            region, fresh = regions[leader], unknowns[slot] & unseen
            region[1] |= unknowns[slot]
            region[2] |= members[slot]
            if fresh:
                unseen ^= fresh
                region[0] |= fresh
                while fresh:
                    slot = fresh.bit_length() - 1
                    fresh ^= 1 << slot
                    queue.append((leader, slot))
        for inside, touched, _ in regions.values():
            contested |= touched ^ inside
        contested &= ~leading
        if not contested:
            for leader, (inside, touched, merged) in regions.items():
                unknowns[leader], members[leader] = touched ^ inside, merged
            return leaders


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
