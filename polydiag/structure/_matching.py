"""An order of computation for an exactly determined set of equations, and its causality."""

from dataclasses import dataclass
from typing import Any

from polydiag._support.errors import PolydiagError, listed
from polydiag._support.text import Printable, table
from polydiag.algebra.graphs import maximum_matching, underdetermined
from polydiag.structure._causality import Unfolded, unfold
from polydiag.structure._decomposition import square_blocks
from polydiag.structure._incidence import chosen_equations, named, positions, structure_of

_KINDS = ("algebraic", "integral", "derivative", "mixed")


@dataclass(frozen=True)
class Step:
    """One step of a matching.

    The `action` is to "solve" `equations` for `unknowns`; to "integrate" or "differentiate" to get
    one; or last to "compare" the integral of a derivative with its variable.
    """

    action: str
    unknowns: tuple[str, ...]
    equations: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Matching(Printable):
    """`steps` in order, and their `causality`: algebraic, integral, derivative or mixed.

    Steps may use a state before the step that integrates it, since its past gives its value.
    """

    steps: tuple[Step, ...]
    causality: str
    residual: str | None = None

    def __str__(self) -> str:
        rows = [(s.action, ", ".join(s.unknowns), ", ".join(s.equations)) for s in self.steps]
        if self.residual and not any(step.action == "compare" for step in self.steps):
            rows.append(("check", "", self.residual))
        return f"Matching in {self.causality} causality\n{table(['step', 'for', 'with'], rows)}"


def matching(model: Any, equations: Any = None, *, residual: str | None = None) -> Matching:
    """Match equations to unknowns and order them, integrating wherever there is a choice.

    Parameters
    ----------
    equations : names, optional
        An exactly determined set, by default the whole model; or an MSO set, with `residual`.
    residual : name, optional
        The equation of the MSO set that is checked instead of solved. If it alone holds a
        derivative, it may be solved for that and checked after integrating.
    """
    model = structure_of(model)
    unfolded, names = unfold(model), tuple(model.structure)
    chosen = chosen_equations(model, equations)
    linked = _needed(unfolded, chosen)
    checked: list[int | None] = [None]
    if residual is not None:
        (place,) = positions([residual], names, "equation")
        if place not in chosen:
            raise PolydiagError(f"The residual {residual!r} is not among the equations. Add it.")
        elsewhere = {x for equation in chosen if equation != place for x in unfolded.rows[equation]}
        own = set(unfolded.rows[place]) - elsewhere
        checked = [place, *(e for e in linked[len(chosen) :] if unfolded.links[e][1] in own)]
    options = [_steps(unfolded, linked, left_out, names) for left_out in checked]
    best = min(options, key=_kind)
    return Matching(tuple(best), _KINDS[_kind(best)], residual)


def _kind(steps: list[Step]) -> int:
    actions = {step.action for step in steps}
    return bool(actions & {"integrate", "compare"}) + 2 * ("differentiate" in actions)


def _needed(unfolded: Unfolded, chosen: list[int]) -> list[int]:
    """`chosen` with its links, less those down to a variable that nothing uses."""
    used: set[int | None] = {None, *(x for equation in chosen for x in unfolded.rows[equation])}
    links = []
    for link in sorted(unfolded.with_links(chosen)[len(chosen) :]):
        if unfolded.links[link][0] in used:
            used.add(unfolded.links[link][1])
            links.append(link)
    return chosen + links


def _perfect(unfolded: Unfolded, linked: list[int], left_out: int | None) -> dict[int, int]:
    rows = unfolded.rows
    solver, spare = maximum_matching(rows, [e for e in linked if e != left_out])
    free = underdetermined(rows, solver) | {x for e in linked for x in rows[e] if x not in solver}
    if spare or free:
        lacking = f"too few to give {listed(named(unfolded.names, free))}"
        raise PolydiagError(
            "A matching needs as many equations as unknowns, but there are "
            f"{f'{len(spare)} to spare' if spare else lacking}. Name an exactly determined set, or "
            "an MSO set and its residual."
        )
    return solver


def _steps(
    unfolded: Unfolded, linked: list[int], left_out: int | None, names: tuple[str, ...]
) -> list[Step]:
    """Solve block by block. A loop through a state is opened by integrating that state."""
    rows, links, solver = unfolded.rows, unfolded.links, _perfect(unfolded, linked, left_out)
    steps, late = list[Step](), list[Step]()
    pending = square_blocks(rows, solver)[::-1]
    while pending:
        block = pending.pop()
        held = [solver[x] for x in block]
        link = next((e for e in held if e in links and links[e][0] in block), None)
        if link is None:
            action = "differentiate" if held[0] in links else "solve"
            equations = named(names, [e for e in held if e not in links])
            steps.append(Step(action, named(unfolded.names, block), equations))
            continue
        rest = set(block) - {links[link][0]}
        integration = Step("integrate", named(unfolded.names, set(block) - rest))
        (late if rest else steps).append(integration)
        held.remove(link)
        inside = [[x for x in rows[e] if x in rest] for e in held]
        inner, _ = maximum_matching(inside, range(len(held)))
        opened = {x: held[place] for x, place in inner.items()}
        solver |= opened
        pending += square_blocks(rows, opened)[::-1]
    if left_out in links:
        late.append(Step("compare", (unfolded.names[links[left_out][1]],)))
    return steps + late
