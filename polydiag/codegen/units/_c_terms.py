"""A unit's names and terms in C, with the brackets and casts that MISRA C:2012 asks for."""

import math

from polydiag.codegen.units._spelling import (
    Names,
    Precision,
    require_linkable,
)
from polydiag.codegen.units._tree import (
    ARITHMETIC,
    COMPARISONS,
    Node,
    Unit,
    walk,
)

_LIBM = (
    "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh",
    "exp", "log", "sqrt", "floor",
)  # fmt: skip
SIGNS = {"and": "&&", "or": "||", "//": "/"}
_CHAINS = ({"+", "-"}, {"*", "/"})  # these are read from the left with no brackets
_COMPOSITE = (*ARITHMETIC, *COMPARISONS, "and", "or", "choose")


class Terms:
    """It notes the `helpers` and `macros` that its text needs. `locals` are one function's."""

    def __init__(self, unit: Unit, prefix: str, precision: Precision) -> None:
        self.unit, self.prefix, self.precision = unit, prefix, precision
        self.own = f"{prefix}_{unit.name}"
        self.types: dict[type | None, str] = {
            int: "int32_t",
            bool: "bool",
            float: precision.real,
            None: "void",
        }
        self.helpers, self.macros = set[str](), dict[tuple[str, float], tuple[str, str]]()
        self.externals = {n.value: len(n.parts) for n in walk(unit.code) if n.op == "external"}
        for name in self.externals:
            require_linkable(name)
        members, symbols = Names((), prefix), Names(["state"])
        self.macro_names = Names()
        self.members, self.symbols = {}, {}
        for name in reversed(unit.methods):
            self.symbols[name, "call"] = f"{self.own}_{symbols.ending(name)}"
        for name, store in unit.fields.items():
            if store.role == "constant":
                self.symbols[name, "field"] = f"{self.own}_{symbols.ending(name)}"
            else:
                self.members[name] = members.whole(name)
        self.locals: dict[str, str] = {}
        self.reading, self.writing = set[str](), set[str]()  # the methods that use the state

    def operand(self, node: Node) -> str:
        text = self.term(node)
        return f"({text})" if node.op in _COMPOSITE or text.startswith("-") else text

    def term(self, node: Node) -> str:
        op, parts = node.op, node.parts
        match op:
            case "number":
                return self.number(node)
            case "local":
                return self.locals[node.value]
            case "field" | "array":
                return self.place(node)
            case "neg" | "not":
                return ("-" if op == "neg" else "!") + self.operand(parts[0])
            case "choose" if node.kind is int and {parts[1].op, parts[2].op} == {"number"}:
                return "{} ? (int32_t){} : (int32_t){}".format(*map(self.operand, parts))
            case "choose":
                return "{} ? {} : {}".format(*map(self.operand, parts))
            case "cast":
                return self.cast(parts[0], node.kind)
            case "math" | "external":
                return self.library(node)
            case "call":
                given = ["self"] * (node.value in self.reading) + [*map(self.term, parts)]
                return f"{self.symbols[node.value, 'call']}({', '.join(given)})"
        chained = any({op, parts[0].op} <= chain for chain in _CHAINS)
        first = self.term(parts[0]) if chained else self.operand(parts[0])
        return f" {SIGNS.get(op, op)} ".join([first, *map(self.operand, parts[1:])])

    def number(self, node: Node) -> str:
        value = node.value
        if node.kind is not float:
            text = str(value).lower()
        elif math.isfinite(value):
            text = self.precision.literal(value)
        else:
            word = "NAN" if math.isnan(value) else "INFINITY"
            return f"{'-' * (value < 0)}({self.precision.real}){word}"
        if node.note and (node.note, value) not in self.macros:
            name = f"{self.own.upper()}_{self.macro_names.ending(node.note.upper())}"
            self.macros[node.note, value] = name, f"({text})" if text.startswith("-") else text
        return self.macros[node.note, value][0] if node.note else text

    def place(self, node: Node) -> str:
        at = "".join(f"[{self.term(index)}]" for index in node.parts)
        if node.value in self.members:
            return f"self->{self.members[node.value]}{at}"
        narrow = node.op == "field" and self.unit.fields[node.value].whole_type
        return f"({self.types[node.kind]})" * bool(narrow) + self.symbols[node.value, "field"] + at

    def cast(self, given: Node, kind: type | None) -> str:
        if given.kind is bool:
            flag = self.helper("one_if", [self.term(given)])
            return flag if kind is int else f"({self.precision.real}){flag}"
        if given.op in ("local", "field"):
            return f"({self.types[kind]}){self.term(given)}"
        return self.helper("to_real" if kind is float else "to_whole", [self.term(given)])

    def library(self, node: Node) -> str:
        name, given = node.value, [*map(self.term, node.parts)]
        if node.op == "external":
            return f"{self.prefix}_call_{name}({', '.join(given)})"
        if name == "accumulate":
            given[:2] = (f"&{place}" for place in given[:2])
        if node.kind is int:
            name = f"whole_{name}"
        if name in (*_LIBM, "abs"):
            return f"{'f' * (name == 'abs')}{name}{self.precision.suffix}({', '.join(given)})"
        return self.helper(name, given)

    def helper(self, name: str, given: list[str]) -> str:
        self.helpers.add(name)
        return f"{self.prefix}_{name}({', '.join(given)})"
