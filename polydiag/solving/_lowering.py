"""Sympy expressions as terms of a program."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import sympy

from polydiag._support.errors import PolydiagError
from polydiag.programs import (
    FUNCTIONS,
    NAN,
    Builder,
    Foreign,
    Statement,
    Table,
    Value,
    apply,
    product,
    total,
    where,
)
from polydiag.solving._atoms import Call, InverseCall, Provided, SignedPower

_OPERATIONS = {getattr(sympy, name): name for name in (*FUNCTIONS, "atan2") if name != "abs"}
_OPERATIONS[sympy.Abs] = "abs"
_RECIPROCALS = {sympy.cot: "tan", sympy.sec: "cos", sympy.csc: "sin", sympy.coth: "tanh"}
_LEVELS_PER_STATEMENT = 7  # one level of sympy's takes up to five of a term's


class Lowering:
    """Turns expressions into terms, appending to `statements` what must be computed first."""

    def __init__(
        self,
        builder: Builder,
        externals: Sequence[Table | Foreign],
        values: Mapping[Any, Value],
        statements: list[Statement],
    ) -> None:
        self.builder, self.externals = builder, externals
        self.values, self.statements = values, statements

    def __call__(self, expression: Any, level: int = 0) -> Value:
        if expression.is_Symbol:
            return self.values[expression]
        if expression.is_Rational:
            return _finite(expression)
        if level > _LEVELS_PER_STATEMENT:
            return self.kept(self(expression))
        if expression.is_Atom or (
            expression.is_Pow and expression.base.is_Number and expression.exp.is_Number
        ):
            return _finite(expression)
        if expression.is_Mul:
            return self.quotient(expression, level + 1)
        if expression.is_Pow:
            return self.power(expression.base, expression.exp, level + 1)
        if expression.is_Piecewise:
            return self.choice(expression.args, level + 1)
        return self.function(expression, [self(part, level + 1) for part in expression.args])

    def kept(self, value: Value) -> Value:
        plain = not isinstance(value, tuple) or value[0] in ("input", "memory", "local")
        return value if plain else self.builder.kept(value, self.statements)

    def quotient(self, expression: Any, level: int) -> Value:
        scale, above, below = 1.0, list[Value](), list[Value]()
        for factor in expression.args:
            inverted = factor.is_Pow and factor.exp.is_Number and factor.exp < 0
            value = self.power(factor.base, -factor.exp, level) if inverted else self(factor, level)
            if isinstance(value, tuple) or (inverted and value == 0):
                (below if inverted else above).append(value)
            else:
                scale = scale / value if inverted else scale * value
        result = product([_finite(abs(scale)), *above])
        result = apply("divide", result, product(below)) if below else result
        return -result if scale < 0 else result

    def power(self, base: Any, exponent: Any, level: int) -> Value:
        if not exponent.is_Number:
            return apply("power", self(base, level), self(exponent, level))
        if exponent < 0:
            return apply("divide", 1.0, self.power(base, -exponent, level))
        return self.raised(self(base, level), float(exponent))

    def raised(self, base: Value, exponent: float) -> Value:
        if exponent in (0.5, 2):
            return apply("sqrt" if exponent == 0.5 else "square", base)
        if exponent == 3:
            return product([self.kept(base)] * 3)
        return base if exponent == 1 else apply("power", base, exponent)

    def choice(self, branches: Sequence[Any], level: int) -> Value:
        result: Value = NAN
        for value, condition in reversed(branches):
            then = self(value, level)
            if condition is not sympy.true:
                result = result if len(branches) < 3 else self.kept(result)
                then = where(self.truth(condition, level), then, result)
            result = then
        return result

    def truth(self, condition: Any, level: int) -> Value:
        """Positive where the condition holds, and NaN where it is undefined."""
        kind = condition.func
        if condition in (sympy.true, sympy.false):
            return float(bool(condition))
        if condition.is_Relational:
            gap = self(condition.lhs, level + 1) - self(condition.rhs, level + 1)
            beyond = {">": gap, "<=": gap, "<": -gap, ">=": -gap}.get(condition.rel_op)
            beyond = apply("abs", gap) if beyond is None else beyond
            return where(beyond, 0, 1) if condition.rel_op in ("<=", ">=", "==") else beyond
        if kind not in (sympy.And, sympy.Or, sympy.Not):
            return self.truth(condition.to_nnf(simplify=False), level)
        parts = [self.kept(self.truth(part, level)) for part in condition.args]
        if kind is sympy.Not:
            return where(parts[0], 0, 1)
        return self.extreme("min" if kind is sympy.And else "max", parts)

    def extreme(self, operation: str, operands: list[Value]) -> Value:
        return reduce(lambda a, b: apply(operation, self.kept(a), b), operands)

    def function(self, expression: Any, operands: list[Value]) -> Value:
        kind, first = expression.func, operands[0]
        if kind is sympy.Add:
            return total(operands)
        if kind in _OPERATIONS:
            return apply(_OPERATIONS[kind], *operands)
        if kind in _RECIPROCALS:
            return 1 / apply(_RECIPROCALS[kind], first)
        if kind in (sympy.Min, sympy.Max):
            return self.extreme(kind.__name__.lower(), operands)
        if kind is sympy.ceiling:
            return -apply("floor", -first)
        if kind is sympy.Heaviside:
            return where(first := self.kept(first), 1, where(-first, 0, operands[1]))
        if kind is SignedPower:
            size = self.raised(apply("abs", first := self.kept(first)), float(expression.args[1]))
            return apply("sign", first) * size
        if kind is Provided:
            return where(-operands[1], NAN, first)
        if kind in (Call, InverseCall):
            return self.external(self.externals[int(expression.args[0])], kind, operands[1:])
        raise PolydiagError(
            f"The function {kind.__name__} cannot be computed. Write it with the usual functions, "
            "or declare it as an external function."
        )

    def external(self, external: Table | Foreign, kind: Any, point: list[Value]) -> Value:
        if isinstance(external, Foreign):
            return self.builder.call(external, *point)
        if kind is Call:
            return self.builder.lookup(external, *point)
        pairs = sorted(zip(external.values, external.axes[0], strict=True))
        values, points = zip(*pairs, strict=True)
        value = self.kept(point[0])
        outside = apply("max", values[0] - value, value - values[-1])
        return where(outside, NAN, self.builder.lookup(Table.of(values, points), value))


def _finite(number: Any) -> Value:
    try:
        value = number.p / number.q if isinstance(number, sympy.Rational) else float(number)
    except (TypeError, OverflowError):
        return NAN
    return value if math.isfinite(value) else NAN
