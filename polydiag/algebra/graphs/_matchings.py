"""Maximum matchings of equations to unknowns, and the coarse Dulmage-Mendelsohn parts.

`rows[i]` lists the unknowns of equation i. The search is a loop, not a recursion as in networkx,
so that a chain of any length fits; and it depends on nothing but the order of `rows`.
"""

from collections.abc import Iterable, Sequence

Rows = Sequence[Sequence[int]]


def maximum_matching(
    rows: Rows, equations: Iterable[int], unknowns: int | None = None
) -> tuple[dict[int, int], list[int]]:
    """The equation matched to each unknown, and the equations left over.

    The number of `unknowns`, where it is at hand, may spare a search.
    """
    solver: dict[int, int] = {}
    waiting = []
    for equation in equations:
        for unknown in rows[equation]:
            if unknown not in solver:
                solver[unknown] = equation
                break
        else:
            waiting.append(equation)
    if len(solver) == unknowns:
        return solver, waiting
    closed: set[int] = set()
    return solver, [equation for equation in waiting if not augment(rows, solver, equation, closed)]


def augment(rows: Rows, solver: dict[int, int], equation: int, closed: set[int]) -> bool:
    """Match one more equation if possible. `closed` gathers unknowns that lead nowhere."""
    came_from: dict[int, int] = {}
    queue = [(-1, equation)]
    for previous, current in queue:
        for unknown in rows[current]:
            if unknown in came_from or unknown in closed:
                continue
            came_from[unknown] = previous
            if unknown not in solver:
                while unknown != -1:
                    solver[unknown] = solver.get(came_from[unknown], equation)
                    unknown = came_from[unknown]
                return True
            queue.append((unknown, solver[unknown]))
    closed.update(came_from)
    return False


def overdetermined(rows: Rows, solver: dict[int, int], spare: Iterable[int]) -> set[int]:
    """The equations that alternating paths reach from the `spare` ones."""
    queue = list(spare)
    reached = set(queue)
    every = len(queue) + len(solver)
    for equation in queue:
        for unknown in rows[equation]:
            if (following := solver[unknown]) not in reached:
                reached.add(following)
                queue.append(following)
        if len(queue) == every:
            break
    return reached


def underdetermined(rows: Rows, solver: dict[int, int]) -> set[int]:
    """The unknowns of the equations in `solver` that those equations do not determine."""
    users = users_of(rows, solver)
    return dependents(users, [unknown for unknown in users if unknown not in solver])


def users_of(rows: Rows, solver: dict[int, int]) -> dict[int, list[int]]:
    """For each unknown, those whose equation holds it."""
    users: dict[int, list[int]] = {}
    for solved, equation in solver.items():
        for unknown in rows[equation]:
            users.setdefault(unknown, []).append(solved)
    return users


def dependents(users: dict[int, list[int]], unknowns: Iterable[int]) -> set[int]:
    """`unknowns`, and all that are computed from them."""
    queue = list(unknowns)
    reached = set(queue)
    for unknown in queue:
        fresh = [solved for solved in users[unknown] if solved not in reached]
        reached.update(fresh)
        queue.extend(fresh)
    return reached
