"""What a unit needs to run in float32: guards within its range, and compensated sums."""

import math
from collections.abc import Callable
from dataclasses import replace

from polydiag.codegen.units._inlining import with_programs_inlined
from polydiag.codegen.units._tree import Node, Unit, block, named, number, rewritten

_SMALLEST, _LARGEST = 1e-37, 3e38
_NO_LIMIT = 1e99  # a number beyond this stands for infinity
_BY_NAME = {"EPSILON": 2.0**-23, "TINY": 1e-30, "HUGE": 1e30, "PRECISION": 2.0**-11}


def in_single_precision(unit: Unit) -> Unit:
    """With its programs inlined, and a partner for each state that integrates.

    That keeps what rounding took from each sum. Without it, steps below half a unit in the
    state's last place would be lost altogether.
    """
    unit = with_programs_inlined(_changed(unit, _guard_in_range))
    sums = {name: f"{name}_lost" for name in unit.integrating if name in unit.fields}

    def rule(node: Node) -> Node:
        if node.op == "number" and node.kind is float:
            return node._replace(value=_BY_NAME.get(node.note.lstrip("_"), node.value))
        if node.op != "set" or node.parts[0].op != "field" or node.parts[0].value not in sums:
            return node
        place, value = node.parts
        lost = place._replace(value=sums[place.value])
        if node.value in ("+", "-"):
            step = value if node.value == "+" else Node("neg", (value,), None, float)
            return Node("math", (place, lost, step), "accumulate", None, node.note)
        if node.value or place.value in named(value, "field"):
            return node  # clipped or scaled, so what was lost is still small beside it
        return block(node, Node("set", (lost, number(0.0)), ""))

    partners = {lost: unit.fields[name] for name, lost in sums.items()}
    return _changed(replace(unit, fields=unit.fields | partners), rule)


def _changed(unit: Unit, rule: Callable[[Node], Node]) -> Unit:
    methods = {k: m._replace(body=rewritten(m.body, rule)) for k, m in unit.methods.items()}
    return replace(unit, methods=methods)


def _guard_in_range(node: Node) -> Node:
    """A kernel's guard against zero or overflow, such as 1e-300, stays a guard."""
    if node.op != "number" or node.kind is not float or not 0 < abs(node.value) < math.inf:
        return node
    size = _LARGEST if abs(node.value) > _NO_LIMIT else max(abs(node.value), _SMALLEST)
    return node._replace(value=math.copysign(size, node.value))
