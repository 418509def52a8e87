"""Forward differentiation of straight-line statements, with only the slopes that are not zero.

For v = op(a, b, ...), slope(v) = dop/da slope(a) + dop/db slope(b) + ..., for each direction in
which an operand moves. Tables and users' functions are differenced. Roots and powers are continued
as constants below zero, since an estimate may stray a little outside where the plant can go.
"""

from collections.abc import Hashable, Iterable, Mapping
from itertools import pairwise
from typing import Any

from polydiag.programs._program import Builder, Label
from polydiag.programs._terms import (
    PLACES,
    PRECISION,
    Statement,
    Term,
    Value,
    apply,
    assign,
    operands,
    product,
    total,
    where,
)

Slopes = Mapping[Hashable, Value]

# The derivative of each function, from its operand a and its value v.
_RULES: dict[str, Any] = {
    "sin": lambda a, v: apply("cos", a),
    "cos": lambda a, v: -apply("sin", a),
    "tan": lambda a, v: 1 + v * v,
    "asin": lambda a, v: 1 / apply("sqrt", 1 - a * a),
    "acos": lambda a, v: -1 / apply("sqrt", 1 - a * a),
    "atan": lambda a, v: 1 / (1 + a * a),
    "sinh": lambda a, v: apply("cosh", a),
    "cosh": lambda a, v: apply("sinh", a),
    "tanh": lambda a, v: 1 - v * v,
    "asinh": lambda a, v: 1 / apply("sqrt", a * a + 1),
    "acosh": lambda a, v: 1 / apply("sqrt", a * a - 1),
    "atanh": lambda a, v: 1 / (1 - a * a),
    "exp": lambda a, v: v,
    "log": lambda a, v: 1 / a,
    "sqrt": lambda a, v: where(v, 0.5 / v, 0),
    "abs": lambda a, v: apply("sign", a),
    "square": lambda a, v: 2 * a,
    "negate": lambda a, v: -1.0,
}


class Differentiator:
    """Appends to `statements` what computes values and their slopes. Equal terms are done once."""

    def __init__(self, builder: Builder, statements: list[Statement]) -> None:
        self.builder, self.statements = builder, statements
        self.slopes: dict[Any, Slopes] = {}
        self._done: dict[Any, Value] = {}

    def seed(self, place: Term, slopes: Slopes) -> None:
        """Give a slot these slopes. What was worked out from its old ones is forgotten."""
        self.slopes[place], self._done = slopes, {}

    def take(self, statements: Iterable[Statement]) -> None:
        """Assignments, each to a slot whose value then stays."""
        for _, place, term in statements:
            first, value = len(self.statements), self.value(term)
            self.slopes[place] = self.slopes.get(value, {})
            self._label(place, [made for _, made, _ in self.statements[first:]])
            self.statements.append(assign(place, value))

    def _label(self, place: Term, made: list[Term]) -> None:
        """For exported C. A direction is named where it is the number of a labelled input."""
        labels = self.builder.labels
        own = labels.get(place, Label())
        names = {
            slope: f"d{own.name} d{labels[by].name}"
            for direction, slope in self.slopes[place].items()
            if own.name and (by := ("input", direction)) in labels
        }
        for slot in made:
            self.builder.label(slot, names.get(slot, ""), own.source)

    def value(self, term: Any) -> Value:
        """A slot or a number, whose slopes are then in `slopes`."""
        if not isinstance(term, tuple) or term[0] in PLACES:
            return Term(term) if isinstance(term, tuple) else term
        if term not in self._done:
            x = [self.value(operand) for operand in operands(term)]
            fractional = term[0] == "sqrt" or (term[0] == "power" and _is_fraction(x[1]))
            x[:1] = [self.value(apply("max", x[0], 0))] if fractional else x[:1]
            head = term[: len(term) - len(x)]
            value = self._done[term] = self._kept(Term((*head, *x)))
            self.slopes[value] = self._slopes_of(head, x, value)
        return self._done[term]

    def combined(self, parts: Iterable[tuple[Value, Slopes]]) -> Slopes:
        """The sum of factor times slopes."""
        sums: dict[Hashable, list[Value]] = {}
        for factor, slopes in parts:
            factor = self._kept(factor) if len(slopes) > 1 else factor
            for direction, slope in slopes.items():
                sums.setdefault(direction, []).append(product([factor, slope]))
        return {direction: self._kept(total(terms)) for direction, terms in sums.items()}

    def _kept(self, value: Value) -> Any:
        plain = not isinstance(value, tuple) or value[0] in PLACES
        return value if plain else self.builder.kept(value, self.statements)

    def _slopes_of(self, head: tuple[Any, ...], x: list[Any], value: Term) -> Slopes:
        slopes = [self.slopes.get(item, {}) if isinstance(item, tuple) else {} for item in x]
        if head[0] in ("where", "min", "max"):
            test = x[0] if head[0] == "where" else x[0] - x[1] if head[0] == "max" else x[1] - x[0]
            then, otherwise = slopes[-2:]
            test = self._kept(test) if then or otherwise else test
            return {
                key: self._kept(where(test, then.get(key, 0.0), otherwise.get(key, 0.0)))
                for key in {**then, **otherwise}
            }
        if head[0] in ("sign", "floor", "finite"):
            return {}
        return self.combined(
            (self._partial(head, x, k, value), own) for k, own in enumerate(slopes) if own
        )

    def _partial(self, head: tuple[Any, ...], x: list[Any], k: int, value: Term) -> Value:
        match head[0]:
            case "add":
                return 1.0
            case "multiply":
                return product(x[:k] + x[k + 1 :])
            case "divide":
                return apply("divide", -value if k else 1.0, x[1])
            case "power" if k:
                return where(x[0], value * apply("log", x[0]), 0)
            case "power":
                return where(apply("abs", x[0]), x[1] * value / x[0], 0)
            case "atan2":
                return apply("divide", -x[0] if k else x[1], x[0] * x[0] + x[1] * x[1])
            case "table":
                step = min(b - a for a, b in pairwise(self.builder.tables[head[1]].axes[k])) / 8
            case "call":
                step = self._kept(64 * PRECISION * (apply("abs", x[k]) + 0.01))
            case name:
                return _RULES[name](x[0], value)
        above, below = (Term((*head, *x[:k], x[k] + d, *x[k + 1 :])) for d in (step, -step))
        return (above - below) / (2 * step)


def _is_fraction(exponent: Value) -> bool:
    return isinstance(exponent, tuple) or exponent % 1 != 0
