"""Rational functions of parameters, and polynomials that have them as coefficients.

The two classes answer the calls that this package makes on `fmpq` and `fmpq_poly`, so each
algorithm is written once. sympy's fraction fields would do too, but their multivariate gcd is
pure Python, and it is nearly all of the work.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import zip_longest
from typing import Any

from polydiag._support.errors import PolydiagError

MAX_TERM_PAIRS = 20_000_000
_divisors: ContextVar[list[Any] | None] = ContextVar("divisors", default=None)


@contextmanager
def recording_divisors() -> Iterator[list["Ratio"]]:
    """Collect everything that the enclosed work takes to be nonzero."""
    seen: list[Ratio] = []
    token = _divisors.set(seen)
    try:
        yield seen
    finally:
        _divisors.reset(token)


def assume_nonzero(value: "Ratio") -> None:
    seen = _divisors.get()
    if seen is not None:
        seen.append(value)


def _times(left: Any, right: Any) -> Any:
    if len(left) * len(right) > MAX_TERM_PAIRS:
        raise PolydiagError(
            f"The symbolic expressions have grown to {max(len(left), len(right)):,} terms, too "
            "many to finish with or to read. Give numbers to more of the parameters."
        )
    return left * right


class Ratio:
    """A quotient of coprime `fmpz_mpoly`, the denominator's leading coefficient positive."""

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, numerator: Any, denominator: Any, field: Any) -> None:
        self.numerator, self.denominator, self.field = numerator, denominator, field

    def _like(self, other: Any) -> "Ratio":
        return other if isinstance(other, Ratio) else self.field.number(other)

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __eq__(self, other: object) -> bool:
        that = self._like(other)
        return bool(self.numerator == that.numerator and self.denominator == that.denominator)

    def __neg__(self) -> "Ratio":
        return Ratio(-self.numerator, self.denominator, self.field)

    def __add__(self, other: Any) -> "Ratio":
        other = self._like(other)
        if not self or not other:
            return self or other
        shared = self.denominator.gcd(other.denominator)
        mine, theirs = self.denominator / shared, other.denominator / shared
        numerator = _times(self.numerator, theirs) + _times(other.numerator, mine)
        if numerator.is_zero():
            return self.field.zero
        common = numerator.gcd(shared)
        return Ratio(numerator / common, _times(mine, other.denominator / common), self.field)

    def __sub__(self, other: Any) -> "Ratio":
        return self + -other

    def __mul__(self, other: Any) -> "Ratio":
        if isinstance(other, ParametricPoly):
            return NotImplemented
        other = self._like(other)
        if not self or not other:
            return self.field.zero
        up, down = self.numerator.gcd(other.denominator), other.numerator.gcd(self.denominator)
        return Ratio(
            _times(self.numerator / up, other.numerator / down),
            _times(self.denominator / down, other.denominator / up),
            self.field,
        )

    def __truediv__(self, other: Any) -> "Ratio":
        divisor = self._like(other)
        assume_nonzero(divisor)
        return self * divisor.inverse()

    def __pow__(self, exponent: int) -> "Ratio":
        base = self if exponent >= 0 else self.inverse()
        result = self.field.one
        for bit in bin(abs(exponent))[2:]:
            result = result * result * (base if bit == "1" else 1)
        return result

    def inverse(self) -> "Ratio":
        if not self:
            raise ZeroDivisionError
        self.field.require_nonzero(self.numerator)
        sign = 1 if self.numerator.leading_coefficient() > 0 else -1
        return Ratio(self.denominator * sign, self.numerator * sign, self.field)

    def size(self) -> int:
        return len(self.numerator) + len(self.denominator)


class ParametricPoly:
    """A polynomial in one variable over `Ratio`, by ascending powers."""

    __slots__ = ("field", "terms")

    def __init__(self, terms: Iterable[Ratio], field: Any) -> None:
        self.terms, self.field = list(terms), field
        while self.terms and not self.terms[-1]:
            self.terms.pop()

    def degree(self) -> int:
        return len(self.terms) - 1

    def coeffs(self) -> list[Ratio]:
        return list(self.terms)

    def leading_coefficient(self) -> Ratio:
        return self[self.degree()]

    def left_shift(self, places: int) -> "ParametricPoly":
        return ParametricPoly([self.field.zero] * places + self.terms, self.field)

    def __getitem__(self, power: int) -> Ratio:
        return self.terms[power] if 0 <= power < len(self.terms) else self.field.zero

    def __len__(self) -> int:
        return len(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParametricPoly) and self.terms == other.terms

    def __call__(self, point: Ratio) -> Ratio:
        value = self.field.zero
        for term in reversed(self.terms):
            value = value * point + term
        return value

    def __neg__(self) -> "ParametricPoly":
        return ParametricPoly([-term for term in self.terms], self.field)

    def __add__(self, other: "ParametricPoly") -> "ParametricPoly":
        pairs = zip_longest(self.terms, other.terms, fillvalue=self.field.zero)
        return ParametricPoly([a + b for a, b in pairs], self.field)

    def __sub__(self, other: "ParametricPoly") -> "ParametricPoly":
        return self + -other

    def __mul__(self, other: Any) -> "ParametricPoly":
        if not isinstance(other, ParametricPoly):
            return ParametricPoly([term * other for term in self.terms], self.field)
        terms = [self.field.zero] * (len(self.terms) + len(other.terms))
        for i, a in enumerate(self.terms):
            for j, b in enumerate(other.terms):
                terms[i + j] += a * b
        return ParametricPoly(terms, self.field)

    __rmul__ = __mul__

    def __truediv__(self, scalar: Ratio) -> "ParametricPoly":
        return self * (self.field.one / scalar)

    def __divmod__(self, divisor: "ParametricPoly") -> tuple["ParametricPoly", "ParametricPoly"]:
        rest, degree = list(self.terms), divisor.degree()
        quotient = [self.field.zero] * (len(rest) - degree)
        for power in reversed(range(len(quotient))):
            quotient[power] = factor = rest[power + degree] / divisor.leading_coefficient()
            for offset, term in enumerate(divisor.terms[:-1]):
                rest[power + offset] -= factor * term
        return ParametricPoly(quotient, self.field), ParametricPoly(rest[:degree], self.field)

    def __floordiv__(self, divisor: "ParametricPoly") -> "ParametricPoly":
        return divmod(self, divisor)[0]

    def __mod__(self, divisor: "ParametricPoly") -> "ParametricPoly":
        return divmod(self, divisor)[1]

    def gcd(self, other: "ParametricPoly") -> "ParametricPoly":
        a, b = self, other
        while b:
            a, b = b / b.leading_coefficient(), a % b
        return a / a.leading_coefficient() if a else a

    def xgcd(self, other: "ParametricPoly") -> tuple["ParametricPoly", ...]:
        one, zero = self.field.poly([self.field.one]), self.field.poly([])
        old, new = (self, one, zero), (other, zero, one)
        while new[0]:
            quotient = old[0] // new[0]
            a, b, c = (x - quotient * y for x, y in zip(old, new, strict=True))
            old, new = new, (a, b, c)
        return tuple(part / old[0].leading_coefficient() for part in old)
