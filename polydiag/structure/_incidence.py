"""Between the names that users speak in and the numbers that the algorithms use.

Equations are numbered in the model's order, and unknowns likewise with the disturbances last.
"""

from collections.abc import Iterable, Sequence
from typing import Any

from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.fields import whole_or_none
from polydiag._support.text import abridged
from polydiag.algebra.graphs import Rows, maximum_matching, overdetermined
from polydiag.models import EquationModel, linear_keywords


def structure_of(model: Any) -> EquationModel:
    """An `EquationModel` as it is; of a linear model, only the pattern of its nonzero entries."""
    if isinstance(model, EquationModel):
        return model
    return EquationModel(**linear_keywords(model, structure_only=True), check=False)


def unknown_names(model: EquationModel) -> tuple[str, ...]:
    return model.unknowns + model.disturbances


def fault_equations(model: EquationModel) -> list[set[int]]:
    """For each fault, the equations that it enters."""
    entered: dict[str, set[int]] = {fault: set() for fault in model.faults}
    for equation, names in enumerate(model.structure.values()):
        for name in names:
            if name in entered:
                entered[name].add(equation)
    return list(entered.values())


def names_given(given: Any, what: str) -> list[str]:
    """One name or several, as a list."""
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    for name in names:
        if not isinstance(name, str):
            raise PolydiagError(f"{what}: {name!r:.40} is not a name. Give names, not numbers.")
    return names


def positions(given: Any, known: Iterable[str], what: str) -> list[int]:
    """Where each of the names given stands among `known`."""
    place = {name: index for index, name in enumerate(known)}
    names = names_given(given, f"Each {what} needs a name")
    require_known([name for name in names if name not in place], place, what)
    return [place[name] for name in names]


def chosen_equations(model: EquationModel, equations: Any) -> list[int]:
    """The equations named, or all of them for None."""
    if equations is None:
        return list(range(len(model.structure)))
    return sorted(set(positions(equations, model.structure, "equation")))


def equations_named(model: EquationModel, names: Any) -> set[int]:
    """The equations named, with those that the faults named enter."""
    count, entered = len(model.structure), fault_equations(model)
    given = names_given(names, "An equation or fault")
    for name in given:
        if name in model.structure and name in model.faults:
            raise PolydiagError(f"{name!r} names both an equation and a fault. Rename one.")
    places = positions(given, [*model.structure, *model.faults], "equation or fault")
    return set().union(*({place} if place < count else entered[place - count] for place in places))


def remaining(model: EquationModel, without: Any) -> list[int]:
    """The equations left once those named, and those of the faults named, are taken out."""
    if without is None or (isinstance(without, tuple) and not without):
        return list(range(len(model.structure)))
    removed = equations_named(model, without)
    return [equation for equation in range(len(model.structure)) if equation not in removed]


def testable(rows: Rows, equations: Iterable[int]) -> set[int]:
    """The overdetermined part of `equations`."""
    return overdetermined(rows, *maximum_matching(rows, equations))


def named(names: Iterable[str], numbers: Iterable[int]) -> tuple[str, ...]:
    every = tuple(names)
    return tuple(every[number] for number in sorted(numbers))


def require_count(value: Any, name: str) -> None:
    whole_or_none(value, 0, None, name)


def brief(names: Sequence[str], most: int = 6) -> str:
    """Names for a table cell."""
    return abridged(names, most) or "none"
