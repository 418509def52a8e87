"""What a unit needs to run in float32: guards within its range, and compensated sums."""

import math
from dataclasses import replace

from polydiag.codegen.units._tree import Node, Unit, block, named, rewritten

_SMALLEST, _LARGEST = 1e-37, 3e38
_BY_NAME = {"EPSILON": 2.0**-23, "TINY": 1e-30, "HUGE": 1e30, "PRECISION": 2.0**-11}


def in_single_precision(unit: Unit) -> Unit:
    """A state that integrates gets a partner, which keeps what rounding took from each sum.

    Without it, steps below half a unit in the state's last place would be lost altogether.
    """
    sums = {name: f"{name}_lost" for name in unit.integrating if name in unit.fields}

    def rule(node: Node) -> Node:
        if node.op == "number" and node.kind is float:
            return node._replace(value=_in_range(node))
        if node.op != "set" or node.parts[0].op != "field" or node.parts[0].value not in sums:
            return node
        place, value = node.parts
        lost = place._replace(value=sums[place.value])
        if node.value in ("+", "-"):
            step = value if node.value == "+" else Node("neg", (value,), None, float)
            return Node("math", (place, lost, step), "accumulate", None, node.note)
        if node.value or place.value in named(value, "field"):
            return node  # clipped or scaled, so what was lost is still small beside it
        return block(node, Node("set", (lost, Node("number", (), 0.0, float)), ""))

    return replace(
        unit,
        fields=unit.fields | {lost: unit.fields[name] for name, lost in sums.items()},
        methods={k: m._replace(body=rewritten(m.body, rule)) for k, m in unit.methods.items()},
    )


def _in_range(node: Node) -> float:
    """A kernel's guard against zero or overflow, such as 1e-300, stays a guard."""
    name, size = node.note.lstrip("_"), abs(node.value)
    if name in _BY_NAME or not 0 < size < math.inf:
        return _BY_NAME.get(name, node.value)
    return math.copysign(min(max(size, _SMALLEST), _LARGEST), node.value)
