"""Minimal sets of added sensors that detect or isolate all the faults that sensors can.

The problem is that of Krysander and Frisk (2008), "Sensor placement for fault diagnosis". Each
unmet demand gives a set of places of which one more must be measured, and the answers are the
minimal hitting sets. Demands are found afresh for each partial answer, which covers sensors that
fail, underdetermined models, and faults in several equations.
"""

from dataclasses import dataclass
from itertools import islice
from math import fsum
from typing import Any

from polydiag._support import progress as bars
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.text import Printable, printable, table
from polydiag.algebra.graphs import augment, dependents, maximum_matching, overdetermined, users_of
from polydiag.expressions import named_numbers
from polydiag.models import EquationModel
from polydiag.structure._classes import bits, mask_of
from polydiag.structure._hitting_sets import cheapest_hitting_sets
from polydiag.structure._incidence import (
    brief,
    fault_equations,
    positions,
    require_count,
    structure_of,
    unknown_names,
)
from polydiag.structure._sets import listed_sets

_COPIES = 3  # three sensors on one variable isolate each other's faults, so a fourth adds nothing
_SHOWN = 10
Demand = tuple[int, int | None]  # a fault to be seen, and the fault to be left out, if any


@dataclass(frozen=True, repr=False)
class SensorPlacement(Printable):
    """Minimal sets of sensors, cheapest first.

    Attributes
    ----------
    sets : tuple of tuples
        The variables to measure; one named twice needs two sensors. If the model needs no more
        sensors, the only set is empty.
    costs : tuple of float
        The cost of each set.
    complete : bool
        False where `limit` cut the list short.
    undetectable : tuple of str
        Faults that no candidates can make detectable.
    inseparable : tuple of pairs
        (i, j) where fault j explains the detectable fault i whatever is measured.
    """

    sets: tuple[tuple[str, ...], ...]
    costs: tuple[float, ...]
    complete: bool
    undetectable: tuple[str, ...]
    inseparable: tuple[tuple[str, str], ...]

    def __str__(self) -> str:
        cut = "" if self.complete else "The cheapest "
        title = f"{cut}{len(self.sets):,} minimal sensor set(s)"
        rows = [(cost, brief(names, 12)) for cost, names in zip(self.costs, self.sets, strict=True)]
        lines = [title, table(["cost", "add sensors on"], rows[:_SHOWN])]
        lines += [f"and {len(rows) - _SHOWN:,} more"] if len(rows) > _SHOWN else []
        if self.undetectable:
            lines.append(printable(f"No candidates detect: {brief(self.undetectable, 12)}"))
        if self.inseparable:
            pairs = [f"{fault} from {other}" for fault, other in self.inseparable]
            lines.append(printable(f"No candidates isolate: {brief(pairs)}"))
        return "\n".join(lines)


def place_sensors(
    model: Any,
    *,
    goal: str = "isolation",
    candidates: Any = None,
    costs: Any = None,
    faulty: Any = False,
    pairs: Any = None,
    limit: int | None = 1000,
) -> SensorPlacement:
    """The minimal sets of sensors to add, for the best detection or isolation within reach.

    Parameters
    ----------
    goal : {"isolation", "detection"}
        Isolation includes detection.
    candidates : names, optional
        The variables that can be measured. By default all the `unknowns`.
    costs : mapping, optional
        The cost of a sensor on each variable; 1 where it is not given.
    faulty : bool or names
        The variables whose new sensors can fail, or True for all. Their faults must then be
        detected and isolated too.
    pairs : pairs of faults, optional
        Only these of the model's faults need to be told apart. By default all do.
    limit : int or None
        Return at most this many sets, the cheapest.
    """
    require_known([goal], ("isolation", "detection"), "goal")
    require_count(limit, "limit")
    model = structure_of(model)
    names = unknown_names(model)
    candidates = model.unknowns if candidates is None else candidates
    places = sorted(set(positions(candidates, names, "unknown")))
    failing = places if faulty is True else positions(faulty or (), names, "unknown")
    prices = _prices(costs, names)
    demands = _Demands(model, places, set(failing), goal == "isolation", _pairs(model, pairs, goal))
    # Whole numbers compare exactly; the 1 makes a set dearer than its subsets even at no cost.
    unit = max(prices, default=0) * 1e-12 or 1
    weights = [round(prices[x] / unit) + 1 for x in places for _ in range(_COPIES)]
    search = cheapest_hitting_sets(demands, weights, "Give a lower limit, or fewer candidates.")
    found = []
    with bars.progress("Placing sensors", limit) as advance:
        for chosen in islice(search, None if limit is None else limit + 1):
            measured = demands.measured(chosen)
            found.append((fsum(prices[x] for x in measured), len(measured), measured))
            advance()
    kept = sorted(found[:limit])
    lost = [demand for demand, sensors in demands.unmet(0)[0].items() if not sensors]
    hidden = [fault for fault, other in lost if other is None]
    alike = sorted((i, j) for i, j in lost if j is not None and i not in hidden)
    faults = model.faults
    return SensorPlacement(
        tuple(tuple(names[x] for x in measured) for *_, measured in kept),
        tuple(cost for cost, *_ in kept),
        len(kept) == len(found),
        tuple(faults[fault] for fault in hidden),
        tuple((faults[i], faults[j]) for i, j in alike),
    )


def _prices(costs: Any, names: tuple[str, ...]) -> list[float]:
    given = named_numbers(costs, names, "costs")
    for name, price in given.items():
        if price < 0:
            raise PolydiagError(f"costs.{name} is negative. Give a cost from 0 up.")
    return [given.get(name, 1.0) for name in names]


def _pairs(model: EquationModel, given: Any, goal: str) -> set[tuple[int, ...]] | None:
    if given is None:
        return None
    if goal != "isolation":
        raise PolydiagError("pairs are faults to tell apart, so they need goal='isolation'.")
    pairs = {tuple(positions(pair, model.faults, "fault")) for pair in listed_sets(given, "pairs")}
    if any(len(pair) != 2 for pair in pairs):
        raise PolydiagError("Each entry of pairs must name two faults, as in [('f1', 'f2')].")
    return pairs | {pair[::-1] for pair in pairs}


class _Demands:
    """Bit `_COPIES * i + k` of a choice stands for sensor number k on candidate i."""

    def __init__(
        self,
        model: EquationModel,
        places: list[int],
        failing: set[int],
        isolate: bool,
        pairs: set[tuple[int, ...]] | None,
    ) -> None:
        self.rows, self.entered = model._rows, fault_equations(model)
        self.places, self.failing, self.isolate, self.pairs = places, failing, isolate, pairs

    def measured(self, chosen: int) -> list[int]:
        return sorted(self.places[bit // _COPIES] for bit in bits(chosen))

    def __call__(self, chosen: int) -> tuple[list[int], bool]:
        unmet, determined = self.unmet(chosen)
        wanted = {demand: sensors for demand, sensors in unmet.items() if sensors}
        # A new sensor that fails brings new demands, unless all faults were detectable before it.
        settled = not self.failing or all(other is not None for _, other in wanted)
        return list(wanted.values()), determined and settled

    def unmet(self, chosen: int) -> tuple[dict[Demand, int], bool]:
        """For each unmet demand, the sensors of which it needs at least one.

        Also whether every candidate was determined throughout, in which case any one is enough.
        """
        measured = self.measured(chosen)
        count = len(self.rows) + len(measured)
        rows = [*self.rows, *([x] for x in measured), *([x] for x in self.places)]
        added = [{e} for e, x in enumerate(measured, len(self.rows)) if x in self.failing]
        entered = self.entered + added
        bit = {x: _COPIES * place + measured.count(x) for place, x in enumerate(self.places)}
        unmet, determined = {}, True
        for other in [None, *range(len(entered) if self.isolate else 0)]:
            removed = set() if other is None else entered[other]
            solver, spare = maximum_matching(rows, (e for e in range(count) if e not in removed))
            seen, closed = overdetermined(rows, solver, spare), set[int]()
            # Suppose that sensors fix whatever is free; that makes no test, so it hides no need.
            for supposed in range(count, len(rows)):
                determined &= not augment(rows, solver, supposed, closed)
            users, solves = users_of(rows, solver), {e: x for x, e in solver.items()}
            for fault, equations in enumerate(entered):
                if self._is_wanted(fault, other) and seen.isdisjoint(equations):
                    affected = dependents(users, (solves[e] for e in equations - removed))
                    unmet[fault, other] = mask_of(bit[x] for x in affected if x in bit)
        return unmet, determined

    def _is_wanted(self, fault: int, other: int | None) -> bool:
        if other is None or fault == other:
            return other is None
        of_sensor = max(fault, other) >= len(self.entered)
        return self.pairs is None or of_sensor or (fault, other) in self.pairs
