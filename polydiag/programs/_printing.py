"""A program as C99 and as Python. Both do the same operations in the same order."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from polydiag.programs._program import Program
from polydiag.programs._terms import PLACES, Statement

_SIGNS = {"add": " + ", "multiply": " * "}


class Dialect(NamedTuple):
    """C's floating-point type, the suffix of its libm functions, and how a literal is spelt."""

    real: str = "double"
    suffix: str = ""
    number: Callable[[float], str] = lambda value: repr(float(value))


class _Printer:
    """What the languages share. `helpers` collects the operations that need a function."""

    def __init__(self, program: Program, prefix: str) -> None:
        self.program, self.prefix = program, prefix
        self.helpers: set[str] = set()
        self.scratch = 0
        self.loops = count()

    def term(self, term: Any) -> str:
        if not isinstance(term, tuple):
            return f"({self.number(term)})" if term < 0 else self.number(abs(term))
        operation, *rest = term
        if operation in PLACES:
            return self.place(operation, int(rest[0]))
        if operation in _SIGNS:
            return "(" + self.chain(operation, rest) + ")"
        if operation == "negate":
            return f"(-{self.term(rest[0])})"
        if operation == "divide" and not isinstance(rest[1], tuple) and rest[1] != 0:
            return f"({self.term(rest[0])} / {self.term(rest[1])})"
        if operation == "table":
            return self.table(int(rest[0]), [self.term(operand) for operand in rest[1:]])
        if operation == "call":
            return self.call(int(rest[0]), ", ".join(map(self.term, rest[1:])))
        return self.special(operation, rest)

    def number(self, value: float) -> str:
        return repr(float(value))

    def chain(self, operation: str, operands: Sequence[Any]) -> str:
        text = self.term(operands[0])
        for operand in operands[1:]:
            if operation == "add" and isinstance(operand, tuple) and operand[0] == "negate":
                text += " - " + self.term(operand[1])
            else:
                text += _SIGNS[operation] + self.term(operand)
        return text

    def helper(self, operation: str, operands: Sequence[str]) -> str:
        self.helpers.add(operation)
        return f"{self.prefix}_{operation}({', '.join(operands)})"

    def table(self, index: int, point: list[str]) -> str:
        sizes = [str(len(axis)) for axis in self.program.tables[index].axes]
        self.helpers.add("locate")
        return self.helper(f"table{len(point)}", [self.start(index), *sizes, *point])

    def twice(self, term: Any) -> tuple[str, str]:
        """Text that evaluates a term, and text that gives the same value again."""
        text = self.term(term)
        if not isinstance(term, tuple) or term[0] in PLACES:
            return text, text
        self.scratch += 1
        return self.keep(f"t{self.scratch}", text), f"t{self.scratch}"

    def place(self, kind: str, index: int) -> str:
        raise NotImplementedError

    def start(self, table: int) -> str:
        raise NotImplementedError

    def call(self, function: int, arguments: str) -> str:
        raise NotImplementedError

    def keep(self, name: str, text: str) -> str:
        raise NotImplementedError

    def special(self, operation: str, operands: Sequence[Any]) -> str:
        raise NotImplementedError


class CPrinter(_Printer):
    """Statements over the arrays `m` (memory), `in`, `out` and `data`."""

    _GUARDED = ("divide", "power", "log", "atanh", "min", "max", "sign", "square", "sqrt")

    def __init__(self, program: Program, prefix: str, dialect: Dialect) -> None:
        super().__init__(program, prefix)
        self.dialect = dialect

    def number(self, value: float) -> str:
        return self.dialect.number(value)

    def place(self, kind: str, index: int) -> str:
        array = {"input": "in", "memory": "m", "output": "out"}.get(kind)
        return f"{array}[{index}]" if array else f"v{index}"

    def start(self, table: int) -> str:
        return f"data + {self.program.table_starts[table]}"

    def call(self, function: int, arguments: str) -> str:
        return f"{self.prefix}_external{function}({arguments})"

    def keep(self, name: str, text: str) -> str:
        return f"({name} = {text})"

    def special(self, operation: str, operands: Sequence[Any]) -> str:
        if operation == "nan":
            return "NAN"
        if operation == "precision":
            return self.number(2.0**-26 if self.dialect.real == "double" else 2.0**-11)
        if operation == "where":
            first, again = self.twice(operands[0])
            then, otherwise = map(self.term, operands[1:])
            return f"({first} > 0 ? {then} : {again} <= 0 ? {otherwise} : NAN)"
        texts = [self.term(operand) for operand in operands]
        if operation == "finite":
            return f"(isfinite({texts[0]}) ? {self.number(1)} : {self.number(0)})"
        if operation in self._GUARDED:
            return self.helper(operation, texts)
        name = "fabs" if operation == "abs" else operation
        return f"{name}{self.dialect.suffix}({', '.join(texts)})"

    def lines(self, statements: Sequence[Statement], indent: str) -> Iterator[str]:
        for kind, first, *rest in statements:
            if kind == "set":
                yield f"{indent}{self.term(first)} = {self.term(rest[0])};"
            elif kind == "leave":
                yield f"{indent}if ({self.term(first)} > 0) break;"
            elif kind == "repeat":
                k = f"k{next(self.loops)}"
                yield f"{indent}for (long {k} = 0; {k} < {int(first)}; ++{k}) {{"
                yield from self.lines(rest[0], indent + "    ")
                yield indent + "}"
            else:
                yield f"{indent}if ({self.term(first)} > 0) {{"
                yield from self.lines(rest[0], indent + "    ")
                if rest[1]:
                    yield indent + "} else {"
                    yield from self.lines(rest[1], indent + "    ")
                yield indent + "}"


class PythonPrinter(_Printer):
    """Statements over plain local variables, which Python reads fastest."""

    _DIRECT = ("atan", "tanh", "asinh", "atan2")  # these never raise

    def place(self, kind: str, index: int) -> str:
        return f"{'v' if kind == 'local' else kind[0]}{index}"

    def start(self, table: int) -> str:
        return f"data, {self.program.table_starts[table]}"

    def call(self, function: int, arguments: str) -> str:
        return self.helper("call", [f"functions[{function}]", arguments])

    def keep(self, name: str, text: str) -> str:
        return f"({name} := {text})"

    def special(self, operation: str, operands: Sequence[Any]) -> str:
        if operation == "nan":
            return "nan"
        if operation == "precision":
            return self.number(2.0**-26)
        if operation in ("where", "sqrt", "square", "divide"):
            first, again = self.twice(operands[operation == "divide"])
            if operation == "where":
                then, otherwise = map(self.term, operands[1:])
                return f"({then} if {first} > 0.0 else {otherwise} if {again} <= 0.0 else nan)"
            if operation == "divide":
                return f"({self.term(operands[0])} / {again} if {first} else nan)"
            if operation == "sqrt":
                return f"(sqrt({again}) if {first} >= 0.0 else nan)"
            return f"({first} * {again})"
        texts = [self.term(operand) for operand in operands]
        if operation == "finite":
            return f"(1.0 if isfinite({texts[0]}) else 0.0)"
        if operation == "abs":
            return f"abs({texts[0]})"
        if operation in self._DIRECT:
            return f"math.{operation}({', '.join(texts)})"
        return self.helper(operation, texts)

    def condition(self, term: Any) -> str:
        if isinstance(term, tuple) and term[0] == "finite":
            return f"isfinite({self.term(term[1])})"
        return f"{self.term(term)} > 0.0"

    def lines(self, statements: Sequence[Statement], indent: str) -> Iterator[str]:
        if not statements:
            yield indent + "pass"
        for kind, first, *rest in statements:
            if kind == "set":
                yield f"{indent}{self.term(first)} = {self.term(rest[0])}"
            elif kind == "leave":
                yield f"{indent}if {self.condition(first)}:"
                yield indent + "    break"
            elif kind == "repeat":
                yield f"{indent}for _ in range({int(first)}):"
                yield from self.lines(rest[0], indent + "    ")
            else:
                yield f"{indent}if {self.condition(first)}:"
                yield from self.lines(rest[0], indent + "    ")
                if rest[1]:
                    yield indent + "else:"
                    yield from self.lines(rest[1], indent + "    ")
