"""Which equations can be tested when derivatives may only be integrated, or only differentiated.

Frisk, Bregon, Aslund, Krysander, Pulido and Biswas (2012), "Diagnosability analysis considering
causal interpretations for differential constraints".
"""

from collections.abc import Iterable
from dataclasses import dataclass

from polydiag._support.errors import require_known
from polydiag.algebra.graphs import maximum_matching, underdetermined
from polydiag.models import EquationModel
from polydiag.structure._incidence import testable, unknown_names

CAUSALITIES = ("mixed", "integral", "derivative")


@dataclass(frozen=True)
class Unfolded:
    """A model in which each derivative is an unknown of its own, tied to its variable by a link.

    `rows` are the model's equations, then the links. `links` maps the row of each to its
    variable (None if that is known) and its derivative.
    """

    rows: list[list[int]]
    links: dict[int, tuple[int | None, int]]
    names: list[str]

    def with_links(self, equations: Iterable[int]) -> list[int]:
        """`equations`, and the links down from each derivative that they hold."""
        chosen = list(equations)
        held: set[int | None] = {x for equation in chosen for x in self.rows[equation]}
        for link in reversed(self.links):
            variable, rate = self.links[link]
            if rate in held:
                held.add(variable)
                chosen.append(link)
        return chosen

    def without_link_edge(self, end: int) -> list[list[int]]:
        """The rows, each link lacking its variable (`end` 0) or its derivative (1)."""
        return [
            [x for x in row if x != self.links[place][end]] if place in self.links else row
            for place, row in enumerate(self.rows)
        ]


def unfold(model: EquationModel) -> Unfolded:
    names = list(unknown_names(model))
    columns = {(name, 0): place for place, name in enumerate(names)}
    uses = [sorted(record.uses) for record in model._records.values()]
    links: dict[int, tuple[int | None, int]] = {}
    for name, highest in (use for row in uses for use in row):
        for order in range(1, highest + 1):
            if (name, order) not in columns:
                columns[name, order] = len(names)
                links[len(uses) + len(links)] = (columns.get((name, order - 1)), len(names))
                names.append(f"{'der(' * order}{name}{')' * order}")
    rows = [[columns[use] for use in row if use in columns] for row in uses]
    rows += [[x for x in link if x is not None] for link in links.values()]
    return Unfolded(rows, links, names)


class Tester:
    """Finds the testable part of any of a model's subsets, under one causality."""

    def __init__(self, model: EquationModel, causality: str) -> None:
        require_known([causality], CAUSALITIES, "causality")
        self.rows = model._rows
        self.causality = causality if model.is_dynamic else "mixed"
        self.unfolded = unfold(model)

    def __call__(self, equations: Iterable[int]) -> set[int]:
        if self.causality == "mixed":
            return testable(self.rows, equations)
        find = _by_integration if self.causality == "integral" else _by_differentiation
        return find(self.unfolded, self.unfolded.with_links(equations)) - self.unfolded.links.keys()


def _by_integration(unfolded: Unfolded, equations: list[int]) -> set[int]:
    """Drop the equations of unknowns that only differentiating would give, until none is left."""
    rows, integrating = unfolded.rows, unfolded.without_link_edge(1)
    while True:
        part = testable(rows, equations)
        solver, _ = maximum_matching(integrating, sorted(part))
        lost = underdetermined(integrating, solver)
        lost.update(x for equation in part for x in rows[equation] if x not in solver)
        if not lost:
            return part
        equations = [equation for equation in sorted(part) if lost.isdisjoint(rows[equation])]


def _by_differentiation(unfolded: Unfolded, equations: list[int]) -> set[int]:
    """Grow what can be computed; a link gives its derivative once its variable is computed."""
    rows, links = unfolded.rows, unfolded.links
    rates = [links[e] for e in equations if e in links]
    rate_of = dict(rates)
    missing = {e: set(rows[e]) for e in equations if e not in links}
    users: dict[int, list[set[int]]] = {}
    for held in missing.values():
        for unknown in held:
            users.setdefault(unknown, []).append(held)
    computed = set[int]()
    queue = [rate for variable, rate in rates if variable is None] + _determined(missing)
    while queue:  # what follows by substitution needs no matching, which keeps long chains cheap
        if (unknown := queue.pop()) not in computed:
            computed.add(unknown)
            queue += [rate_of[unknown]] if unknown in rate_of else []
            for held in users.get(unknown, ()):
                held.remove(unknown)
                queue += held if len(held) == 1 else ()
        queue = queue or _determined(missing)
    return testable(rows, [e for e in equations if computed.issuperset(rows[e])])


def _determined(missing: dict[int, set[int]]) -> list[int]:
    rows = [list(held) for held in missing.values() if held]
    solver, _ = maximum_matching(rows, range(len(rows)))
    return list(solver.keys() - underdetermined(rows, solver))
