"""Structural index and structural observability."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.text import Printable, printable
from polydiag.algebra.graphs import maximum_matching, overdetermined, underdetermined
from polydiag.models import EquationModel
from polydiag.structure._causality import Unfolded, unfold
from polydiag.structure._decomposition import square_blocks
from polydiag.structure._incidence import chosen_equations, structure_of, unknown_names


@dataclass(frozen=True, repr=False)
class StructuralIndex(Printable):
    """The `index`, and how often each equation must be differentiated to reach an ODE."""

    index: int
    differentiations: dict[str, int]

    def __str__(self) -> str:
        counts = [
            f"{printable(name)} {n} time(s)" for name, n in self.differentiations.items() if n
        ]
        return f"Structural index {self.index}; differentiate {', '.join(counts) or 'nothing'}"


def is_low_index(model: Any, equations: Any = None) -> bool:
    """Whether the states and known signals give every other unknown without differentiating.

    A set of low index makes a test in state-space form, such as an observer.
    """
    model = structure_of(model)
    return LowIndexTest(model)(chosen_equations(model, equations))


class LowIndexTest:
    def __init__(self, model: EquationModel) -> None:
        self.unfolded = unfold(model)
        self.integrating = self.unfolded.without_link_edge(1)

    def __call__(self, equations: list[int]) -> bool:
        chosen = self.unfolded.with_links(equations)
        held = {x for equation in chosen for x in self.unfolded.rows[equation]}
        return len(maximum_matching(self.integrating, reversed(chosen))[0]) == len(held)


def structural_index(model: Any, equations: Any = None) -> StructuralIndex:
    """The structural differentiation index of an exactly determined set of equations.

    It is found by the signature method of Pryce (2001), which agrees with Pantelides (1988). An
    ODE has index 0; algebraic unknowns, among them each `dx` of `derivatives`, make that 1.

    Parameters
    ----------
    equations : names, optional
        By default the whole model; or, if it has spare equations, those that hold no output.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    model = structure_of(model)
    names, records = list(model.structure), list(model._records.values())
    chosen, unknowns = _square(model, equations)
    column = {name: place for place, name in enumerate(unknowns)}
    uses = ((row, use) for row, e in enumerate(chosen) for use in sorted(records[e].uses))
    tops = {(row, column[name]): order for row, (name, order) in uses if name in column}
    (rows, columns), orders = np.transpose(list(tops)), np.array(list(tops.values()))
    weights = csr_array((orders + 1, (rows.astype(np.int32), columns.astype(np.int32))))
    matched = min_weight_full_bipartite_matching(weights, maximize=True)[1]
    times, solved = np.zeros(len(chosen), int), orders[matched[rows] == columns]
    while True:
        highest = np.zeros_like(times)
        np.maximum.at(highest, columns, orders + times[rows])
        needed = highest[matched] - solved
        if np.array_equal(needed, times):
            counts = {names[equation]: int(n) for equation, n in zip(chosen, times, strict=True)}
            return StructuralIndex(int(times.max() + (highest == 0).any()), counts)
        times = needed


def _square(model: EquationModel, equations: Any) -> tuple[list[int], list[str]]:
    """The equations whose index is asked for, and their unknowns. Disturbances drive the plant."""
    count, variables = len(model.unknowns), list(model.structure.values())
    rows = [[x for x in row if x < count] for row in model._rows]
    chosen = chosen_equations(model, equations)
    if equations is None and maximum_matching(rows, chosen)[1]:
        chosen = [e for e in chosen if not any(name in model.outputs for name in variables[e])]
    solver, spare = maximum_matching(rows, chosen)
    free = [model.unknowns[x] for x in sorted(underdetermined(rows, solver))]
    if spare or free or not chosen:
        found = (
            f"{len(spare)} to spare" if spare else f"too few to give {listed(free) or 'anything'}"
        )
        raise PolydiagError(
            f"An index needs as many equations as unknowns, but these {len(chosen)} equations of "
            f"{model.name!r} are {found}. Name an exactly determined set in equations."
        )
    return chosen, [unknown_names(model)[x] for x in solver]


def is_observable(model: Any, equations: Any = None) -> bool:
    """Whether the known signals determine every unknown of the model, or of the `equations`.

    These are the three conditions of Murota (1987) for almost all parameter values: no unknown is
    left free, no constant state is hidden, and no dynamics run unchecked by a spare equation.
    """
    model = structure_of(model)
    unfolded = unfold(model)
    chosen = unfolded.with_links(chosen_equations(model, equations))
    held = {x for equation in chosen for x in unfolded.rows[equation]}
    at_rest, _ = maximum_matching(unfolded.without_link_edge(0), chosen)
    return len(at_rest) == len(held) and not _has_unchecked_state(unfolded, chosen)


def _has_unchecked_state(unfolded: Unfolded, equations: list[int]) -> bool:
    solver, spare = maximum_matching(unfolded.rows, equations)
    checked = overdetermined(unfolded.rows, solver, spare)
    square = {x: equation for x, equation in solver.items() if equation not in checked}
    return any(
        square[x] in unfolded.links and unfolded.links[square[x]][0] in block
        for block in square_blocks(unfolded.rows, square)
        for x in block
    )
