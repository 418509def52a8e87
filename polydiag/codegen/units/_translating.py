"""A program's statements and terms as nodes. Its locals are known by their numbers so far."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from polydiag.codegen.units._spelling import Names
from polydiag.codegen.units._tidying import without_minus
from polydiag.codegen.units._tree import (
    Node,
    Store,
    block,
    number,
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


class Translator:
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
