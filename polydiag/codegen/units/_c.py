"""A unit as C99, in the style that MISRA C:2012 asks for."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from polydiag.codegen.units._c_terms import SIGNS, Terms
from polydiag.codegen.units._layout import (
    DECLARING,
    comment,
    line,
    with_declarations,
    with_fixed_ends,
)
from polydiag.codegen.units._spelling import (
    Names,
    Precision,
    wrapped,
)
from polydiag.codegen.units._tree import (
    Method,
    Node,
    Store,
    Unit,
    named,
    number,
    walk,
    written,
)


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
    tables = [
        printer.table(k, store) for k, store in unit.fields.items() if store.role == "constant"
    ]
    defined = {key: f"#define {name} {text}" for key, (name, text) in printer.macros.items()}
    shapes = {
        (n.note, n.value) for s in unit.fields.values() if s.role != "constant" for n in s.shape
    }
    public = "\n".join(defined.pop(key) for key in printer.macros if key in shapes)
    code = [comment(unit.doc), "\n".join(defined.values()), "\n".join(tables), *functions]
    return CSource(
        "\n".join(filter(None, [public, state])),
        "\n\n".join(filter(None, code)),
        printer.symbols[unit.entry, "call"],
        printer.members,
        printer.helpers,
        printer.externals,
    )


class _Printer(Terms):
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
        body = with_fixed_ends(body, variables, self.members)
        names = Names(self.externals, self.prefix)
        self.locals = {key: names.whole(key) for key in variables}
        body, loose = with_declarations(body, set(method.parameters))
        self.declared = loose | set(method.parameters)
        self.sets = Counter(node.parts[0] for node in walk(body) if node.op == "set")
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
                text = f"{self.term(place)} {SIGNS.get(sign, sign)}= {self.term(value)};"
                yield line(text, indent, node.note)
            case Node("break" | "continue" | "return"):
                yield line(
                    " ".join([node.op, *map(self.term, node.parts)]) + ";", indent, node.note
                )
            case _:
                yield line(f"{'(void)' * bool(node.kind)}{self.term(node)};", indent, node.note)
