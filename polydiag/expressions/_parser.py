"""A restricted parser from text to sympy expressions.

Text never reaches `eval` or `sympify`: tokens become sympy objects directly, so any name is an
ordinary name (`lambda`, `I`, `E`) and nothing in a file can run. Decimals are read exactly.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, NoReturn

import sympy
from sympy.logic.boolalg import Boolean

from polydiag._support.errors import PolydiagError, suggest
from polydiag.expressions import _limits as limits
from polydiag.expressions._habits import LIBRARY, LOOK_ALIKES, correction

Functions = Mapping[str, Callable[..., Any]]

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?:{LIBRARY})?(?P<name>[^\W\d]\w*)|(?P<operator>\*\*|[<>=!]=|[-+*/^(),<>=])|(?P<other>\S))"
)
_COMPARISONS = {
    "<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne,
}  # fmt: skip
_ONE_ARGUMENT = {
    name: getattr(sympy, name)
    for name in (
        "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
        "atanh", "log", "sqrt", "sign",
    )
} | {
    "exp": limits.exponential,
    "abs": sympy.Abs,
    "ln": sympy.log,
    "log10": lambda x: sympy.log(x) / sympy.log(10),
}  # fmt: skip
_TWO_ARGUMENTS = {"atan2": sympy.atan2, "pow": limits.power}
_MANY_ARGUMENTS = {"min": sympy.Min, "max": sympy.Max}
_CONDITIONALS = ("if", "ifelse")
FUNCTION_NAMES = (*_ONE_ARGUMENT, *_TWO_ARGUMENTS, *_MANY_ARGUMENTS, *_CONDITIONALS)


def parse_expression(text: str, names: Mapping[str, sympy.Expr], *, where: str) -> sympy.Expr:
    """Read one expression over `names`. `where` says in messages what the text belongs to."""
    parser = _Parser(text, names, {}, where)
    expression = parser.side()
    parser.expect("")
    return expression


def parse_equation(
    text: str, names: Mapping[str, sympy.Expr], *, where: str, functions: Functions
) -> tuple[sympy.Expr, sympy.Expr]:
    """Read `left = right`."""
    parser = _Parser(text, names, functions, where)
    parser.allow_double_equals()
    left = parser.side()
    parser.expect("=")
    right = parser.side()
    parser.expect("")
    return left, right


def names_in(given: Any) -> set[str]:
    """The names in text (functions' too) or in sympy, anywhere in nested tables and lists."""
    if isinstance(given, str):
        return {match["name"] for match in _TOKEN.finditer(given.rstrip()) if match["name"]}
    if isinstance(given, Mapping | list | tuple):
        return set().union(*map(names_in, given.values() if isinstance(given, Mapping) else given))
    return {str(symbol) for symbol in getattr(given, "free_symbols", ())}


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


class _Parser:
    """Recursive descent, a method for each level of precedence."""

    def __init__(
        self, text: str, names: Mapping[str, sympy.Expr], functions: Functions, where: str
    ) -> None:
        if len(text) > limits.MAX_LENGTH:
            raise PolydiagError(
                f"{where}: the expression has {len(text):,} characters, and the limit is "
                f"{limits.MAX_LENGTH:,}. Split it up."
            )
        self.text, self.names, self.functions, self.where = text, names, functions, where
        self.tokens = [
            _Token(kind, match[kind], match.start(kind) + 1)
            for match in _TOKEN.finditer(text.translate(LOOK_ALIKES).rstrip())
            for kind in [str(match.lastgroup)]
        ] + [_Token("end", "", len(text) + 1)]
        self.position = self.depth = 0

    def allow_double_equals(self) -> None:
        """Where there is no `=`, the first `==` outside brackets parts the two sides."""
        depth, texts = 0, [token.text for token in self.tokens]
        for index, text in enumerate(texts if "=" not in texts else ()):
            depth += (text == "(") - (text == ")")
            if text == "==" and not depth:
                self.tokens[index] = self.tokens[index]._replace(text="=")
                return

    def side(self) -> sympy.Expr:
        return self.build(limits.checked, self.value(self.conditional()))

    def conditional(self) -> Any:
        self.descend()
        result = self.connected("or")
        if self.accept("if"):
            condition = self.connected("or")
            self.expect("else")
            result = self.choice(condition, result, self.conditional())
        self.depth -= 1
        return result

    def connected(self, word: str) -> Any:
        parts: list[Any] = []
        while not parts or self.accept(word):
            parts.append(self.connected("and") if word == "or" else self.comparison())
        if len(parts) == 1:
            return parts[0]
        return (sympy.Or if word == "or" else sympy.And)(*map(self.condition, parts))

    def comparison(self) -> Any:
        negations = 0
        while "not" not in self.names and self.accept("not"):
            negations += 1
        result = left = self.sum()
        links = []
        while operator := self.accept(*_COMPARISONS):
            right = self.value(self.sum())
            links.append(self.build(_COMPARISONS[operator], self.value(left), right))
            left = right
        if links:
            result = sympy.And(*links)
        return sympy.Not(self.condition(result)) if negations % 2 else result

    def sum(self) -> Any:
        terms = [self.product()]
        while operator := self.accept("+", "-"):
            term = self.value(self.product())
            terms.append(term if operator == "+" else -term)
        return terms[0] if len(terms) == 1 else self.combine(sympy.Add, terms)

    def product(self) -> Any:
        factors = [self.signed()]
        while operator := self.accept("*", "/"):
            factor = self.value(self.signed())
            factors.append(factor if operator == "*" else self.build(limits.power, factor, -1))
        return factors[0] if len(factors) == 1 else self.combine(sympy.Mul, factors)

    def signed(self) -> Any:
        minuses = 0
        while operator := self.accept("+", "-"):
            minuses += operator == "-"
        result = self.atom()
        if self.accept("^", "**"):
            self.descend()
            result = self.build(limits.power, self.value(result), self.value(self.signed()))
            self.depth -= 1
        return -self.value(result) if minuses % 2 else result

    def atom(self) -> Any:
        token = self.tokens[self.position]
        if self.accept("("):
            inner = self.conditional()
            self.expect(")")
            return inner
        if token.kind not in ("number", "name"):
            self.misread(f"a number, a name or '(' is expected, not {_shown(token.text)}.", token)
        self.position += 1
        if token.kind == "number":
            return self.build(limits.exact_decimal, token.text)
        if self.accept("("):
            return self.call(token)
        if token.text in self.names:
            return self.names[token.text]
        if token.text == "pi":
            return sympy.pi
        self.misread(f"{token.text!r} is not declared.", token, self.undeclared(token.text))

    def undeclared(self, name: str) -> str:
        if name in ("t", "time") and "der" in self.functions:
            return "Equations do not know the time. Declare what varies with it as an input."
        if {name, *self.names} >= {"s", "z"} and name in "sz":
            return "The variable is s without dt, and z with it. Give design the dt instead."
        return suggest(name, self.names)

    def call(self, token: _Token) -> Any:
        name = token.text
        if name not in self.functions and name not in FUNCTION_NAMES:
            remedy = suggest(name, [*self.functions, *FUNCTION_NAMES], most=40)
            remedy = "Write * to multiply." if name in self.names else remedy
            self.misread(f"{name!r} is not a known function.", token, remedy)
        arguments = [self.conditional()]
        while self.accept(","):
            arguments.append(self.conditional())
        self.expect(")")
        if name in self.functions:
            return self.build(self.functions[name], *map(self.value, arguments))
        if name in _MANY_ARGUMENTS:
            if len(arguments) > limits.MAX_ARGUMENTS:
                self.fail(f"{name} takes at most {limits.MAX_ARGUMENTS} arguments.", token)
            return self.build(_MANY_ARGUMENTS[name], *map(self.value, arguments))
        wanted = 1 if name in _ONE_ARGUMENT else 2 if name in _TWO_ARGUMENTS else 3
        if len(arguments) != wanted:
            self.fail(f"{name} takes {wanted} argument(s), not {len(arguments)}.", token)
        if name in _CONDITIONALS:
            return self.choice(*arguments)
        return self.build((_ONE_ARGUMENT | _TWO_ARGUMENTS)[name], *map(self.value, arguments))

    def choice(self, condition: Any, then: Any, otherwise: Any) -> Any:
        branches = (self.value(then), self.condition(condition)), (self.value(otherwise), True)
        return self.build(sympy.Piecewise, *branches)

    def combine(self, operation: Callable[..., Any], operands: list[Any]) -> Any:
        values = [self.value(operand) for operand in operands]
        self.build(limits.check_digits, values)
        return self.build(operation, *values)

    def build(self, make: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return limits.finite(make(*arguments))
        except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
            self.fail(f"{str(error).rstrip('.')}.", self.tokens[max(self.position - 1, 0)])

    def value(self, item: Any) -> sympy.Expr:
        if not isinstance(item, sympy.Expr):
            self.fail("a condition stands where a value belongs. Write if(condition, a, b).")
        return item

    def condition(self, item: Any) -> Boolean:
        if isinstance(item, sympy.Expr):
            self.fail("a value stands where a condition belongs. Compare it, as in x > 0.")
        return item

    def descend(self) -> None:
        self.depth += 1
        if self.depth > limits.MAX_NESTING:
            self.fail(f"the nesting is deeper than the limit of {limits.MAX_NESTING}. Split it up.")

    def accept(self, *texts: str) -> str:
        text = self.tokens[self.position].text
        if text not in texts:
            return ""
        self.position += 1
        return text

    def expect(self, text: str) -> None:
        token = self.tokens[self.position]
        if token.text != text:
            juxtaposed = token.kind in ("name", "number") or token.text == "("
            remedy = "Write * to multiply." if juxtaposed else ""
            self.misread(f"{_shown(text)} is expected, not {_shown(token.text)}.", token, remedy)
        self.position += bool(text)

    def misread(self, cause: str, token: _Token, remedy: str = "") -> NoReturn:
        """Fail with the correction for a known habit, which may begin just before the token."""
        starts = [other.column - 1 for other in self.tokens if other.column <= token.column]
        starts = starts[-1:] if token.kind == "name" else starts[-2:]
        habit = correction(self.text, starts, self.names, "der" in self.functions)
        self.fail(f"{cause} {habit or remedy}".rstrip(), token)

    def fail(self, cause: str, token: _Token | None = None) -> NoReturn:
        column = (token or self.tokens[self.position]).column
        start = max(0, column - 50)
        excerpt = self.text[start : start + 80]
        raise PolydiagError(f"{self.where}, character {column} in {excerpt!r}: {cause}") from None


def _shown(text: str) -> str:
    return repr(text[:40]) if text else "the end"
