"""What a unit costs on a 32-bit microcontroller, worked out with no compiler.

Tables and state are counted exactly. Code and stack are estimated from the tree, with weights
fitted to arm-none-eabi-gcc -Os for a Cortex-M4. Operations are those on reals along the longest
path, with a library function counted as one.
"""

import math
from itertools import product
from typing import NamedTuple

from polydiag.codegen.units._simplifying import OPERATORS
from polydiag.codegen.units._spelling import Precision
from polydiag.codegen.units._tree import ARITHMETIC, COMPARISONS, Node, Unit, named, walk, written

Span = tuple[int, int]
# Bytes of code for a node, in float32. In float64 the processor calls a library for arithmetic.
_BYTES = {
    "field": 4,
    "array": 6,
    "for": 14,
    "if": 4,
    "choose": 6,
    "call": 6,
    "math": 6,
    "external": 6,
}
_OPERATION, _COMPARISON, _LITERAL, _FUNCTION, _FRAME = 3, 8, 5, 12, 32
_IN_DOUBLE = 1.9
_COSTLY = {"accumulate": 5, "table1": 12, "table2": 30}  # operations in a helper


class Footprint(NamedTuple):
    tables: int = 0
    code: int = 0
    state: int = 0
    stack: int = 0
    operations: int = 0


def footprint(unit: Unit, precision: Precision) -> Footprint:
    sizes = {float: 4 if precision.single else 8, int: 4, bool: 1}
    tables = state = 0
    for store in unit.fields.values():
        each = whole.itemsize if (whole := store.whole_type) else sizes[store.kind]
        tables += each * math.prod(store.dimensions) * (store.numbers is not None)
        state += each * math.prod(store.dimensions) * (store.role != "constant")
    stacks: dict[str, int] = {}
    for name, method in unit.methods.items():
        own = sum(sizes[method.variables[key]] for key in named(method.body, "local"))
        deepest = max((stacks[key] for key in named(method.body, "call")), default=0)
        stacks[name] = _FRAME + own + deepest
    code = _FUNCTION * len(unit.methods) + sum(map(_bytes, walk(unit.code)))
    operations = _Counter(unit).count(unit.methods[unit.entry].body, {})
    code = round(code * (1 if precision.single else _IN_DOUBLE))
    return Footprint(tables, code, state + -state % sizes[float], stacks[unit.entry], operations)


def _bytes(node: Node) -> int:
    if node.op == "number":
        return _LITERAL * (node.kind is float)
    if node.op in COMPARISONS:
        return _COMPARISON if node.parts[0].kind is float else _OPERATION
    computes = node.op in ARITHMETIC or (node.op == "set" and bool(node.value))
    return (
        _OPERATION
        if computes
        else _BYTES.get(node.op, 0) + 2 * len(node.parts) * (node.op == "field")
    )


class _Counter:
    """Follows the whole numbers as spans, to know how often each loop turns.

    One that changes while the code runs is taken to be at most the length of the longest array.
    """

    def __init__(self, unit: Unit) -> None:
        self.unit, self.calls = unit, dict[tuple[object, ...], int]()
        kept = (store for store in unit.fields.values() if store.numbers is None)
        self.unknown = (0, max((n for store in kept for n in store.dimensions), default=1))

    def count(self, node: Node, spans: dict[str, Span]) -> int:
        match node:
            case Node("for"):
                return self.loop(node, spans)
            case Node("if" | "choose", (test, *branches)):
                longest = max(self.count(branch, dict(spans)) for branch in branches)
                spans |= dict.fromkeys(written(node, "local"), self.unknown)
                return self.count(test, spans) + longest
        total = sum(self.count(part, spans) for part in node.parts)
        match node:
            case Node("call"):
                method = self.unit.methods[node.value]
                given = [self.span(part, spans) for part in node.parts]
                if (key := (node.value, *given)) not in self.calls:
                    self.calls[key] = self.count(
                        method.body, dict(zip(method.parameters, given, strict=True))
                    )
                return total + self.calls[key]
            case Node("set", (Node("local", _, name, kind), value), sign) if kind is int:
                spans[name] = self.unknown if sign else self.span(value, spans)
            case Node("math" | "external", _, name) if node.kind is not int:
                return total + _COSTLY.get(name, 1)
        computes = node.op in (*ARITHMETIC, *COMPARISONS) or (node.op == "set" and node.value)
        return total + bool(computes and node.parts[0].kind is float)

    def loop(self, node: Node, spans: dict[str, Span]) -> int:
        (start, stop, body), (name, step) = node.parts, node.value
        start_span, stop_span = self.span(start, spans), self.span(stop, spans)
        turns = range(start_span[step < 0], stop_span[step > 0], step)
        spans |= dict.fromkeys(written(body, "local"), self.unknown)
        if not turns:
            return 0

        def turn(first: int, last: int) -> int:
            return self.count(body, spans | {name: (min(first, last), max(first, last))})

        most = turn(turns[0], turns[-1])
        nested = any(part.op in ("for", "call") for part in walk(body))
        if not nested or most == turn(turns[0], turns[0]) == turn(turns[-1], turns[-1]):
            return most * len(turns)
        return sum(turn(value, value) for value in turns)

    def span(self, node: Node, spans: dict[str, Span]) -> Span:
        if node.kind is not int or node.op in ("local", "cast", "call"):
            return spans.get(node.value, self.unknown) if node.op == "local" else self.unknown
        if node.op == "number":
            return node.value, node.value
        parts = [self.span(part, spans) for part in node.parts]
        if node.op == "field" and (numbers := self.unit.fields[node.value].numbers) is not None:
            within = numbers[tuple(slice(max(low, 0), high + 1) for low, high in parts)]
            return (int(within.min()), int(within.max())) if within.size else (0, 0)
        if node.op == "choose":
            return min(parts[1][0], parts[2][0]), max(parts[1][1], parts[2][1])
        operation = OPERATORS.get(node.op) or {"min": min, "max": max}.get(node.value)
        if operation is None or node.op == "field":
            return self.unknown
        corners = [operation(*corner) for corner in product(*parts)]
        return min(corners), max(corners)
