"""The Dulmage-Mendelsohn decomposition, with the equivalence classes of its overdetermined part."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from polydiag._support.text import Printable, table
from polydiag.algebra.graphs import Rows, maximum_matching, overdetermined, underdetermined
from polydiag.models import EquationModel
from polydiag.structure._classes import merged_classes
from polydiag.structure._incidence import (
    brief,
    chosen_equations,
    named,
    remaining,
    structure_of,
    unknown_names,
)


@dataclass(frozen=True)
class Block:
    """Some equations, and the unknowns that belong with them."""

    equations: tuple[str, ...]
    unknowns: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Decomposition(Printable):
    """The parts of a model, by how well its equations determine its unknowns.

    Attributes
    ----------
    underdetermined : Block
        More unknowns than equations.
    exactly_determined : tuple of Block
        The smallest square blocks, in an order in which they can be solved.
    overdetermined : Block
        More equations than unknowns. Only these equations can be part of a test.
    classes : tuple of Block
        The overdetermined part in equivalence classes, each with the unknowns that only it holds.
        A test uses all of a class or none, so faults within one cannot be told apart.
    """

    model: EquationModel
    underdetermined: Block
    exactly_determined: tuple[Block, ...]
    overdetermined: Block
    classes: tuple[Block, ...]

    @property
    def redundancy(self) -> int:
        """By how many the overdetermined equations outnumber their unknowns."""
        return len(self.overdetermined.equations) - len(self.overdetermined.unknowns)

    def __str__(self) -> str:
        square = Block(
            tuple(name for block in self.exactly_determined for name in block.equations),
            tuple(name for block in self.exactly_determined for name in block.unknowns),
        )
        parts = {
            "underdetermined": self.underdetermined,
            f"exactly determined, {len(self.exactly_determined)} blocks": square,
            f"overdetermined, {len(self.classes)} classes": self.overdetermined,
        }
        rows = [(key, brief(part.equations), brief(part.unknowns)) for key, part in parts.items()]
        title = f"Decomposition of {self.model.name!r}: redundancy {self.redundancy}"
        return f"{title}\n{table(['part', 'equations', 'unknowns'], rows)}"


def decompose(model: Any, *, without: Any = ()) -> Decomposition:
    """Split a model into its under-, exactly and overdetermined parts.

    Dulmage and Mendelsohn (1958); the classes are those of Krysander, Aslund and Nyberg (2008).

    Parameters
    ----------
    model : EquationModel or LinearModel
    without : names of equations or faults
        Leave out these equations, and every equation that these faults enter.
    """
    model = structure_of(model)
    rows, equations = model._rows, remaining(model, without)
    equation_names, names = tuple(model.structure), unknown_names(model)
    solver, spare = maximum_matching(rows, equations)
    over = overdetermined(rows, solver, spare)
    free = underdetermined(rows, solver) | (set(range(len(names))) - solver.keys())
    square = {
        x: equation for x, equation in solver.items() if x not in free and equation not in over
    }

    def block(held: Iterable[int], unknowns: Iterable[int]) -> Block:
        return Block(named(equation_names, held), named(names, unknowns))

    return Decomposition(
        model,
        block([solver[x] for x in free if x in solver], free),
        tuple(block([square[x] for x in group], group) for group in square_blocks(rows, square)),
        block(over, [x for x, equation in solver.items() if equation in over]),
        tuple(block(*found) for found in _classes(rows, sorted(over))),
    )


def redundancy(model: Any, equations: Any = None) -> int:
    """The number of spare equations in a model, or in the `equations` named."""
    model = structure_of(model)
    return len(maximum_matching(model._rows, chosen_equations(model, equations))[1])


def square_blocks(rows: Rows, solver: dict[int, int]) -> list[list[int]]:
    """The unknowns of `solver` in groups that must be solved together, earliest first."""
    import networkx as nx

    needs = nx.DiGraph()
    needs.add_nodes_from(sorted(solver))
    needs.add_edges_from(
        (x, solved) for solved in solver for x in rows[solver[solved]] if x in solver
    )
    blocks = nx.condensation(needs)
    groups = {block: sorted(members) for block, members in blocks.nodes(data="members")}
    order = nx.lexicographical_topological_sort(blocks, key=lambda block: groups[block][0])
    return [groups[block] for block in order]


def _classes(rows: Rows, equations: list[int]) -> list[tuple[list[int], list[int]]]:
    groups = merged_classes(rows, equations)[2][::-1]
    holders: dict[int, set[int]] = {}
    for place, group in enumerate(groups):
        for equation in group:
            for unknown in rows[equation]:
                holders.setdefault(unknown, set()).add(place)
    own: list[list[int]] = [[] for _ in groups]
    for unknown, places in holders.items():
        if len(places) == 1:
            own[places.pop()].append(unknown)
    return list(zip(groups, own, strict=True))
