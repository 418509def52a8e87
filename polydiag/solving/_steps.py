"""One step of a computation: an equation solved for a variable, or an algebraic loop."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy
from sympy.polys.matrices import DomainMatrix
from sympy.polys.matrices.exceptions import DMNonInvertibleMatrixError

from polydiag.solving._inversion import linear_parts
from polydiag.solving._system import System

MAX_NEWTON_UNKNOWNS = 12


class Unsolvable(Exception):
    """Equations that give no computation. The message is a reason that a user can read."""


@dataclass(frozen=True, eq=False)
class Step:
    """`formulas` in order. Where there are `tears`, Newton moves them until `checks` are zero."""

    equations: tuple[str, ...]
    formulas: tuple[tuple[Any, Any], ...]
    tears: tuple[Any, ...] = ()
    checks: tuple[Any, ...] = ()

    @cached_property
    def gives(self) -> tuple[Any, ...]:
        return (*self.tears, *(symbol for symbol, _ in self.formulas))

    @cached_property
    def needs(self) -> set[Any]:
        expressions = [*self.checks, *(formula for _, formula in self.formulas)]
        return set().union(*(item.free_symbols for item in expressions)) - set(self.gives)


def needed_steps(steps: Sequence[Step], wanted: Iterable[Any]) -> tuple[list[Step], set[Any]]:
    """The steps that `wanted` depends on, and the symbols that those take from outside."""
    missing, used = set(wanted), []
    for step in reversed(steps):
        if not missing.isdisjoint(step.gives):
            missing = (missing - set(step.gives)) | step.needs
            used.append(step)
    return used[::-1], missing


def solve_block(
    system: System, equations: Mapping[str, Any], unknowns: Sequence[Any], *, unique: bool
) -> Step:
    """With `unique`, a lone equation that may have several solutions is refused."""
    names = tuple(equations)
    if len(names) == 1:
        (expression,), (symbol,) = equations.values(), unknowns
        inverse = system.inverse(expression, symbol)
        if inverse.formula is not None:
            return Step(names, ((symbol, inverse.formula),))
        if unique and not inverse.unique:
            raise Unsolvable(f"{names[0]} is not solved for {symbol.name}: {inverse.reason}")
        return Step(names, (), (symbol,), (expression,))
    key = tuple(equations.values()), tuple(unknowns)
    formulas = system.limited(key, lambda: _linear_solution(*key), None)
    if formulas == ():
        raise Unsolvable(f"the linear loop of {', '.join(names)} is singular")
    return Step(names, formulas) if formulas else _torn(system, equations, unknowns)


def _linear_solution(expressions: Sequence[Any], unknowns: Sequence[Any]) -> Any:
    """Exact formulas; () for a singular loop, and None for one that is not linear."""
    rows = []
    for rest in expressions:
        row = []
        for symbol in unknowns:
            parts = linear_parts(rest, symbol)
            if parts is None or parts[0].has(*unknowns):
                return None
            row.append(parts[0])
            rest = parts[1]
        rows.append([*row, -rest])
    # Each distinct coefficient stands in as one symbol, which keeps the polynomials small.
    stand_ins: dict[Any, Any] = {}

    def plain(entry: Any) -> Any:
        number, rest = entry.as_coeff_Mul(rational=True)
        if rest == 1:
            return number
        return number * stand_ins.setdefault(rest, sympy.Dummy(real=True))

    size = len(unknowns)
    matrix = DomainMatrix.from_list_sympy(size, size + 1, [[*map(plain, row)] for row in rows])
    try:
        numerators, denominator = matrix[:, :size].solve_den(matrix[:, size:])
    except DMNonInvertibleMatrixError:
        return ()
    back = {symbol: entry for entry, symbol in stand_ins.items()}
    divisor = numerators.domain.to_sympy(denominator)
    solutions = (numerator / divisor for numerator in numerators.to_Matrix())
    return tuple((x, value.xreplace(back)) for x, value in zip(unknowns, solutions, strict=True))


def _torn(system: System, equations: Mapping[str, Any], unknowns: Sequence[Any]) -> Step:
    """Guess a few variables, from which the rest follow one by one."""
    pending, missing = list(equations.values()), list(unknowns)
    formulas, tears = [], []
    while missing:
        if found := _next_formula(system, pending, missing):
            expression, symbol, formula = found
            pending.remove(expression)
            formulas.append((symbol, formula))
        else:
            uses = Counter(symbol for item in pending for symbol in item.free_symbols)
            symbol = max(missing, key=lambda x: (uses[x], system.declared(x) is not None))
            tears.append(symbol)
        missing.remove(symbol)
    if len(tears) > MAX_NEWTON_UNKNOWNS:
        raise Unsolvable(
            f"the loop of {', '.join(equations)} needs Newton's method in {len(tears)} unknowns, "
            f"and the limit is {MAX_NEWTON_UNKNOWNS}"
        )
    return Step(tuple(equations), tuple(formulas), tuple(tears), tuple(pending))


def _next_formula(system: System, pending: list[Any], missing: list[Any]) -> Any:
    """An equation with one unknown left; a linear one first, as it is defined everywhere."""
    lone = []
    for expression in pending:
        inside = expression.free_symbols.intersection(missing)
        if len(inside) == 1:
            lone.append((expression, inside.pop()))
    for expression, symbol in sorted(lone, key=lambda pair: linear_parts(*pair) is None):
        if (formula := system.inverse(expression, symbol).formula) is not None:
            return expression, symbol, formula
    return None
