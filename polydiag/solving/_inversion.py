"""Solving one equation for one variable, only where the solution is unique.

Most equations are undone function by function, which is quick. `sympy.solve` gets the rational
ones that remain, and one that is strictly monotone but has no closed form is left to Newton.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import sympy

from polydiag.solving._atoms import Call, InverseCall, Provided, SignedPower
from polydiag.solving._intervals import Domain

_INVERSES = {
    sympy.exp: sympy.log, sympy.log: sympy.exp, sympy.tanh: sympy.atanh, sympy.atanh: sympy.tanh,
    sympy.sinh: sympy.asinh, sympy.asinh: sympy.sinh,
}  # fmt: skip
# These have a bounded range, outside which the equation has no solution.
_BOUNDED_INVERSES = {
    sympy.atan: (sympy.tan, -sympy.pi / 2, sympy.pi / 2),
    sympy.asin: (sympy.sin, -sympy.pi / 2, sympy.pi / 2),
    sympy.acos: (sympy.cos, 0, sympy.pi),
}
_KERNEL = sympy.Dummy("kernel", real=True)


class Inverse(NamedTuple):
    """A `formula`; or none, and either `unique` all the same or a `reason` why not."""

    formula: Any = None
    unique: bool = True
    reason: str = ""


def invert(expression: Any, variable: Any, domain: Domain) -> Inverse:
    """Solve expression = 0."""
    rest = expression
    while (step := _undo(rest, variable, domain)) is not None:
        if step[0] == variable:
            return Inverse(step[1])
        rest = step[0] - step[1]
    if rest.is_rational_function(variable):
        roots = _roots_in_range(rest, variable, domain)
        if roots is not None and len(roots) == 1:
            return Inverse(roots[0])
    moving = sympy.factor_terms(rest.as_independent(variable, as_Add=True)[1])
    trend = domain.trend(moving.as_independent(variable, as_Add=False)[1], variable)
    if trend is not None and trend.strict:
        return Inverse()
    if any(call.has(variable) for call in rest.atoms(Call)):
        return Inverse(None, False, "it passes through an external function with no known inverse")
    if rest.has(sympy.Piecewise, sympy.Min, sympy.Max, sympy.sign):
        return Inverse(None, False, "it saturates or switches, so the solution may not be unique")
    return Inverse(None, False, "there may be several solutions; a range may make one unique")


def linear_parts(expression: Any, variable: Any) -> tuple[Any, Any] | None:
    """(a, b) with expression = a variable + b, found without expanding anything."""
    if not expression.has(variable):
        return sympy.S.Zero, expression
    if expression == variable:
        return sympy.S.One, sympy.S.Zero
    if expression.is_Mul:
        factor, moving = expression.as_independent(variable, as_Add=False)
        parts = None if moving.is_Mul else linear_parts(moving, variable)
        return None if parts is None else (factor * parts[0], factor * parts[1])
    if expression.is_Add:
        terms, conditions = expression.args, None
    elif expression.is_Piecewise:
        terms, conditions = zip(*expression.args, strict=True)
    else:
        return None
    split: list[Any] = [linear_parts(term, variable) for term in terms]
    if None in split or any(condition.has(variable) for condition in conditions or ()):
        return None
    a, b = (
        sympy.Piecewise(*zip(side, conditions, strict=True)) if conditions else sympy.Add(*side)
        for side in zip(*split, strict=True)
    )
    return a, b


def _undo(expression: Any, variable: Any, domain: Domain) -> tuple[Any, Any] | None:
    """An equivalent (inner, value), where `inner` holds the variable one function less deep."""
    kernels = set(_kernels(expression, variable))
    if len(kernels) != 1:
        return None
    kernel = kernels.pop()
    outer = expression.xreplace({kernel: _KERNEL})
    parts = linear_parts(outer, _KERNEL) or linear_parts(outer.as_numer_denom()[0], _KERNEL)
    if parts is None or parts[0] == 0:
        return None
    value = -parts[1] / parts[0]
    return (kernel, value) if kernel == variable else _argument(kernel, value, variable, domain)


def _kernels(expression: Any, variable: Any) -> Iterator[Any]:
    """The largest parts that hold the variable and are not sums, products or quotients."""
    if not expression.has(variable):
        return
    if expression.is_Add or expression.is_Mul:
        parts = expression.args
    elif expression.is_Pow and expression.exp == -1:
        parts = (expression.base,)
    elif expression.is_Piecewise and not any(test.has(variable) for _, test in expression.args):
        parts = tuple(value for value, _ in expression.args)
    else:
        yield expression
        return
    for part in parts:
        yield from _kernels(part, variable)


def _argument(kernel: Any, value: Any, variable: Any, domain: Domain) -> tuple[Any, Any] | None:
    """Solve kernel = value for the argument that holds the variable."""
    kind, inner = kernel.func, kernel.args[0]
    if kind is sympy.Pow:
        return _root(kernel.base, kernel.exp, value, variable, domain)
    if kind is SignedPower:
        return inner, SignedPower(value, 1 / kernel.args[1])
    if kind in _INVERSES:
        return inner, _INVERSES[kind](value)
    if kind in _BOUNDED_INVERSES:
        inverse, low, high = _BOUNDED_INVERSES[kind]
        return inner, Provided(inverse(value), (value - low) * (high - value))
    if kind in (sympy.Abs, sympy.cosh) and (side := domain.sign(inner)):
        return inner, side * (Provided(value, value) if kind is sympy.Abs else sympy.acosh(value))
    if kind in (sympy.sin, sympy.cos, sympy.tan) and (turn := domain.branch(kernel)) is not None:
        inverse = {sympy.sin: sympy.asin, sympy.cos: sympy.acos, sympy.tan: sympy.atan}[kind]
        return inner, turn * sympy.pi + inverse(-value if turn % 2 and kind != sympy.tan else value)
    if kind is Call and (trend := domain.table_trend(kernel)) and trend.strict:
        return kernel.args[1], InverseCall(inner, value)
    return None


def _root(base: Any, power: Any, value: Any, variable: Any, domain: Domain) -> Any:
    if not base.has(variable):
        return power, sympy.log(value) / sympy.log(base)
    if power.has(variable):
        return None
    if not power.is_integer:  # a real power has a base that is not negative
        return base, Provided(value ** (1 / power), value)
    if power < 0:
        power, value = -power, 1 / value
    if power.is_odd:
        return base, SignedPower(value, 1 / power)
    side = domain.sign(base)
    return None if side is None else (base, side * sympy.Pow(value, 1 / power, evaluate=False))


def _roots_in_range(expression: Any, variable: Any, domain: Domain) -> list[Any] | None:
    """The roots that the variable's range does not rule out, where radicals give them safely."""
    polynomial = sympy.Poly(expression.as_numer_denom()[0], variable)
    # Cardano's formulas pass through complex numbers even for real roots.
    if not 1 <= polynomial.degree() <= 2:
        return None
    if polynomial.degree() == 2 and not polynomial.LC().is_number:
        return None  # the formula loses all its digits where this coefficient passes zero
    roots = sympy.solve(polynomial.as_expr(), variable, simplify=False, check=False)
    low, high = domain.bounds(variable)
    spans = [domain.bounds(root) for root in roots]
    return [root for root, (a, b) in zip(roots, spans, strict=True) if b > low and a < high]
