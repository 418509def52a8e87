"""A unit as C99, in the style that MISRA C:2012 asks for."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from polydiag.codegen.units._layout import DECLARING, comment, line, with_declarations
from polydiag.codegen.units._spelling import (
    Names,
    Precision,
    require_linkable,
    wrapped,
)
from polydiag.codegen.units._tree import (
    ARITHMETIC,
    COMPARISONS,
    Method,
    Node,
    Store,
    Unit,
    block,
    named,
    number,
    rewritten,
    walk,
    written,
)

LIBM = (
    "sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh",
    "exp", "log", "sqrt", "floor",
)  # fmt: skip
_SIGNS = {"and": "&&", "or": "||", "//": "/"}
_CHAINS = ({"+", "-"}, {"*", "/"})  # these are read from the left with no brackets
_COMPOSITE = (*ARITHMETIC, *COMPARISONS, "and", "or", "choose")


class CSource(NamedTuple):
    """`declarations` go in the header. `helpers` are the shared functions that `code` calls."""

    declarations: str
    code: str
    entry: str
    members: dict[str, str]
    helpers: set[str]
    externals: dict[str, int]


def c_source(unit: Unit, prefix: str, precision: Precision) -> CSource:
    """The type ``<prefix>_<unit>_state``, which starts as zeros, and static functions over it."""
    printer = _Printer(unit, prefix, precision)
    functions = [printer.function(name, method) for name, method in unit.methods.items()]
    state = printer.state()
    sizes = dict(printer.macros)
    tables = [
        printer.table(k, store) for k, store in unit.fields.items() if store.role == "constant"
    ]
    defined = {key: f"#define {name} {text}" for key, (name, text) in printer.macros.items()}
    shapes = {
        (n.note, n.value) for s in unit.fields.values() if s.role != "constant" for n in s.shape
    }
    public = "\n".join(defined.pop(key) for key in sizes if key in shapes)
    code = [comment(unit.doc), "\n".join(defined.values()), "\n".join(tables), *functions]
    return CSource(
        "\n".join(filter(None, [public, state])),
        "\n\n".join(filter(None, code)),
        printer.symbols[unit.entry, "call"],
        printer.members,
        printer.helpers,
        printer.externals,
    )


class _Printer:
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
        members, symbols, self.macro_names = (
            Names((), prefix),
            Names(["state"]),
            Names(),
        )
        self.members, self.symbols = {}, {}
        for name in reversed(unit.methods):
            self.symbols[name, "call"] = f"{self.own}_{symbols.ending(name)}"
        for name, store in unit.fields.items():
            if store.role == "constant":
                self.symbols[name, "field"] = f"{self.own}_{symbols.ending(name)}"
            else:
                self.members[name] = members.whole(name)
        self.reading, self.writing = set[str](), set[str]()

    def state(self) -> str:
        kept = {k: s for k, s in self.unit.fields.items() if s.role != "constant"}
        lines = [
            f"    {self.types[kind]} {self.members[name]}{self.shape(store)};"
            for kind in (float, int, bool)  # the widest first, so that nothing is padded
            for name, store in kept.items()
            if store.kind is kind
        ]
        return "\n".join(["typedef struct {", *lines, f"}} {self.own}_state;"])

    def shape(self, store: Store) -> str:
        return "".join(f"[{self.term(axis) if axis.value else 1}]" for axis in store.shape)

    def table(self, name: str, store: Store) -> str:
        whole = store.whole_type
        kind = f"{whole.name}_t" if whole else self.precision.real
        numbers = self.precision.initializer(store.numbers.astype(whole or float))
        return f"static const {kind} {self.symbols[name, 'field']}{self.shape(store)} = {numbers};"

    def function(self, name: str, method: Method) -> str:
        body, variables = method.body, dict(method.variables)
        called = named(body, "call")
        if named(body, "field", "array") & self.members.keys() or called & self.reading:
            self.reading.add(name)
        if written(body, "field") or "accumulate" in named(body, "math") or called & self.writing:
            self.writing.add(name)
        self.ends = Names(variables)
        body = rewritten(body, lambda node: self.with_fixed_end(node, variables))
        names = Names(self.externals, self.prefix)
        self.locals = {key: names.whole(key) for key in variables}
        body, loose = with_declarations(body, set(method.parameters))
        self.declared, self.sets = (
            loose | set(method.parameters),
            Counter(n.parts[0] for n in walk(body) if n.op == "set"),
        )
        given = [f"{self.types[variables[key]]} {self.locals[key]}" for key in method.parameters]
        if name in self.reading or name == self.unit.entry:
            given.insert(0, f"{'' if name in self.writing else 'const '}{self.own}_state *self")
        head = f"static {self.types[method.returns]} {self.symbols[name, 'call']}"
        lines = [
            f"    {self.types[kind]} {self.locals[key]} = {self.term(number(kind()))};"
            for key, kind in variables.items()
            if key in loose
        ]
        lines += [
            f"    (void){self.locals[k]};"
            for k in method.parameters
            if k not in named(body, "local")
        ]
        lines += ["    (void)self;"] * (name == self.unit.entry and name not in self.reading)
        lines += [*[""] * bool(lines), *self.lines(body, "    ")]
        signature = wrapped(f"{head}({', '.join(given) or 'void'})", "", "    ")
        return "\n".join([*filter(None, [comment(method.doc)]), signature, "{", *lines, "}"])

    def with_fixed_end(self, node: Node, variables: dict[str, type]) -> Node:
        """Python works out the end of a range once, and C on every turn."""
        if node.op == "block":
            return block(
                *(s for part in node.parts for s in (part.parts if part.op == "block" else [part]))
            )
        if node.op != "for":
            return node
        start, stop, body = node.parts
        changing = named(stop, "field") & self.members.keys() or named(stop, "call")
        if not changing and not named(stop, "local") & written(body, "local"):
            return node
        end = Node("local", (), self.ends.ending(f"{node.value[0]} end"), int)
        variables[end.value] = int
        return block(Node("set", (end, stop), ""), node._replace(parts=(start, end, body)))

    def lines(self, node: Node, indent: str) -> Iterator[str]:
        inner = indent + "    "
        match node:
            case Node("block"):
                for statement in node.parts:
                    yield from self.lines(statement, indent)
            case Node("if", (test, then, otherwise)):
                if not then.parts:
                    test, then, otherwise = Node("not", (test,), None, bool), otherwise, then
                yield line(f"if ({self.term(test)}) {{", indent, node.note)
                yield from self.lines(then, inner)
                if otherwise.parts:
                    yield f"{indent}}} else {{"
                    yield from self.lines(otherwise, inner)
                yield indent + "}"
            case Node("for", (start, stop, body), (name, step)):
                i, kind = self.locals[name], "" if name in self.declared else "int32_t "
                move = {1: f"{i}++", -1: f"{i}--"}.get(step, f"{i} += {step}")
                goes_on = f"{i} {'<' if step > 0 else '>'} {self.operand(stop)}"
                yield line(
                    f"for ({kind}{i} = {self.term(start)}; {goes_on}; {move}) {{", indent, node.note
                )
                yield from self.lines(body, inner)
                yield indent + "}"
            case Node("set", (place, value), sign) if sign == DECLARING:
                kind = "const " * (self.sets[place] == 1) + self.types[place.kind]
                yield line(f"{kind} {self.term(place)} = {self.term(value)};", indent, node.note)
            case Node("set", (place, value), sign):
                text = f"{self.term(place)} {_SIGNS.get(sign, sign)}= {self.term(value)};"
                yield line(text, indent, node.note)
            case Node("break" | "continue" | "return"):
                yield line(
                    " ".join([node.op, *map(self.term, node.parts)]) + ";", indent, node.note
                )
            case _:
                yield line(f"{'(void)' * bool(node.kind)}{self.term(node)};", indent, node.note)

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
        return f" {_SIGNS.get(op, op)} ".join([first, *map(self.operand, parts[1:])])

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
        if name in (*LIBM, "abs"):
            return f"{'f' * (name == 'abs')}{name}{self.precision.suffix}({', '.join(given)})"
        return self.helper(name, given)

    def helper(self, name: str, given: list[str]) -> str:
        self.helpers.add(name)
        return f"{self.prefix}_{name}({', '.join(given)})"
