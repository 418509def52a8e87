"""A program, and the builder that hands out its slots."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, chain
from typing import Any, NamedTuple

from polydiag.programs._terms import Statement, Term, Value, assign


@dataclass(frozen=True)
class Table:
    """Linear interpolation over one or two rising axes; `values` go row by row."""

    axes: tuple[tuple[float, ...], ...]
    values: tuple[float, ...]

    @classmethod
    def of(cls, points: Iterable[float], values: Iterable[float]) -> "Table":
        return cls((tuple(map(float, points)),), tuple(map(float, values)))

    @property
    def size(self) -> int:
        return sum(map(len, self.axes)) + math.prod(map(len, self.axes))


@dataclass(frozen=True)
class Foreign:
    """A function that the user supplies. Only its name and argument count are ever saved."""

    name: str
    arguments: int
    python: Callable[..., float] | None = field(default=None, compare=False)


class Label(NamedTuple):
    """What a slot holds, the equations that give it, and the number of its part of the program."""

    name: str = ""
    source: str = ""
    part: int = -1


@dataclass(frozen=True)
class Program:
    """Statements that run once a sample. Memory starts at zero and lasts; locals do not.

    `labels`, by slot, and `parts`, each a name and a description, are only for readers of the C.
    """

    inputs: int
    outputs: int
    memory: int
    locals: int
    body: tuple[Statement, ...]
    tables: tuple[Table, ...] = ()
    functions: tuple[Foreign, ...] = ()
    labels: Mapping[Any, Label] = field(default_factory=dict, compare=False)
    parts: tuple[tuple[str, str], ...] = field(default=(), compare=False)

    @cached_property
    def table_starts(self) -> list[int]:
        return [0, *accumulate(table.size for table in self.tables)]

    @cached_property
    def data(self) -> list[float]:
        """All tables end to end, each as its axes and then its values."""
        return [x for table in self.tables for x in chain(*table.axes, table.values)]


class Builder:
    """Collects what a program needs beside its statements."""

    def __init__(self) -> None:
        self.counts = {"memory": 0, "local": 0}
        self.tables: list[Table] = []
        self.functions: list[Foreign] = []
        self.labels: dict[Any, Label] = {}
        self.parts: list[tuple[str, str]] = []

    def memory(self, name: str = "") -> Term:
        return self.label(self._slot("memory"), name)

    def local(self, name: str = "", source: str = "") -> Term:
        return self.label(self._slot("local"), name, source)

    def label(self, place: Term, name: str = "", source: str = "") -> Term:
        """Say what a slot holds and which equations give it. What is left empty stays as it was."""
        old = self.labels.get(place, Label(part=len(self.parts) - 1))
        self.labels[place] = Label(name or old.name, source or old.source, old.part)
        return place

    def begin_part(self, name: str, description: str) -> None:
        """The statements that set slots made from now on are printed as a function of their own."""
        self.parts.append((name, description))

    def kept(self, value: Value, statements: list[Statement], name: str = "") -> Term:
        """A new local, which a statement appended here sets to the value."""
        place = self.local(name)
        statements.append(assign(place, value))
        return place

    def lookup(self, table: Table, *point: Value, shared: bool = True) -> Term:
        """A table's value. One that is not `shared` can be replaced without touching others."""
        if not shared or table not in self.tables:
            self.tables.append(table)
        index = self.tables.index(table) if shared else len(self.tables) - 1
        return Term(("table", index, *point))

    def call(self, function: Foreign, *arguments: Value) -> Term:
        if function not in self.functions:
            self.functions.append(function)
        return Term(("call", self.functions.index(function), *arguments))

    def finish(self, inputs: int, outputs: int, body: Sequence[Statement]) -> Program:
        return Program(
            inputs, outputs, self.counts["memory"], self.counts["local"], tuple(body),
            tuple(self.tables), tuple(self.functions),
            {place: label for place, label in self.labels.items() if label != Label()},
            tuple(self.parts),
        )  # fmt: skip

    def _slot(self, kind: str) -> Term:
        self.counts[kind] += 1
        return Term((kind, self.counts[kind] - 1))


def input_slot(index: int) -> Term:
    return Term(("input", index))


def output_slot(index: int) -> Term:
    return Term(("output", index))
