"""The equations F(v) = 0 of a model and their Jacobian, in all its variables and derivatives v.

Slopes are symbolic, so that equal columns come out equal. Only external functions are differenced.
"""

from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag.programs import Builder, Runner, Statement, assign, input_slot, output_slot
from polydiag.solving import Call, Frame, SignedPower, System

_STEP = sympy.Rational(1, 10**6)


class Slopes:
    """`pattern` marks where an equation holds a symbol."""

    def __init__(self, system: System) -> None:
        self.system, self.symbols = system, list(system.origin)
        equations = list(system.equations.values())
        held = [equation.free_symbols for equation in equations]
        self.pattern = np.array([[x in own for x in self.symbols] for own in held])
        slopes = [_slope(equations[i], self.symbols[j]) for i, j in np.argwhere(self.pattern)]
        builder, body = Builder(), list[Statement]()
        frame = Frame(system, builder)
        frame.update({symbol: input_slot(j) for j, symbol in enumerate(self.symbols)})
        for index, expression in enumerate([*equations, *slopes]):
            body.append(assign(output_slot(index), frame.term(expression, body)))
        self._runner = Runner(builder.finish(len(self.symbols), len(equations) + len(slopes), body))

    def at(self, values: Floats) -> tuple[Floats, Floats]:
        """F and its Jacobian. What is undefined there is not finite."""
        found = self._runner.run(self._runner.start(), values[None])[0]
        jacobian = np.zeros(self.pattern.shape)
        errors, jacobian[self.pattern] = np.split(found, [len(jacobian)])
        return errors, jacobian

    def errors(self, rows: Floats) -> Floats:
        """F for each row of values."""
        return self._runner.run(self._runner.start(), rows)[:, : len(self.pattern)]


def _slope(part: Any, x: Any) -> Any:
    if not part.has(x) or isinstance(part, sympy.sign):
        return sympy.S.Zero
    if part.is_Symbol:
        return sympy.S.One
    if isinstance(part, sympy.Piecewise):
        return sympy.Piecewise(*((_slope(value, x), when) for value, when in part.args))
    if isinstance(part, sympy.Min | sympy.Max):
        *others, last = part.args
        chosen = sympy.Le if isinstance(part, sympy.Min) else sympy.Ge
        branches = ((_slope(value, x), chosen(value, part)) for value in others)
        return sympy.Piecewise(*branches, (_slope(last, x), True))
    moving = ((k, inner) for k, inner in enumerate(part.args) if inner.has(x))
    return sympy.Add(*(_partial(part, k) * _slope(inner, x) for k, inner in moving))


def _partial(part: Any, k: int) -> Any:
    """With respect to argument number k."""
    own = part.args[k]

    def at(value: Any) -> Any:
        return part.func(*part.args[:k], value, *part.args[k + 1 :])

    if isinstance(part, Call):
        step = _STEP * (abs(own) + sympy.Rational(1, 100))
        return (at(own + step) - at(own - step)) / (2 * step)
    if isinstance(part, SignedPower):
        return part.args[1] * abs(own) ** (part.args[1] - 1)
    if part.is_Pow and not k:  # sympy would divide by the base, which may be zero
        return part.exp * own ** (part.exp - 1)
    if part.is_Add or part.is_Mul:
        return sympy.S.One if part.is_Add else at(1)
    free = sympy.Dummy(real=True)
    return at(free).diff(free).xreplace({free: own})
