"""Minimal multiple-fault diagnoses from the tests that have alarmed."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from polydiag.structure._classes import bits, mask_of
from polydiag.structure._hitting_sets import cheapest_hitting_sets
from polydiag.structure._incidence import named, positions, require_count, structure_of
from polydiag.structure._sets import listed_sets


def minimal_diagnoses(
    model: Any,
    alarms: Iterable[Iterable[str]],
    *,
    max_faults: int | None = None,
    limit: int | None = None,
) -> list[tuple[str, ...]]:
    """The least sets of faults that explain every alarm, fewest faults first (Reiter, 1987).

    A silent test clears no fault, since a fault may be too small to show. With no alarms the one
    diagnosis is the empty set; if an alarm holds no fault there is none.

    Parameters
    ----------
    alarms : list of lists of names
        For each test that has alarmed, its equations or the faults that it reacts to.
    max_faults : int, optional
        Leave out diagnoses with more faults than this.
    limit : int, optional
        Stop at this many diagnoses.
    """
    require_count(max_faults, "max_faults")
    require_count(limit, "limit")
    model = structure_of(model)
    place = {fault: number for number, fault in enumerate(model.faults)}
    conflicts = []
    for names in listed_sets(alarms, "alarms"):
        positions(names, [*model.structure, *model.faults], "equation or fault")
        held = (x for name in names for x in ([name] if name in place else model.structure[name]))
        conflicts.append(mask_of(place[x] for x in held if x in place))
    found = cheapest_hitting_sets(
        lambda _: (conflicts, True),
        [1] * len(place),
        "Give max_faults or limit.",
        len(place) if max_faults is None else max_faults,
    )
    ordered = sorted((mask.bit_count(), sorted(bits(mask))) for mask in islice(found, limit))
    return [named(model.faults, faults) for _, faults in ordered]
