"""The one form in which all exported code is held, between the kernels and the printers.

| `op`                      | `parts`                 | `value`                              |
|---------------------------|-------------------------|--------------------------------------|
| number                    |                         | the number; `note` may name it       |
| local, field              | a field's indices       | the name                             |
| array                     |                         | the name of a field, passed whole    |
| + - * / // % and the like | the operands            |                                      |
| neg, not, and, or, cast   | the operands            |                                      |
| choose                    | test, then, otherwise   |                                      |
| math, external            | the arguments           | a library's or the user's function   |
| call, program             | the arguments           | the name of a method, or a program's |
| set                       | place, value            | "" or the operator before the "="    |
| if                        | test, block, block      |                                      |
| for                       | start, stop, block      | the counter's name, and the step     |
| break, continue, return   | what is returned        |                                      |
| block                     | statements              |                                      |

A call may stand as a statement. A statement's `note` is its comment.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from polydiag.programs import Foreign, Program

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
ARITHMETIC = ("+", "-", "*", "/", "//", "%")
JUMPS = ("break", "continue", "return")


class Node(NamedTuple):
    op: str
    parts: tuple["Node", ...] = ()
    value: Any = None
    kind: type | None = None
    note: str = ""


def number(value: Any, name: str = "") -> Node:
    return Node("number", (), value, type(value), name)


def block(*statements: Node) -> Node:
    return Node("block", statements)


def walk(node: Node) -> Iterator[Node]:
    waiting = [node]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.parts)


def rewritten(node: Node, rule: Callable[[Node], Node]) -> Node:
    """`rule` applied to every node, from the leaves up."""
    if node.parts:
        node = node._replace(parts=tuple(rewritten(part, rule) for part in node.parts))
    return rule(node)


def named(node: Node, *ops: str) -> set[str]:
    """The names in all nodes of these kinds."""
    return {part.value for part in walk(node) if part.op in ops}


def written(node: Node, op: str) -> set[str]:
    """The locals or the fields that are assigned to."""
    places = (part.parts[0] for part in walk(node) if part.op == "set")
    return {place.value for place in places if place.op == op}


class Method(NamedTuple):
    """`variables` has the type of each parameter and local."""

    parameters: tuple[str, ...]
    variables: dict[str, type]
    returns: type | None
    doc: str
    body: Node


class Store(NamedTuple):
    """A field. One for `calibration` is a constant that the user may change while it runs."""

    role: Literal["constant", "calibration", "state", "scratch"]
    kind: type = float
    shape: tuple[Node, ...] = ()
    numbers: Any = None
    passed: bool = False  # whole, to a function that takes reals

    @property
    def dimensions(self) -> tuple[int, ...]:
        return tuple(max(axis.value, 1) for axis in self.shape)  # C has no empty arrays

    @property
    def whole_type(self) -> np.dtype | None:
        """The narrowest integer type that holds a constant array exactly, if one does."""
        if self.role != "constant" or self.passed or (self.numbers % 1 != 0).any():
            return None
        names = ("uint8", "int16", "uint16", *["int32"] * (self.kind is not float))
        low, high = self.numbers.min(), self.numbers.max()
        limits: list[Any] = [np.iinfo(name) for name in names]
        return next((own.dtype for own in limits if own.min <= low <= high <= own.max), None)


@dataclass(frozen=True)
class Unit:
    """Fields, and methods over them. Each comes after those it calls, and the last is the entry.

    The `public` fields are used from outside. Sums into the `integrating` ones are compensated
    in float32.
    """

    name: str
    doc: str
    fields: dict[str, Store]
    methods: dict[str, Method]
    programs: dict[str, Program] = field(default_factory=dict)
    public: tuple[str, ...] = ()
    integrating: tuple[str, ...] = ()

    @property
    def entry(self) -> str:
        return next(reversed(self.methods))

    @property
    def functions(self) -> list[Foreign]:
        """The user's own, which its programs call."""
        return [function for program in self.programs.values() for function in program.functions]

    @property
    def code(self) -> Node:
        return block(*(method.body for method in self.methods.values()))
