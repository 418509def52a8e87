"""Programs as methods of the unit that calls them, with the names and equations of their labels.

Each part of a program becomes a method. A local that several methods use becomes a field.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from polydiag.codegen.units._sharing import with_shared_solvers, with_shared_values
from polydiag.codegen.units._simplifying import simplified
from polydiag.codegen.units._spelling import Names
from polydiag.codegen.units._tidying import without_temporaries
from polydiag.codegen.units._translating import Translator
from polydiag.codegen.units._tree import (
    Method,
    Node,
    Store,
    Unit,
    block,
    named,
    rewritten,
    walk,
)
from polydiag.programs import Label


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


class _Reader(Translator):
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
