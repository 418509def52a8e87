"""The order of computation: which equation gives which variable, and in what causality.

An equation matched to a variable is solved for the highest derivative of it that it holds. Lower
derivatives then come from integrators, and higher ones from differentiators. Taking the matching
of greatest total order (Pryce, 2001) integrates wherever there is a choice.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from polydiag.solving._steps import Step, Unsolvable, solve_block
from polydiag.solving._system import System
from polydiag.structure import square_blocks

_FORBIDDEN = -1e9
_ORDER_WEIGHT = 1e3


@dataclass(frozen=True, eq=False)
class Plan:
    """`steps` in order, given the known signals, the `states`, and the `derivatives`.

    Each state is the integral of the next symbol of its chain, and each of the `derivatives` is
    the slope of the one before it. `free` variables are those that no equation determines.
    """

    steps: tuple[Step, ...]
    states: tuple[Any, ...]
    derivatives: tuple[Any, ...]
    free: tuple[Any, ...]

    @property
    def causality(self) -> str:
        kinds = ("algebraic", "integral", "derivative", "mixed")
        return kinds[bool(self.states) + 2 * bool(self.derivatives)]


def make_plan(
    system: System,
    equations: Mapping[str, Any],
    known: Collection[str],
    *,
    wanted: Collection[Any] = (),
    reluctance: Mapping[str, float] | None = None,
    unique: bool = True,
) -> Plan:
    """Solve `equations` so that their symbols, and those `wanted`, all have values.

    Where variables outnumber equations, those of highest `reluctance` are left free.
    """
    uses = {name: system.ordered(item.free_symbols) for name, item in equations.items()}
    used = system.ordered({*wanted, *(symbol for row in uses.values() for symbol in row)})
    solved = _matched(system, uses, known, reluctance or {})
    level = dict(system.origin[symbol] for symbol in solved.values())
    states, derivatives, free = [], [], []
    for name in dict.fromkeys(system.origin[symbol][0] for symbol in used):
        chain = system.chains[name]
        orders = [order for order, symbol in enumerate(chain) if symbol in used]
        if name not in level and name not in known:
            free.append(chain[orders[0]])
        anchor = level.get(name, 0 if name in known else orders[0])
        states += chain[orders[0] : anchor]
        derivatives += chain[anchor + 1 : orders[-1] + 1]
    steps = []
    for block in _blocks(uses, solved):
        own, unknowns = {name: equations[name] for name in block}, [solved[name] for name in block]
        steps.append(solve_block(system, own, unknowns, unique=unique))
    return Plan(tuple(steps), tuple(states), tuple(derivatives), tuple(free))


def _matched(
    system: System,
    uses: Mapping[str, list[Any]],
    known: Collection[str],
    reluctance: Mapping[str, float],
) -> dict[str, Any]:
    """The symbol that each equation is solved for."""
    highest = [dict(system.origin[symbol] for symbol in row) for row in uses.values()]
    present = {name for row in highest for name in row}
    names = [name for name in system.chains if name in present and name not in known]
    column = {name: index for index, name in enumerate(names)}
    gain = np.full((len(uses), max(len(names), len(uses))), _FORBIDDEN)
    for index, row in enumerate(highest):
        for name in row.keys() & column.keys():
            gain[index, column[name]] = _ORDER_WEIGHT * row[name] - reluctance.get(name, 0.0)
    solved = {}
    chosen = linear_sum_assignment(gain, maximize=True)[1]
    for label, gains, orders, index in zip(uses, gain, highest, chosen, strict=True):
        if gains[index] == _FORBIDDEN:
            raise Unsolvable(f"{label} has no unknown left to be solved for")
        solved[label] = system.chains[names[index]][orders[names[index]]]
    return solved


def _blocks(uses: Mapping[str, list[Any]], solved: Mapping[str, Any]) -> list[list[str]]:
    """The algebraic loops and lone equations, each after those that it needs."""
    labels = list(uses)
    giver = {solved[label]: index for index, label in enumerate(labels)}
    needs = [[giver[symbol] for symbol in row if symbol in giver] for row in uses.values()]
    blocks = square_blocks(needs, {index: index for index in range(len(labels))})
    return [[labels[index] for index in block] for block in blocks]
