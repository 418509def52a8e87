"""Programs as methods of the unit that calls them, with the names and equations of their labels.

Each part of a program becomes a method. A local that several methods use becomes a field.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from polydiag.codegen.units._sharing import with_shared_solvers, with_shared_values
from polydiag.codegen.units._simplifying import simplified
from polydiag.codegen.units._spelling import Names
from polydiag.codegen.units._tidying import without_minus, without_temporaries
from polydiag.codegen.units._tree import (
    Method,
    Node,
    Store,
    Unit,
    block,
    named,
    number,
    rewritten,
    walk,
)
from polydiag.programs import Label, Program, Statement, Table

# A program's operations that give NaN where C's own would give an infinity, or drop a NaN.
_GUARDED = {
    "sqrt": "root",
    "log": "logarithm",
    "atanh": "area_tanh",
    "min": "least",
    "max": "greatest",
}
_ZERO, _NAN = number(0.0), number(math.nan)


def with_programs_inlined(unit: Unit) -> Unit:
    fields, methods, integrating = dict(unit.fields), dict[str, Method](), list(unit.integrating)
    names, entries = Names([*unit.fields, *unit.methods]), dict[Node, str]()
    sites = {node._replace(note=""): 0 for node in walk(unit.code) if node.op == "program"}
    passed = Counter(array.value for site in sites for array in site.parts)
    for site in sites:
        memory = site.parts[0].value
        private = passed[memory] == 1 and memory not in named(unit.code, "field")
        reader = _Reader(unit.programs[site.value], site, private, fields, names)
        methods |= reader.methods(site.value)
        entries[site], integrating = next(reversed(methods)), integrating + reader.integrating

    def rule(node: Node) -> Node:
        if node.op != "program":
            return node
        return Node("call", (), entries[node._replace(note="")], None, node.note)

    methods |= {k: m._replace(body=rewritten(m.body, rule)) for k, m in unit.methods.items()}
    return simplified(replace(unit, fields=fields, methods=methods, integrating=tuple(integrating)))


class _Reader:
    """With `private` memory, which nothing else touches, each slot is a field of its own name."""

    def __init__(
        self, program: Program, site: Node, private: bool, fields: dict[str, Store], names: Names
    ) -> None:
        self.program, self.private, self.fields, self.names = program, private, fields, names
        arrays = (array.value for array in site.parts)
        self.arrays = dict(zip(("memory", "input", "output"), arrays, strict=True))
        self.places, self.tables = dict[Any, Node](), dict[tuple[float, ...], Node]()
        self.texts: dict[str, Label] = {}  # by each local's key
        self.integrating, self.early, self.depth = list[str](), list[Node](), 0

    def methods(self, name: str) -> dict[str, Method]:
        groups = [
            (part, self.block([*run])) for part, run in groupby(self.program.body, self.part_of)
        ]
        parts, bodies = zip(*groups or [(-1, block())], strict=True)
        titles = [self.program.parts[part] if part >= 0 else (name, "") for part in parts]
        nameless = {key for key, label in self.texts.items() if not label.name}
        tidy = without_temporaries(with_shared_values(bodies), nameless)
        shared, solvers = with_shared_solvers(tidy)
        titles = [("solve", "Newton's method, for several callers.")] * len(solvers) + titles
        keys = [self.names.ending(title) for title, _ in titles]
        uses = Counter(key for body in (*solvers, *shared) for key in named(body, "local"))
        found = {
            key: self.method(body, doc, uses, keys)
            for key, (_, doc), body in zip(keys, titles, (*solvers, *shared), strict=True)
        }
        if len(shared) > 1:
            calls = (Node("call", (), key) for key in keys[len(solvers) :])
            found[self.names.ending(name)] = Method((), {}, None, "", block(*calls))
        return found

    def part_of(self, statement: Any) -> int:
        """That of the first slot which it sets."""
        if statement[0] == "set":
            return self.program.labels.get(statement[1], Label()).part
        inner = (self.part_of(item) for statements in statement[2:] for item in statements)
        return next((part for part in inner if part >= 0), -1)

    def method(self, body: Node, doc: str, uses: Counter[str], solvers: Sequence[str]) -> Method:
        """Locals get their names here, each method having its own."""
        names, own, variables = Names(), dict[str, Node](), dict[str, type]()
        variables |= {node.value[0]: int for node in walk(body) if node.op == "for"}
        for counter in variables:
            names.ending(counter)

        def local(text: str) -> Node:
            variables[name := names.ending(text)] = float
            return Node("local", (), name, float)

        def rule(node: Node) -> Node:
            if node.op == "call":
                return node._replace(value=solvers[node.value])
            if node.op != "local":
                return inputs.get(node, node) if node.op == "field" else node
            key, label = node.value, self.texts.get(node.value.split()[-1], Label())
            if uses[key] > 1 and key not in self.places:
                self.places[key] = self.field(self.qualified(label, "v"), Store("scratch"))
            if uses[key] == 1 and key not in own:
                own[key] = local(label.name or "v")
            return own.get(key) or self.places[key]

        read = {node for node in walk(body) if node.op == "field"}
        inputs = {
            self.place(slot): local(label.name)
            for slot, label in self.program.labels.items()
            if slot[0] == "input" and label.name and self.place(slot) in read
        }
        first = (Node("set", (alias, element), "") for element, alias in inputs.items())
        return Method((), variables, None, doc, block(*first, *rewritten(body, rule).parts))

    def qualified(self, label: Label, otherwise: str) -> str:
        """A name that tells which part the slot belongs to."""
        return f"{label.name or otherwise}{f' p{label.part}' * (label.part >= 0)}"

    def field(self, text: str, store: Store) -> Node:
        name = self.names.ending(text)
        self.fields[name] = store
        return Node("field", (), name, float)

    def place(self, slot: Any) -> Node:
        (kind, index), label = slot, self.program.labels.get(slot, Label())
        if kind == "local":
            self.texts[str(index)] = label
            return Node("local", (), str(index), float)
        if kind != "memory" or not self.private:
            return Node("field", (number(index),), self.arrays[kind], float)
        if slot not in self.places:
            self.places[slot] = self.field(self.qualified(label, "m"), Store("state"))
        return self.places[slot]

    def block(self, statements: Sequence[Statement]) -> Node:
        return block(*(node for statement in statements for node in self.statement(*statement)))

    def statement(self, kind: str, first: Any, *rest: Any) -> Iterator[Node]:
        if kind == "repeat":
            self.depth += 1
            counter, body = (f"k{self.depth}", 1), self.block(rest[0])
            self.depth -= 1
            yield Node("for", (number(0), number(first), body), counter)
            return
        head = self.term(rest[0]) if kind == "set" else self.positive(first)
        early, self.early = self.early, []
        if kind == "set":
            note = self.program.labels.get(first, Label()).source
            yield from (
                node._replace(note=note) for node in (*early, *self.assignment(first, head))
            )
        else:
            branches = (block(Node("break")), block()) if kind == "leave" else map(self.block, rest)
            yield from (*early, Node("if", (head, *branches)))

    def assignment(self, slot: Any, value: Node) -> list[Node]:
        """``x = clip(x + step)`` in memory is written as ``x += step``, and then clipped."""
        place = self.place(slot)
        if slot[0] == "memory" and self.private:
            if (
                value.value in ("least", "greatest")
                and place in walk(value.parts[0])
                and value.parts[1].op == "number"
            ):
                clipped = value._replace(parts=(place, value.parts[1]))
                return [*self.assignment(slot, value.parts[0]), Node("set", (place, clipped), "")]
            if value.op in ("+", "-") and value.parts[0] == place:
                self.integrating += [place.value] * (value.parts[1].op != "number")
                return [Node("set", (place, value.parts[1]), value.op)]
        return [Node("set", (place, value), "")]

    def positive(self, term: Any) -> Node:
        if isinstance(term, tuple) and term[0] == "finite":
            return Node("math", (self.term(term[1]),), "isfinite", bool)
        node = self.term(term)
        if node.op == "neg":
            return Node("<", (node.parts[0], _ZERO), None, bool)
        return Node(">", node.parts if node.op == "-" else (node, _ZERO), None, bool)

    def where(self, test: Any, then: Any, otherwise: Any) -> Node:
        condition, yes, no = self.positive(test), self.term(then), self.term(otherwise)
        if condition.op != "math" and no is not _NAN:  # an undefined test gives NaN
            sides = condition.parts if yes is _NAN else tuple(map(self.kept, condition.parts))
            opposite = Node("<=" if condition.op == ">" else ">=", sides, None, bool)
            condition, no = (
                condition._replace(parts=sides),
                Node("choose", (opposite, no, _NAN), None, float),
            )
            if yes is _NAN:
                return no
        return Node("choose", (condition, yes, no), None, float)

    def kept(self, node: Node) -> Node:
        if node.op in ("number", "local", "field"):
            return node
        key = f"test{len(self.texts)}"
        self.texts[key] = Label("test")
        self.early.append(Node("set", (place := Node("local", (), key, float), node), ""))
        return place

    def term(self, term: Any) -> Node:
        if not isinstance(term, tuple):
            return number(float(term))
        operation, *rest = term
        match operation:
            case "input" | "memory" | "local" | "output":
                return self.place(term)
            case "nan" | "precision":
                return _NAN if operation == "nan" else number(2.0**-26, "PRECISION")
            case "where":
                return self.where(*rest)
            case "finite":
                return Node("cast", (self.positive(term),), None, float)
            case "table":
                return self.lookup(self.program.tables[rest[0]], [*map(self.term, rest[1:])])
            case "call":
                name = self.program.functions[rest[0]].name
                return Node("external", tuple(map(self.term, rest[1:])), name, float)
        result, *others = map(self.term, rest)
        if operation == "negate":
            return (
                number(-result.value)
                if result.op == "number" and not result.note
                else Node("neg", (result,), None, float)
            )
        if operation == "divide" and others[0].op == "number" and others[0].value:
            return Node("/", (result, others[0]), None, float)
        if operation not in ("add", "multiply"):
            return Node("math", (result, *others), _GUARDED.get(operation, operation), float)
        for other in others:
            opposite = without_minus(other) if operation == "add" else None
            sign = "*" if operation == "multiply" else "-" if opposite else "+"
            result = Node(sign, (result, opposite or other), None, float)
        return result

    def lookup(self, table: Table, point: list[Node]) -> Node:
        values, axes = table.values, table.axes
        if len(set(values)) == 1 and all(x.op == "number" and x is not _NAN for x in point):
            return number(values[0])
        sizes = [len(axis) for axis in axes]
        while len(axes) == 1 and sizes[0] > 2 and values[-1] == values[-2]:  # the ends are held
            values, sizes = values[:-1], [sizes[0] - 1]
        arrays = [*(self.array("axis", axis) for axis in axes), self.array("values", values)]
        return Node("math", (*arrays, *map(number, sizes), *point), f"table{len(axes)}", float)

    def array(self, text: str, values: tuple[float, ...]) -> Node:
        if values not in self.tables:
            store = Store("constant", float, (number(len(values)),), np.array(values), passed=True)
            self.tables[values] = self.field(f"{text} {len(self.tables)}", store)._replace(
                op="array"
            )
        return self.tables[values]
