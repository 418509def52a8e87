"""Functions that stand in equations while they are solved, and which sympy leaves alone."""

from typing import Any

import sympy


class SignedPower(sympy.Function):
    """sign(w) |w|^p, the law of flow through an orifice. Unlike its factors, it has an inverse."""

    is_real = True


class Call(sympy.Function):
    """The external function whose number is the first argument."""

    is_real = True


class InverseCall(sympy.Function):
    """The inverse of the strictly monotone table whose number is the first argument."""

    is_real = True


class Provided(sympy.Function):
    """The first argument where the second is not negative; elsewhere there is no solution."""

    is_real = True


def with_signed_powers(expression: Any) -> Any:
    """Merge sign(w) |w|^p and w |w|^p wherever they occur."""
    if not expression.has(sympy.Abs):
        return expression
    return expression.replace(lambda part: part.is_Mul and part.has(sympy.Abs), _merged)


def _merged(product: Any) -> Any:
    factors = sympy.Mul.make_args(product)
    for magnitude in factors:
        base, power = magnitude.as_base_exp()
        if not (isinstance(base, sympy.Abs) and power.is_number):
            continue
        w = base.args[0]
        for other in factors:
            signed = isinstance(other, sympy.sign)
            ratio = _ratio(other.args[0] if signed else other, w)
            exponent = power if signed else power + 1
            if ratio is not None and exponent > 0:
                rest = [factor for factor in factors if factor not in (magnitude, other)]
                merged = (sympy.sign(ratio) if signed else ratio) * SignedPower(w, exponent)
                return merged * _merged(sympy.Mul(*rest))
    return product


def _ratio(a: Any, b: Any) -> Any:
    """a / b if that is plainly a number."""
    (a_size, a), (b_size, b) = a.as_content_primitive(), b.as_content_primitive()
    return a_size / b_size if a == b else -a_size / b_size if a == -b else None
