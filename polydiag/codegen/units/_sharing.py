"""Work that several parts of a program have in common, done or printed once."""

from collections import Counter
from collections.abc import Sequence

from polydiag.codegen.units._tree import Node, block, rewritten, walk, written

_COSTLY = ("math", "external", "/")


def with_shared_values(bodies: Sequence[Node]) -> list[Node]:
    """A costly value that an earlier statement always computes is taken from there.

    Values get numbers, so that equal ones are found whatever locals they passed through. Only
    those that rest on places which are set at most once can be trusted to be equal.
    """
    sets = Counter(n.parts[0] for body in bodies for n in walk(body) if n.op == "set")
    numbers: dict[Node, int] = {}
    values: dict[Node, Node] = {}  # the number of each local that is set once, on every path
    holders: dict[Node, Node] = {}

    def value_of(node: Node) -> Node | None:
        if node.op == "local" or node in sets:
            return values.get(node)
        parts = [value_of(part) for part in node.parts]
        if None in parts:
            return None
        key = node._replace(parts=tuple(filter(None, parts)))
        return Node("value", (), numbers.setdefault(key, len(numbers)))

    def reuse(node: Node) -> Node:
        costly = node.op in _COSTLY or (node.op == "*" and node.parts[1].op in _COSTLY)
        return holders.get(value_of(node) or node, node) if costly else node

    found = []
    for body in bodies:
        statements = []
        for statement in body.parts:
            place, term = statement.parts if statement.op == "set" else (statement, statement)
            value = value_of(term) if place.op == "local" and sets[place] == 1 else None
            statements.append(rewritten(statement, reuse))
            if value:
                values[place] = value
                holders.setdefault(value, place)
        found.append(block(*statements))
    return found


def with_shared_solvers(bodies: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The bodies, and the iterations that stood in them more than once but for their places.

    A body now copies its places in, calls the solver by its number, and copies the results out.
    """
    loops = [loop for body in bodies for loop in _iterations(body)]
    forms = {loop: _form(loop) for loop in loops}
    counts = Counter(forms[loop][0] for loop in loops)
    repeated = [form for form, count in counts.items() if count > 1]

    def call(node: Node) -> Node:
        return block() if node in forms else node

    outside = {n for body in bodies for n in walk(rewritten(body, call)) if _is_place(n)}
    within = Counter(place for _, places in forms.values() for place in places)
    solvers: dict[int, Node] = {}

    def rule(node: Node) -> Node:
        if node.op != "for" or node not in forms or forms[node][0] not in repeated:
            return node
        form, places = forms[node]
        index = repeated.index(form)
        first = next(found for same, found in forms.values() if same == form)
        # Each is named after the first caller's place, which the last word of its key finds.
        own = [Node("local", (), f"{index} {k} {p.value}", float) for k, p in enumerate(first)]
        solvers[index] = block(rewritten(form, lambda n: own[n.value] if n.op == "place" else n))
        changed = written(solvers[index], "local")
        pairs = [
            (mine, theirs)
            for mine, theirs in zip(own, places, strict=True)
            if theirs.op == "field" or theirs in outside or within[theirs] > 1
        ]
        return block(
            *(Node("set", pair, "") for pair in pairs),
            Node("call", (), index),
            *(Node("set", pair[::-1], "") for pair in pairs if pair[0].value in changed),
        )

    return [rewritten(body, rule) for body in bodies], [solvers[k] for k in sorted(solvers)]


def _iterations(node: Node) -> list[Node]:
    """The outermost loops that end early once they have converged."""
    if node.op == "for" and _leaves(node.parts[2]):
        return [node]
    return [loop for part in node.parts for loop in _iterations(part)]


def _leaves(node: Node) -> bool:
    return node.op == "break" or (node.op != "for" and any(map(_leaves, node.parts)))


def _is_place(node: Node) -> bool:
    return node.op in ("local", "field")


def _form(loop: Node) -> tuple[Node, list[Node]]:
    """The loop with its places numbered in order of appearance, and those places."""
    places: dict[Node, int] = {}

    def rule(node: Node) -> Node:
        return Node("place", (), places.setdefault(node, len(places))) if _is_place(node) else node

    return rewritten(loop, rule), list(places)
