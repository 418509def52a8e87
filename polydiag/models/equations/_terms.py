"""What equations are made of: `der`, external functions, ranges and the equation record."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known, suggest
from polydiag.expressions import FUNCTION_NAMES, MAX_ARGUMENTS, Names, real_number, table_of
from polydiag.models._matrix import read_floats

MAX_DERIVATIVE = 8


class der(sympy.Function):
    """The time derivative of a variable, kept as an atom: `der(x).args[0]` is `x`."""

    nargs = 1
    is_real = True


def peel(atom: sympy.Expr) -> tuple[sympy.Expr, int]:
    """What stands inside nested `der`, and how many there are."""
    order = 0
    while isinstance(atom, der):
        atom, order = atom.args[0], order + 1
    return atom, order


def occurrences(expression: sympy.Basic) -> set[tuple[str, int]]:
    """Each symbol in an expression, with each order of derivative in which it appears."""
    found, pending = set(), [expression]
    while pending:
        inner, order = peel(pending.pop())
        if inner.is_Symbol:
            found.add((inner.name, order))
        else:
            pending.extend(inner.args)
    return found


@dataclass(frozen=True)
class Equation:
    """One equation. `uses` holds (variable, order of derivative); `sides` is None if unknown."""

    uses: frozenset[tuple[str, int]]
    sides: tuple[sympy.Expr, sympy.Expr] | None = None
    derivative: tuple[str, str] | None = None


@dataclass(frozen=True)
class Range:
    """The values that a variable can take. If `strict`, the ends themselves are left out."""

    low: float
    high: float
    strict: bool = False


_SIGNS = {
    "positive": Range(0.0, math.inf, strict=True),
    "negative": Range(-math.inf, 0.0, strict=True),
    "nonnegative": Range(0.0, math.inf),
    "nonpositive": Range(-math.inf, 0.0),
}


def read_ranges(given: Any, known: Iterable[str], names: Names) -> dict[str, Range]:
    table = table_of(given, "ranges")
    require_known(table, known, "name in ranges:")
    return {name: _range(value, f"ranges.{name}", names) for name, value in table.items()}


def _range(given: Any, where: str, names: Names) -> Range:
    if isinstance(given, Range):
        return given
    if isinstance(given, str):
        if given not in _SIGNS:
            raise PolydiagError(f"{where}: {given!r} is not a sign. {suggest(given, _SIGNS)}")
        return _SIGNS[given]
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise PolydiagError(f'{where} must be [low, high], or a sign such as "positive".')
    low, high = (_end(end, where, names) for end in given)
    if not low < high:
        raise PolydiagError(f"{where}: {low:g} is not below {high:g}. Give [low, high].")
    return Range(low, high)


def _end(given: Any, where: str, names: Names) -> float:
    if isinstance(given, float | np.floating | Decimal | sympy.Number) and math.isinf(given):
        return float(given)
    if isinstance(given, str) and given in ("inf", "+inf", "-inf"):
        return float(given)
    return real_number(given, where, names)


@dataclass(frozen=True, eq=False)
class ExternalFunction:
    """A function that equations call by name: a look-up table, or one that the user supplies.

    A table has `breakpoints` (an increasing array per argument) and `values`; it is interpolated
    linearly and held at its ends. Otherwise `python` is the user's callable, if it is given yet.
    """

    name: str
    arguments: int
    breakpoints: tuple[Floats, ...] = ()
    values: Floats | None = None
    python: Callable[..., float] | None = None

    @property
    def is_table(self) -> bool:
        return self.values is not None

    def applied(self, *arguments: sympy.Expr) -> sympy.Expr:
        """The sympy call, whose `func.__name__` is this function's name."""
        if len(arguments) != self.arguments:
            raise ValueError(
                f"{self.name} takes {self.arguments} argument(s), not {len(arguments)}"
            )
        return sympy.Function(self.name, real=True)(*arguments)


def read_functions(given: Any, names: Names) -> dict[str, ExternalFunction]:
    functions = {}
    for name, value in table_of(given, "functions").items():
        if name in (*FUNCTION_NAMES, "der"):
            raise PolydiagError(
                f"functions.{name}: that function is built in. Choose another name."
            )
        if not name.isidentifier():
            raise PolydiagError(f"functions: {name!r} cannot be called. Use letters, digits and _.")
        functions[name] = _function(name, value, names)
    return functions


def _function(name: str, given: Any, names: Names) -> ExternalFunction:
    where = f"functions.{name}"
    if isinstance(given, ExternalFunction):
        return replace(given, name=name)
    if not isinstance(given, Mapping):
        given = {"python" if callable(given) else "arguments": given}
    if given.keys() & {"x", "y", "values"}:
        require_known(given, ("x", "y", "values"), f"key in the table {where}:")
        return _table(name, given, names)
    require_known(given, ("arguments", "python", "x", "y", "values"), f"key in {where}:")
    python = given.get("python")
    if python is not None and not callable(python):
        raise PolydiagError(
            f"{where}.python must be a Python function, and a file cannot hold one. Declare "
            f"{name} = {{ arguments = 1 }}, then call model.bind({name}=your_function)."
        )
    count = given["arguments"] if "arguments" in given else _argument_count(python)
    if (
        isinstance(count, bool)
        or not isinstance(count, Integral)
        or not 1 <= int(count) <= MAX_ARGUMENTS
    ):
        raise PolydiagError(
            f"{where} needs its number of arguments, from 1 to {MAX_ARGUMENTS}, as in "
            "{ arguments = 2 }; or a table, as in { x = [0, 1], values = [0, 5] }."
        )
    return ExternalFunction(name, int(count), python=python)


def _argument_count(function: Any) -> int | None:
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    if any(p.kind == p.VAR_POSITIONAL for p in parameters):
        return None
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


def _table(name: str, given: Mapping[str, Any], names: Names) -> ExternalFunction:
    where = f"functions.{name}"
    if not given.keys() >= {"x", "values"}:
        raise PolydiagError(f"{where} needs both x, the breakpoints, and values.")
    numbers = {key: read_floats(value, f"{where}.{key}", names) for key, value in given.items()}
    axes = {key: numbers[key].ravel() for key in ("x", "y") if key in numbers}
    for key, axis in axes.items():
        if len(axis) < 2 or 1 not in numbers[key].shape or (np.diff(axis) <= 0).any():
            raise PolydiagError(f"{where}.{key} must list two or more increasing breakpoints.")
    shape = tuple(len(axis) for axis in axes.values())
    values = numbers["values"].squeeze()
    if values.shape != shape:
        layout = "a row per x and a column per y" if "y" in axes else "one per x"
        raise PolydiagError(f"{where}.values has shape {values.shape}, not {shape}: give {layout}.")
    return ExternalFunction(name, len(axes), tuple(axes.values()), values)
