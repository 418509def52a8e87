"""How C is laid out: where locals are declared, where lines break, and comments."""

import re
from collections import Counter
from collections.abc import Collection

from polydiag.codegen.units._spelling import WIDTH, Names, c_comment, wrapped
from polydiag.codegen.units._tree import Node, block, named, rewritten, walk, written

DECLARING = ":="  # the operator of an assignment that declares its local
_INNERMOST = re.compile(r"\([^()]{,60}\)|\[[^][]{,60}\]")


def with_fixed_ends(body: Node, variables: dict[str, type], changing: Collection[str]) -> Node:
    """Python works out the end of a range once, and C on every turn, unless it is in a local.

    Those locals join `variables`. `changing` are the fields that are not constant.
    """
    names = Names(variables)

    def fixed(loop: Node) -> list[Node]:
        start, stop, inner = loop.parts
        moves = named(stop, "call") or named(stop, "local") & written(inner, "local")
        if not moves and named(stop, "field").isdisjoint(changing):
            return [loop]
        end = Node("local", (), names.ending(f"{loop.value[0]} end"), int)
        variables[end.value] = int
        return [Node("set", (end, stop), ""), loop._replace(parts=(start, end, inner))]

    def rule(node: Node) -> Node:
        if node.op != "block":
            return node
        return block(*(new for s in node.parts for new in (fixed(s) if s.op == "for" else [s])))

    return rewritten(body, rule)


def with_declarations(body: Node, given: set[str]) -> tuple[Node, set[str]]:
    """Marks each assignment that can declare its local, and returns the locals that have none.

    One can where it comes before every other use, in a block that holds them all. The `given`
    locals are parameters. A counter is declared by its loops, unless it is used outside them.
    """
    counters = {node.value[0] for node in walk(body) if node.op == "for"}
    loose = _outside_own_loops(body) - given
    uses = _uses(body)

    def marked(node: Node) -> Node:
        if node.op not in ("block", "if", "for"):
            return node
        here, seen, parts = _uses(node), set[str](), []
        for part in node.parts:
            if part.op == "set" and not part.value and part.parts[0].op == "local":
                name = part.parts[0].value
                first = name not in seen and name not in _uses(part.parts[1])
                if first and here[name] == uses[name] and name in loose and name not in counters:
                    loose.remove(name)
                    part = part._replace(value=DECLARING)
            seen.update(_uses(part))
            parts.append(marked(part))
        return node._replace(parts=tuple(parts))

    return marked(body), loose


def _uses(node: Node) -> Counter[str]:
    return Counter(part.value for part in walk(node) if part.op == "local")


def _outside_own_loops(node: Node, counters: frozenset[str] = frozenset()) -> set[str]:
    """The locals that need declaring: all but counters that are used only in their loops."""
    if node.op == "local":
        return {node.value} - counters
    inner = counters | {node.value[0]} if node.op == "for" else counters
    return set().union(*(_outside_own_loops(part, inner) for part in node.parts))


def line(text: str, indent: str, note: str) -> str:
    """Breaks fall before operators, and outside short brackets."""
    glued = _INNERMOST.sub(lambda found: found[0].replace(" ", "\0"), text)
    glued = re.sub(r" ([-+*/?:<>]=?|&&|\|\||[=!]=) ", " \\1\0", glued).replace(" *\0", "\0*\0")
    code = wrapped(glued, indent, indent + "    ").replace("\0", " ")
    if not note:
        return code
    beside = f"{code} /* {c_comment(note)} */"
    return beside if len(beside) <= WIDTH else f"{comment(note, indent)}\n{code}"


def comment(text: str, indent: str = "") -> str:
    lines = [c_comment(row) for row in text.strip().splitlines()]
    if len(lines) == 1 and len(indent + lines[0]) < WIDTH - 6:
        return f"{indent}/* {lines[0]} */"
    filled = (wrapped(row, f"{indent} * ", f"{indent} *     ") or f"{indent} *" for row in lines)
    return "\n".join([f"{indent}/*", *filled, f"{indent} */"]) if lines else ""
