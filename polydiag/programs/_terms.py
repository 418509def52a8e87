"""Terms and statements: trees over numbered slots and a fixed set of operations.

A term is a finite number or `(operation, *operands)`. Nothing in a tree is a name or other free
text, so source printed from it holds nothing that a user or a file wrote. An undefined result
(a root of a negative, a division by zero) is NaN, and NaN passes through every operation.
"""

from collections.abc import Iterator, Sequence
from typing import Any

PLACES = ("input", "memory", "local", "output")
FUNCTIONS = (
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
    "exp", "log", "sqrt", "abs", "sign", "floor",
)  # fmt: skip
# `where` is its second operand if the first is positive, else its third; `finite` is 1 or 0.
ARITY = dict.fromkeys((*FUNCTIONS, "negate", "finite", "square"), 1) | {
    "divide": 2, "power": 2, "atan2": 2, "min": 2, "max": 2, "where": 3, "nan": 0, "precision": 0,
}  # fmt: skip
CHAINS = ("add", "multiply")
MAX_DEPTH = 45  # Python's parser allows 200 nested brackets, and a level takes up to four
MAX_CHAIN = 30

Statement = tuple[Any, ...]


class Term(tuple[Any, ...]):
    """A tree that arithmetic operators extend."""

    __slots__ = ()

    def __add__(self, other: Any) -> Any:  # type: ignore[override]
        return total([self, other])

    def __radd__(self, other: Any) -> Any:
        return total([other, self])

    def __neg__(self) -> Any:
        return self[1] if self[0] == "negate" else apply("negate", self)

    def __sub__(self, other: Any) -> Any:
        return total([self, -other])

    def __rsub__(self, other: Any) -> Any:
        return total([other, -self])

    def __mul__(self, other: Any) -> Any:  # type: ignore[override]
        return product([self, other])

    def __rmul__(self, other: Any) -> Any:  # type: ignore[override]
        return product([other, self])

    def __truediv__(self, other: Any) -> Any:
        return apply("divide", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return apply("divide", other, self)


Value = Term | float
NAN = Term(("nan",))
PRECISION = Term(("precision",))  # the square root of the rounding unit, as 2**-26 in float64


def apply(operation: str, *operands: Value) -> Term:
    return Term((operation, *(x if isinstance(x, tuple) else float(x) for x in operands)))


def total(operands: Sequence[Value]) -> Value:
    return _chain("add", [x for x in operands if x != 0], 0.0)


def product(operands: Sequence[Value]) -> Value:
    return _chain("multiply", [x for x in operands if x != 1], 1.0)


def _chain(operation: str, operands: list[Value], empty: float) -> Value:
    while len(operands) > MAX_CHAIN:
        starts = range(0, len(operands), MAX_CHAIN)
        operands = [_chain(operation, operands[i : i + MAX_CHAIN], empty) for i in starts]
    if len(operands) < 2:
        return operands[0] if operands else empty
    return apply(operation, *operands)


def where(positive: Value, then: Value, otherwise: Value) -> Term:
    return apply("where", positive, then, otherwise)


def assign(place: Term, value: Value) -> Statement:
    return ("set", place, value if isinstance(value, tuple) else float(value))


def when(
    positive: Value, then: Sequence[Statement], otherwise: Sequence[Statement] = ()
) -> Statement:
    """Run `then` if the value is positive, and `otherwise` if it is not, or is NaN."""
    return ("when", positive, tuple(then), tuple(otherwise))


def repeat(times: int, body: Sequence[Statement]) -> Statement:
    return ("repeat", times, tuple(body))


def leave(positive: Value) -> Statement:
    """End the innermost `repeat` if the value is positive."""
    return ("leave", positive)


def operands(term: tuple[Any, ...]) -> tuple[Any, ...]:
    """The subterms; slot, table and function numbers are none."""
    return term[2:] if term[0] in (*PLACES, "table", "call") else term[1:]


def subterms(term: Any) -> Iterator[tuple[Any, ...]]:
    if isinstance(term, tuple):
        yield term
        for operand in operands(term):
            yield from subterms(operand)


def depth(term: Any) -> int:
    return 1 + max(map(depth, operands(term)), default=0) if isinstance(term, tuple) else 0
