"""From text, sympy expressions and lists of names to `Equation` records."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from polydiag._support.errors import PolydiagError, suggest
from polydiag._support.names import numbered, signal_names
from polydiag.expressions import (
    Names,
    checked,
    exact_value,
    names_in,
    parse_equation,
    power,
    table_of,
)
from polydiag.models.equations._terms import (
    MAX_DERIVATIVE,
    Equation,
    ExternalFunction,
    der,
    occurrences,
    peel,
)

_DERIVATIVE = re.compile(r"der\((.+)\)", re.DOTALL)


def _kind_of(entry: Any) -> tuple[str, Any]:
    """The table that an equation belongs to, and what would stand there."""
    if isinstance(entry, Mapping) and list(entry) in (["structure"], ["derivatives"]):
        return next(iter(entry.items()))
    return "equations", entry


def by_kind(written: Mapping[str, Any]) -> dict[str, Any]:
    """One table of equations of all kinds, as a table for each kind."""
    tables: dict[str, Any] = {"equations": {}, "structure": {}, "derivatives": {}}
    for name, entry in written.items():
        kind, content = _kind_of(entry)
        tables[kind][name] = content
    return tables


def entries(given: Any, key: str, first: int) -> dict[str, Any]:
    """A table of equations. A list is numbered, starting after `first` other equations."""
    if isinstance(given, list | tuple | sympy.MatrixBase):
        return dict(zip(numbered("e", first + len(given))[first:], given, strict=True))
    return table_of(given, key)


class Reader:
    """Reads equations over declared names, and notes which names they mention."""

    def __init__(
        self, variables: Names, parameters: Names, functions: Mapping[str, ExternalFunction]
    ) -> None:
        self.variables = variables
        self.names = {**variables, **parameters}
        self.functions = {name: function.applied for name, function in functions.items()}
        self.functions["der"] = self._differentiate
        self.mentioned: set[str] = set()

    def read(self, name: str, given: Any) -> Equation:
        kind, given = _kind_of(given)
        where = f"{kind}.{name}"
        if kind != "equations":
            return (self._structure if kind == "structure" else self._derivative)(given, where)
        if isinstance(given, str):
            left, right = parse_equation(given, self.names, where=where, functions=self.functions)
            self.mentioned |= names_in(given)
        else:
            left, right = (self._adopt(side, where) for side in _sides(given, where))
        uses = frozenset(use for use in occurrences(left - right) if use[0] in self.variables)
        if not uses:
            raise PolydiagError(f"{where}: no variable is left in it. Correct or remove it.")
        return Equation(uses, (left, right))

    def _structure(self, given: Any, where: str) -> Equation:
        uses = set()
        entries = given if isinstance(given, list | tuple) else signal_names(given, where)
        for text in (signal_names([entry], where)[0] for entry in entries):  # repeats do no harm
            order = 0
            while text not in self.names and (inner := _DERIVATIVE.fullmatch(text)):
                text, order = inner[1].strip(), order + 1
            self._require(text, self.names, where)
            if order > MAX_DERIVATIVE:
                raise PolydiagError(f"{where}: derivatives go up to order {MAX_DERIVATIVE}.")
            if text in self.variables:
                uses.add((text, order))
        if not uses:
            raise PolydiagError(f"{where} lists no variable. List some, or remove the equation.")
        return Equation(frozenset(uses))

    def _derivative(self, given: Any, where: str) -> Equation:
        names = signal_names(given, where)
        if len(names) != 2:
            raise PolydiagError(f"{where} must be [dx, x]: a derivative, then its variable.")
        for name in names:
            self._require(name, self.variables, where)
        rate, state = names
        sides = self.variables[rate], der(self.variables[state])
        return Equation(frozenset({(rate, 0), (state, 1)}), sides, (rate, state))

    def _require(self, name: str, known: Iterable[str], where: str) -> None:
        if name not in known:
            raise PolydiagError(f"{where}: {name!r} is not declared. {suggest(name, known)}")
        self.mentioned.add(name)

    def _differentiate(self, *arguments: sympy.Expr) -> sympy.Expr:
        """`der` of a variable, or of an expression by the chain rule."""
        if len(arguments) != 1:
            raise ValueError(f"der takes 1 argument, not {len(arguments)}")
        inner, order = peel(arguments[0])
        if inner.is_Symbol and inner.name in self.variables:
            if order >= MAX_DERIVATIVE:
                raise ValueError(f"derivatives go up to order {MAX_DERIVATIVE}")
            return der(arguments[0])
        rough = (der, AppliedUndef, sympy.Piecewise, sympy.sign, sympy.Abs, sympy.Min, sympy.Max)
        if checked(inner).has(*rough):
            raise ValueError("der cannot look inside this. Give it a variable of its own")
        moving = [x for x in inner.free_symbols if x.name in self.variables]
        return sympy.Add(*(inner.diff(x) * der(x) for x in moving))

    def _adopt(self, side: Any, where: str) -> sympy.Expr:
        """The user's sympy expression over this model's own symbols and functions."""
        if not isinstance(side, sympy.Expr):
            return exact_value(side, self.names, where)
        try:
            return checked(self._rebuild(checked(side), where))
        except PolydiagError:
            raise
        except (ValueError, TypeError) as error:
            raise PolydiagError(f"{where}: {error}.") from None

    def _rebuild(self, node: Any, where: str) -> Any:
        if node.is_Symbol or (isinstance(node, AppliedUndef) and node.name in self.variables):
            if not all(x.is_Symbol and x.name not in self.variables for x in node.args):
                raise ValueError(f"{node} is a variable, so it can depend only on time")
            self._require(node.name, self.names, where)
            return self.names[node.name]
        if node.is_Float:
            return exact_value(node, {}, where)
        if isinstance(node, sympy.Derivative):
            if any(str(x) in self.names for x in node.variables):
                raise ValueError(f"{node} is not a derivative with respect to time")
            result = self._rebuild(node.expr, where)
            for _ in node.variables:
                result = self._differentiate(result)
            return result
        if isinstance(node, sympy.Integral | sympy.Sum | sympy.Subs):
            raise ValueError(f"{type(node).__name__} cannot stand in an equation. Use der(x)")
        arguments = [self._rebuild(argument, where) for argument in node.args]
        if isinstance(node, AppliedUndef | der):
            self._require(node.func.__name__, self.functions, where)
            return self.functions[node.func.__name__](*arguments)
        if node.is_Pow:
            return power(*arguments)
        return node.func(*arguments) if arguments else node


def _sides(given: Any, where: str) -> tuple[Any, Any]:
    if isinstance(given, sympy.Equality):
        return given.lhs, given.rhs
    if isinstance(given, sympy.Expr):
        return given, 0
    if isinstance(given, tuple) and len(given) == 2:
        return given
    remedy = "A list of variables belongs under [structure]." if isinstance(given, list) else ""
    raise PolydiagError(
        f'{where} must be text such as "y = x + f", a sympy Eq, or an expression that is zero; '
        f"not {given!r:.60}. {remedy}".rstrip()
    )
