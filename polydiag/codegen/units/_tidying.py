"""Making a program's statements read as a person would write them. No number changes."""

from collections import Counter
from collections.abc import Collection, Sequence

from polydiag.codegen.units._tree import Node, block, number, rewritten, walk

_LONGEST = 16  # nodes in a term that is put in the place of a local


def without_temporaries(bodies: Sequence[Node], nameless: Collection[str]) -> list[Node]:
    """A `nameless` local that just one assignment reads is written out there.

    That needs its term to rest on nothing that changes: places that are never set, and locals
    that have had their only assignment.
    """
    nodes = [node for body in bodies for node in walk(body)]
    mentions = Counter(node for node in nodes if node.op == "local")
    sets = Counter(node.parts[0] for node in nodes if node.op == "set")
    found = []
    for body in bodies:
        plain = Counter(n for s in body.parts if s.op == "set" for n in walk(s) if n.op == "local")
        waiting, settled, statements = dict[Node, Node](), set[Node](), []
        for statement in body.parts:
            statement = rewritten(statement, lambda node: _with_signs(waiting.get(node, node)))  # noqa: B023
            place, term = statement.parts if statement.op == "set" else (statement, statement)
            if place.op == "local" and sets[place] == 1:
                within = [*walk(term)]
                steady = all(n in settled or n not in sets for n in within)
                lone = place.value in nameless and mentions[place] == plain[place] == 2
                if steady and lone and len(within) <= _LONGEST:
                    waiting[place] = term
                    continue
                settled.add(place)
            statements.append(statement)
        found.append(block(*statements))
    return found


def _with_signs(node: Node) -> Node:
    """``a + (-b)`` as ``a - b``, and ``a * (-1)`` as ``-a``."""
    if node.op == "+" and (opposite := without_minus(node.parts[1])):
        return node._replace(op="-", parts=(node.parts[0], opposite))
    if node.op == "*" and number(-1.0) in node.parts:
        return Node("neg", (node.parts[node.parts[0] == number(-1.0)],), None, float)
    return node


def without_minus(node: Node) -> Node | None:
    """The opposite of a term that is written with a leading minus."""
    if node.op == "neg":
        return node.parts[0]
    if node.op == "number":
        return number(-node.value) if node.value < 0 else None
    first = without_minus(node.parts[0]) if node.op == "*" else None
    return first and node._replace(parts=(first, node.parts[1]))
