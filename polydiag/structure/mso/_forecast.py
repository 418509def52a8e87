"""About how many sets a search will find, from a sample of its branches.

The tree of the search by paths is descended level by level (Knuth's estimate, with a population).
A branch of weight w is kept with a probability p, and then has the weight w / p. The sum of the
weights of the sets that are met has the true count as its mean. It errs mostly on the low side,
and by Markov's inequality is k times too high at most once in k runs.
"""

import random
from math import comb

from polydiag.structure._classes import Part, merge_classes
from polydiag.structure.mso._paths import Branch, branches, last_sets

_FEWEST, _MOST = 4, 256  # branches on a level


def forecast(part: Part, seed: int, enough: float, effort: float) -> float:
    """For a connected part whose classes are merged. It may stop once it has `enough`.

    The sample is doubled until it takes `effort`, in classes handled.
    """
    draw, size = random.Random(seed), _FEWEST
    while True:
        total, work = _descent(part, size, draw, enough)
        if work > effort or size >= _MOST:
            return total
        size *= 2


def _descent(part: Part, size: int, draw: random.Random, enough: float) -> tuple[float, float]:
    root = Part(part.unknowns[:], part.members[:], part.spare[:])
    level: list[tuple[float, Branch]] = [(1.0, (root, 0, sum(part.members)))]
    total = work = 0.0
    while level and total < enough:
        below = []
        for weight, (node, kept, whole) in level:
            slots = merge_classes(node)
            work += len(slots)
            if len(node.spare) <= 2:
                total += weight * len(last_sets(node, slots, kept, whole))
                continue
            for step in branches(node, slots, kept, whole):
                if isinstance(step, int):
                    total += weight
                else:
                    below.append((weight, step))
        level, work = _thinned(below, size, draw), work + len(below) * len(part.members) / 50
    return total, work


def _thinned(
    level: list[tuple[float, Branch]], size: int, draw: random.Random
) -> list[tuple[float, Branch]]:
    """By systematic sampling, which favours the branches that have many classes left to drop."""
    if len(level) <= size:
        return level
    promise = [
        weight**0.5 * (1 + min(comb((whole ^ kept).bit_count(), len(node.spare) - 1), 10**100))
        for weight, (node, kept, whole) in level
    ]
    scale, position, found = size / sum(promise), draw.random(), []
    for (weight, branch), share in zip(level, promise, strict=True):
        chance = min(share * scale, 1.0)
        if (position := position + chance) >= 1:
            position -= 1
            found.append((weight / chance, branch))
    return found
