"""Limits that stop a short expression from standing for an enormous one.

sympy evaluates as it builds, so powers are checked before they are made. A breach is a
ValueError, to which the parser adds the place.
"""

import math
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

import sympy

MAX_LENGTH = 20_000
MAX_NESTING = 40
MAX_EXPONENT = 200
MAX_ARGUMENTS = 32
MAX_DIGITS = 1_000
_MAX_BITS = 40_000
_MAX_DEGREE = 400
_MAX_TERMS = 100_000
_MAX_NODES = 20_000
_MAX_EXACT_ROOT = 100


def exact_decimal(spelt: Decimal | str) -> sympy.Rational:
    """A decimal as the fraction that it spells."""
    try:
        number = Decimal(spelt)
    except InvalidOperation:
        raise ValueError(f"{spelt!s:.40} is outside the range of floating-point numbers") from None
    if not number.is_finite():
        raise ValueError(f"{number} is not a finite number")
    if not number:
        return sympy.S.Zero
    if len(number.as_tuple().digits) > MAX_DIGITS:
        raise ValueError(f"a number has more than the limit of {MAX_DIGITS} digits")
    if not -324 <= number.adjusted() <= 308 or math.isinf(float(number)):
        raise ValueError(f"{number:.3e} is outside the range of floating-point numbers")
    return sympy.Rational(*number.as_integer_ratio())


def power(base: sympy.Expr, exponent: sympy.Expr | int) -> sympy.Expr:
    raised = sympy.Integer(exponent) if isinstance(exponent, int) else exponent
    constant = raised if raised.is_number else raised.as_coeff_Add()[0]
    if abs(constant) > MAX_EXPONENT:
        raise ValueError(f"an exponent is larger than the limit of {MAX_EXPONENT}")
    if base.is_zero and raised.is_negative:
        raise ValueError("this divides by zero")
    if _bits([base]) * abs(float(constant)) > _MAX_BITS:
        raise ValueError("this power has too many digits to work with")
    if raised.is_Rational and raised.q > _MAX_EXACT_ROOT:
        raised = sympy.Float(raised, 20)  # exact high roots make sympy build huge integers
    return base**raised


def exponential(argument: sympy.Expr) -> sympy.Expr:
    # sympy rewrites exp(c*log(x)) as x**c, so such a term must pass as a power.
    for term in sympy.Add.make_args(argument):
        factor, rest = term.as_coeff_Mul()
        for logarithm in rest.atoms(sympy.log):
            if power(logarithm.args[0], factor).has(sympy.Float):
                return sympy.exp(argument.evalf(20))
    return sympy.exp(argument)


def check_digits(operands: Iterable[sympy.Expr]) -> None:
    """Refuse a sum or product whose exact value would be too long."""
    if _bits(operands) > 10 * _MAX_BITS:
        raise ValueError("the numbers here have too many digits to work with")


def finite(item: Any) -> Any:
    """Pass `item` on, unless it is a constant that is not a real double."""
    if isinstance(item, sympy.Expr) and item.is_number:
        if item.is_Rational:
            fits = _bits([item]) <= _MAX_BITS and abs(item.p) // item.q < 2**1023
        else:
            value = item.evalf()
            fits = bool(value.is_Number and value.is_finite and abs(value) < 1e308)
        if not fits:
            raise ValueError("this is not a real number within floating-point range")
    return item


def checked(expression: sympy.Expr) -> sympy.Expr:
    """Pass a finished expression on, unless expanding or printing it would never end."""
    pending, nodes = [(expression, 0)], 0
    while pending:
        node, depth = pending.pop()
        nodes += 1
        if nodes > _MAX_NODES or depth > 3 * MAX_NESTING:
            raise ValueError("with its parameters put in, the expression is too large")
        pending.extend((argument, depth + 1) for argument in node.args)
    if expression.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        raise ValueError("part of this is infinite or not real")
    _expanded_size(expression)
    return expression


def _bits(expressions: Iterable[sympy.Expr]) -> int:
    factors = (factor for item in expressions for factor in sympy.Mul.make_args(item))
    numbers = (factor.as_base_exp()[0] if factor.is_Pow else factor for factor in factors)
    return sum(max(abs(n.p), n.q).bit_length() for n in numbers if n.is_Rational)


def _expanded_size(expression: sympy.Basic) -> tuple[int, int]:
    """Upper bounds on the degree and the number of terms, once multiplied out."""
    if not expression.args:
        return int(expression.is_Symbol), 1
    degrees, counts = zip(*map(_expanded_size, expression.args), strict=True)
    if expression.is_Add:
        degree, terms = max(degrees), sum(counts)
    elif expression.is_Mul:
        degree, terms = sum(degrees), math.prod(counts)
    elif expression.is_Pow and expression.exp.is_Number:
        times = max(1, int(abs(expression.exp)))
        if times > _MAX_DEGREE:
            raise ValueError(f"the degree is above the limit of {_MAX_DEGREE}")
        degree, terms = degrees[0] * times, math.comb(counts[0] + times - 1, times)
    else:
        return 1, 1
    if degree > _MAX_DEGREE:
        raise ValueError(f"the degree is above the limit of {_MAX_DEGREE}")
    if terms > _MAX_TERMS:
        variables = len(expression.atoms(sympy.Symbol, sympy.Function))
        terms = min(terms, math.comb(variables + degree, degree))
    if terms > _MAX_TERMS:
        raise ValueError(f"multiplied out, this has more than the limit of {_MAX_TERMS:,} terms")
    return degree, terms
