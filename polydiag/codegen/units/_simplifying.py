"""Taking out what one design never runs or reads, so that a general kernel prints as small code."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from polydiag.codegen.units._tree import (
    COMPARISONS,
    JUMPS,
    Method,
    Node,
    Unit,
    block,
    named,
    number,
    rewritten,
    walk,
)

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "neg": operator.neg,
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne, "not": operator.not_,
}  # fmt: skip
_NEUTRAL = {"+": 0, "-": 0, "*": 1, "/": 1}
_EFFECTS = ("call", "program", "external")


def simplified(unit: Unit) -> Unit:
    methods: dict[str, Method] = {}

    def rule(node: Node) -> Node:
        if node.op == "call" and not any(named(part, *_EFFECTS) for part in node.parts):
            match methods[node.value].body.parts:
                case ():
                    return block()
                case (Node("return", (Node("number") as result,)),):
                    return result
        return _folded(node)

    for name, method in unit.methods.items():
        before, body = None, method.body
        while body != before:
            before, body = body, _without_unread(rewritten(body, rule))
        if body.parts and body.parts[-1][:2] == ("return", ()):
            body = block(*body.parts[:-1])
        methods[name] = method._replace(body=body)
    reached, used = {unit.entry}, set(unit.public)
    for name in reversed(methods):
        if name in reached:
            reached |= named(methods[name].body, "call")
            used |= named(methods[name].body, "field", "array", "program")
    return replace(
        unit,
        methods={name: method for name, method in methods.items() if name in reached},
        fields={name: store for name, store in unit.fields.items() if name in used},
        programs={name: program for name, program in unit.programs.items() if name in used},
    )


def known(node: Node) -> Any:
    """The value of a term of numbers alone, or else None."""
    if node.op == "number":
        return node.value
    if node.op not in OPERATORS:
        return None
    operands = []
    for part in node.parts:
        if (value := known(part)) is None:
            return None
        operands.append(value)
    return OPERATORS[node.op](*operands)


def _folded(node: Node) -> Node:
    op, parts = node.op, node.parts
    if op in (*COMPARISONS, "not") and (truth := known(node)) is not None:
        return number(truth)
    if op in _NEUTRAL and parts[1].op == "number" and parts[1].value == _NEUTRAL[op]:
        return parts[0]
    if op in ("+", "*") and parts[0].op == "number" and parts[0].value == _NEUTRAL[op]:
        return parts[1]
    if op == "cast" and node.kind and (parts[0].kind is node.kind or parts[0].op == "number"):
        return number(node.kind(parts[0].value)) if parts[0].kind is not node.kind else parts[0]
    if op in ("and", "or"):
        left = tuple(part for part in parts if known(part) != (op == "and"))
        if not left or (any(known(p) is not None for p in left) and not named(node, *_EFFECTS)):
            return number((op == "and") != bool(left))
        return left[0] if len(left) == 1 else node._replace(parts=left)
    if op in ("choose", "if") and (truth := known(parts[0])) is not None:
        return parts[1 if truth else 2]
    if op == "block":
        flat = [s for part in parts for s in (part.parts if part.op == "block" else [part])]
        flat = [s for s in flat if s.op != "number" and not _idle(s)]
        end = next((at for at, s in enumerate(flat) if s.op in JUMPS), len(flat))
        return block(*flat[: end + 1])
    return node


def _idle(statement: Node) -> bool:
    match statement:
        case Node("set", (place, value), sign):
            return (sign and known(value) == _NEUTRAL.get(sign, "none")) or (
                not sign and place == value
            )
        case Node("if", (test, then, otherwise)):
            return not (then.parts or otherwise.parts or named(test, *_EFFECTS))
        case Node("for", (start, stop, body), (_, step)):
            trips = known(Node("-", (stop, start)))
            return not body.parts or (trips is not None and trips * step <= 0)
    return False


def _without_unread(body: Node) -> Node:
    """Without assignments to locals that nothing else reads."""
    reads: dict[str, int] = {}
    for node in walk(body):
        if node.op == "local":
            reads[node.value] = reads.get(node.value, 0) + 1
        elif node.op == "set" and node.parts[0].op == "local":
            reads[node.parts[0].value] = reads.get(node.parts[0].value, 0) - 1

    def rule(node: Node) -> Node:
        if node.op == "set" and node.parts[0].op == "local" and not reads[node.parts[0].value]:
            return block(*_calls(node.parts[1]))
        return node

    return rewritten(body, rule)


def _calls(term: Node) -> list[Node]:
    return [term] if term.op == "call" else [call for part in term.parts for call in _calls(part)]
