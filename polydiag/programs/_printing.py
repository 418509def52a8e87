"""A program as a Python function, over plain local variables, which Python reads fastest."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

from polydiag.programs._program import Program
from polydiag.programs._terms import PLACES, Statement

_SIGNS = {"add": " + ", "multiply": " * "}
_DIRECT = ("atan", "tanh", "asinh", "atan2")  # these never raise


def python_run(program: Program, prefix: str) -> str:
    """`<prefix>_run(memory, data, functions, rows)` and its helpers. Needs `math`."""
    printer = _Printer(program, prefix)
    body = "\n".join(printer.lines(program.body, "        "))
    return _template().render(
        p=prefix,
        helpers=printer.helpers,
        body=body,
        memory=_names("m", program.memory),
        variables=_names("v", program.locals),
        inputs=_names("i", program.inputs),
        outputs=_names("o", program.outputs),
    )


def _names(letter: str, count: int) -> list[str]:
    return [f"{letter}{index}" for index in range(count)]


@cache
def _template() -> Any:
    import jinja2

    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    ).get_template("run.py.j2")


class _Printer:
    """`helpers` collects the operations that need a function."""

    def __init__(self, program: Program, prefix: str) -> None:
        self.program, self.prefix = program, prefix
        self.helpers: set[str] = set()
        self.scratch = 0

    def term(self, term: Any) -> str:
        if not isinstance(term, tuple):
            return f"({float(term)!r})" if term < 0 else repr(abs(float(term)))
        operation, *rest = term
        if operation in PLACES:
            return f"{'v' if operation == 'local' else operation[0]}{int(rest[0])}"
        if operation in _SIGNS:
            return "(" + self.chain(operation, rest) + ")"
        if operation == "negate":
            return f"(-{self.term(rest[0])})"
        if operation == "divide" and not isinstance(rest[1], tuple) and rest[1] != 0:
            return f"({self.term(rest[0])} / {self.term(rest[1])})"
        if operation == "table":
            return self.table(int(rest[0]), [self.term(operand) for operand in rest[1:]])
        if operation == "call":
            return self.helper("call", [f"functions[{int(rest[0])}]", *map(self.term, rest[1:])])
        return self.special(operation, rest)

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
        start = f"data, {self.program.table_starts[index]}"
        return self.helper(f"table{len(point)}", [start, *sizes, *point])

    def twice(self, term: Any) -> tuple[str, str]:
        """Text that evaluates a term, and text that gives the same value again."""
        text = self.term(term)
        if not isinstance(term, tuple) or term[0] in PLACES:
            return text, text
        self.scratch += 1
        return f"(t{self.scratch} := {text})", f"t{self.scratch}"

    def special(self, operation: str, operands: Sequence[Any]) -> str:
        if operation == "nan":
            return "nan"
        if operation == "precision":
            return repr(2.0**-26)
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
        if operation in _DIRECT:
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
