"""Bounds and monotonicity over declared ranges. Both err on the side of not knowing."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy

from polydiag.programs import Foreign, Table
from polydiag.solving._atoms import Call, InverseCall, Provided, SignedPower

Interval = tuple[float, float]
EVERYTHING = (-math.inf, math.inf)
_RISING: dict[Any, tuple[Callable[..., Any], Interval]] = {
    sympy.exp: (np.exp, EVERYTHING),
    sympy.log: (np.log, (0, math.inf)),
    sympy.tanh: (np.tanh, EVERYTHING),
    sympy.sinh: (np.sinh, EVERYTHING),
    sympy.atan: (np.arctan, EVERYTHING),
    sympy.asinh: (np.arcsinh, EVERYTHING),
    sympy.asin: (np.arcsin, (-1, 1)),
    sympy.atanh: (np.arctanh, (-1, 1)),
    sympy.acosh: (np.arccosh, (1, math.inf)),
    sympy.sign: (np.sign, EVERYTHING),
}


class Trend(NamedTuple):
    """+1 for rising, -1 for falling, 0 for constant; `strict` if nowhere flat."""

    direction: int
    strict: bool

    def times(self, sign: int | None, strict: bool = True) -> "Trend | None":
        return None if sign is None else Trend(self.direction * sign, self.strict and strict)


class Domain:
    """The ranges of the variables, and the external functions by number."""

    def __init__(self, ranges: Mapping[Any, Interval], externals: Sequence[Table | Foreign]):
        self.ranges, self.externals = ranges, externals

    def sign(self, expression: Any) -> int | None:
        """+1 if never negative, -1 if never positive."""
        low, high = self.bounds(expression)
        return 1 if low >= 0 else -1 if high <= 0 else None

    def bounds(self, expression: Any) -> Interval:
        if expression.is_Symbol:
            return self.ranges.get(expression, EVERYTHING)
        if expression.is_number and expression.is_real and not expression.has(Call, SignedPower):
            return float(expression), float(expression)
        with np.errstate(all="ignore"):
            low, high = self._bounds(expression)
        return (float(low), float(high)) if low <= high else EVERYTHING

    def _bounds(self, expression: Any) -> Interval:
        kind = expression.func
        if kind is sympy.Piecewise:
            branches = [self.bounds(value) for value, _ in expression.args]
            return min(low for low, _ in branches), max(high for _, high in branches)
        parts = [self.bounds(argument) for argument in expression.args]
        if not parts:
            return EVERYTHING
        (low, high), (lows, highs) = parts[0], zip(*parts, strict=True)
        if kind in (sympy.Add, sympy.Min, sympy.Max):
            combine: Any = {sympy.Add: sum, sympy.Min: min, sympy.Max: max}[kind]
            return combine(lows), combine(highs)
        if kind is sympy.Mul:
            return reduce(_product, parts)
        if kind is sympy.Pow:
            return _power(parts[0], parts[1])
        if kind is SignedPower:
            ends = np.sign([low, high]) * np.abs([low, high]) ** parts[1][0]
            return ends[0], ends[1]
        if kind in _RISING:
            function, (least, most) = _RISING[kind]
            return function(max(low, least)), function(min(high, most))
        if kind in (sympy.Abs, sympy.cosh):
            least, most = max(low, -high, 0), max(-low, high)
            return (least, most) if kind is sympy.Abs else (np.cosh(least), np.cosh(most))
        if kind in (sympy.sin, sympy.cos):
            if self.branch(expression) is None:
                return -1, 1
            ends = (np.sin if kind is sympy.sin else np.cos)([low, high])
            return ends.min(), ends.max()
        if kind in (Call, InverseCall) and isinstance(table := self.externals[int(low)], Table):
            values = table.values if kind is Call else table.axes[0]
            return min(values), max(values)
        return parts[0] if kind is Provided else EVERYTHING

    def branch(self, wave: Any) -> int | None:
        """Which half turn of sin, cos or tan holds the whole range of the argument."""
        shift = 0 if wave.func is sympy.cos else 0.5
        low, high = (end / math.pi + shift for end in self.bounds(wave.args[0]))
        if not math.isfinite(high - low):
            return None
        turn = math.floor(low + 1e-9)
        return turn if high <= turn + 1 + 1e-9 else None

    def table_trend(self, call: Any) -> Trend | None:
        table = self.externals[int(call.args[0])]
        if not isinstance(table, Table) or len(table.axes) > 1:
            return None
        steps = {int(np.sign(b - a)) for a, b in pairwise(table.values)}
        return None if {1, -1} <= steps else Trend(sum(steps), 0 not in steps)

    def trend(self, expression: Any, variable: Any) -> Trend | None:
        """How the expression moves with the variable, whatever the others are."""
        if not expression.has(variable):
            return Trend(0, False)
        if expression == variable:
            return Trend(1, True)
        trend = self._composed_trend(expression, variable)
        if trend is None and not expression.has(*_NOT_SMOOTH) and self._no_pole(expression):
            slope = sympy.diff(expression, variable)
            sign = self.sign(slope) or self.sign(sympy.factor(slope))
            return Trend(1, True).times(sign)
        return trend

    def _no_pole(self, expression: Any) -> bool:
        powers = expression.atoms(sympy.Pow)
        return all(self.sign(power.base) for power in powers if power.exp.is_negative)

    def _composed_trend(self, expression: Any, variable: Any) -> Trend | None:
        kind = expression.func
        if kind is sympy.Piecewise:
            trends = [self.trend(value, variable) for value, _ in expression.args]
            return _agreed(trends, all) if _continuous(expression, variable) else None
        if kind in (sympy.Add, sympy.Min, sympy.Max):
            trends = [self.trend(argument, variable) for argument in expression.args]
            return _agreed(trends, any if kind is sympy.Add else all)
        moving = [argument for argument in expression.args if argument.has(variable)]
        inner = self.trend(moving[0], variable) if len(moving) == 1 else None
        if inner is None:
            return None
        if kind is sympy.Mul:
            return inner.times(self.sign(expression.as_independent(variable)[0]))
        if kind is SignedPower or kind in _RISING:
            return inner.times(1, kind is not sympy.sign)
        if kind in (sympy.Abs, sympy.cosh):
            return inner.times(self.sign(moving[0]))
        if kind is sympy.Pow and expression.exp.is_number:
            return inner.times(self._power_direction(*expression.args))
        if kind in (sympy.sin, sympy.cos, sympy.tan):
            turn = self.branch(expression)
            rising = turn is None or kind is sympy.tan or (turn % 2 == 0) == (kind is sympy.sin)
            return None if turn is None else inner.times(1 if rising else -1)
        outer = self.table_trend(expression) if kind is Call else None
        return None if outer is None else inner.times(*outer)

    def _power_direction(self, base: Any, power: Any) -> int | None:
        direction = 1 if power > 0 else -1
        if not power.is_integer or (power.is_odd and power > 0):
            return direction
        side = self.sign(base)
        return None if side is None else direction * (1 if power.is_odd else side)


_NOT_SMOOTH = (
    Call, SignedPower, sympy.Piecewise, sympy.Min, sympy.Max, sympy.Abs, sympy.sign, sympy.floor,
    sympy.ceiling, sympy.tan, sympy.atan2, sympy.Heaviside,
)  # fmt: skip


def _agreed(trends: list[Trend | None], strict: Callable[..., bool]) -> Trend | None:
    known = [trend for trend in trends if trend is not None]
    directions = {trend.direction for trend in known}
    if len(known) < len(trends) or {1, -1} <= directions:
        return None
    return Trend(sum(directions), strict(trend.strict for trend in known))


def _continuous(piecewise: Any, variable: Any) -> bool:
    """Whether neighbouring branches meet wherever the variable switches between them."""
    for (value, condition), (following, _) in pairwise(piecewise.args):
        if not condition.has(variable):
            continue
        if not condition.is_Relational or len(piecewise.args) > 2:
            return False
        gap = condition.lhs - condition.rhs
        slope = sympy.diff(gap, variable)
        if not slope.is_number or slope == 0:
            return False
        meeting = {variable: sympy.expand(variable - gap / slope)}
        if sympy.expand((value - following).xreplace(meeting)) != 0:
            return False
    return True


def _product(a: Interval, b: Interval) -> Interval:
    corners = [0.0 if x == 0 or y == 0 else x * y for x in a for y in b]
    return min(corners), max(corners)


def _power(base: Interval, exponent: Interval) -> Interval:
    (low, high), power = base, exponent[0]
    if power != exponent[1]:
        return (0, math.inf) if low >= 0 else EVERYTHING
    if power != round(power):
        low = max(low, 0)
    elif power % 2 == 0:
        low, high = max(low, -high, 0), max(-low, high)
    elif power < 0 and low < 0 <= high:
        return (-math.inf, low**power) if high == 0 else EVERYTHING
    ends = np.array([low, high], dtype=float) ** power
    return ends.min(), ends.max()
