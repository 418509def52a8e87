"""Minimal test equation supports (MTES): for each least set of faults, all that can test it.

Krysander, Aslund and Frisk (2010), "A structural algorithm for finding testable sub-models and
multiple fault isolability analysis".
"""

from collections.abc import Iterator
from typing import Any

from polydiag._support import progress as bars
from polydiag.algebra.graphs import augment, maximum_matching, overdetermined
from polydiag.models import EquationModel
from polydiag.structure._classes import bits, mask_of, merged_classes
from polydiag.structure._incidence import fault_equations, remaining, require_count, structure_of
from polydiag.structure._sets import EquationSets, sets_of


def mtes_sets(
    model: Any, *, without: Any = (), limit: int | None = None, progress: bool | None = None
) -> EquationSets:
    """All MTES sets. They isolate as well as all MSO sets do, and are usually far fewer.

    The faults of each are a minimal set that a test can react to, and its equations are all the
    overdetermined ones that no other fault enters. The options are those of `mso_sets`.
    """
    require_count(limit, "limit")
    model = structure_of(model)
    found: list[list[int]] = []
    with bars.progress("Finding MTES sets", limit, show=progress) as advance:
        for equations, _ in SupportSearch(model, without):
            if len(found) == limit:
                break
            if equations:
                found.append(equations)
            advance(bool(equations))
    return sets_of(model, sorted(found))


class SupportSearch:
    """Works on merged classes, and on sets of faults as bit masks."""

    def __init__(self, model: EquationModel, without: Any = ()) -> None:
        part, slots, classes = merged_classes(model._rows, remaining(model, without))
        entered = fault_equations(model)
        self.rows = [list(bits(part.unknowns[slot])) for slot in slots]
        self.members = [classes[part.members[slot].bit_length() - 1] for slot in slots]
        self.faults = [
            mask_of(f for f, equations in enumerate(entered) if not equations.isdisjoint(held))
            for held in self.members
        ]
        self.faulty = [place for place, faults in enumerate(self.faults) if faults]
        sound = [place for place, faults in enumerate(self.faults) if not faults]
        self.solver, self.spare = maximum_matching(self.rows, sound)
        self.effort = 0

    def __iter__(self) -> Iterator[tuple[list[int], int]]:
        """For each branch its set, which may be empty, and the classes handled so far."""
        stack = [(self._support(-1), 0)]
        while stack:
            present, kept = stack.pop()
            if not present:
                return
            fault = (free := present & ~kept) & -free
            fewer = self._support(present ^ fault)
            if fewer and not kept & ~fewer:
                stack.append((fewer, kept))
            # The kept faults alone support no test, or the branch would have ended.
            kept |= fault
            inner = self._support(kept)
            if not inner:
                stack.append((present, kept))
            least = inner == kept and not any(self._support(kept ^ 1 << f) for f in bits(kept))
            places = self._testable(kept) if least else ()
            yield sorted(e for place in places for e in self.members[place]), self.effort

    def _testable(self, allowed: int) -> set[int]:
        """The overdetermined classes among those that only `allowed` faults enter."""
        solver, closed = dict(self.solver), set[int]()
        usable = (place for place in self.faulty if not self.faults[place] & ~allowed)
        spare = [place for place in usable if not augment(self.rows, solver, place, closed)]
        self.effort += len(self.rows)
        return overdetermined(self.rows, solver, self.spare + spare) if spare else set()

    def _support(self, allowed: int) -> int:
        faults = 0
        for place in self._testable(allowed):
            faults |= self.faults[place]
        return faults
