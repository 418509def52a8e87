"""A program as plain JSON data. Loading checks every node, since source is printed from it."""

import math
import reprlib
from dataclasses import replace
from itertools import pairwise
from typing import Any, NoReturn

from polydiag._support.errors import PolydiagError
from polydiag.programs._program import Foreign, Label, Program, Table
from polydiag.programs._terms import ARITY, CHAINS, MAX_CHAIN, MAX_DEPTH, PLACES, Statement

MAX_SLOTS = 50_000
MAX_BLOCK_DEPTH = 12
MAX_STEPS_PER_SAMPLE = 10**9
_COUNTS = ("inputs", "outputs", "memory", "locals")


def program_to_dict(program: Program) -> dict[str, Any]:
    return {key: getattr(program, key) for key in _COUNTS} | {
        "tables": [{"axes": _listed(t.axes), "values": list(t.values)} for t in program.tables],
        "functions": [{"name": f.name, "arguments": f.arguments} for f in program.functions],
        "body": _listed(program.body),
        "labels": [[*place, *label] for place, label in program.labels.items()],
        "parts": _listed(program.parts),
    }


def _listed(tree: Any) -> Any:
    return [_listed(item) for item in tree] if isinstance(tree, tuple) else tree


def program_from_dict(stored: Any) -> Program:
    keys = (*_COUNTS, "tables", "functions", "body", "labels", "parts")
    unlabelled: dict[str, Any] = {"labels": [], "parts": []}  # as the first release saved it
    stored = _record(
        unlabelled | stored if isinstance(stored, dict) else stored, keys, "the program"
    )
    inputs, outputs, memory, locals_ = (_whole(stored[k], 0, MAX_SLOTS, k) for k in _COUNTS)
    tables = tuple(map(_table, _items(stored["tables"], "tables")))
    functions = tuple(map(_function, _items(stored["functions"], "functions")))
    if not outputs:
        _refuse("it has no outputs")
    reader = _Reader(Program(inputs, outputs, memory, locals_, (), tables, functions))
    body = reader.block(stored["body"], 0, 1, False)
    parts = tuple(map(_part, _items(stored["parts"], "parts")))
    labels = dict(reader.label(item, len(parts)) for item in _items(stored["labels"], "labels"))
    return replace(reader.frame, body=body, labels=labels, parts=parts)


class _Reader:
    def __init__(self, frame: Program) -> None:
        sizes = (frame.inputs, frame.memory, frame.locals, frame.outputs)
        self.frame, self.sizes, self.steps = frame, dict(zip(PLACES, sizes, strict=True)), 0

    def block(self, stored: Any, depth: int, times: int, looping: bool) -> tuple[Statement, ...]:
        statements = _items(stored, "a block")
        self.steps += times * (len(statements) + 1)
        if depth > MAX_BLOCK_DEPTH or self.steps > MAX_STEPS_PER_SAMPLE:
            _refuse("its blocks nest too deep or repeat too often")
        return tuple(self.statement(item, depth + 1, times, looping) for item in statements)

    def statement(self, stored: Any, depth: int, times: int, looping: bool) -> Statement:
        match stored:
            case ["set", ["memory" | "local" | "output", _] as place, value]:
                return ("set", self.term(place), self.term(value))
            case ["when", value, then, otherwise]:
                blocks = [self.block(block, depth, times, looping) for block in (then, otherwise)]
                return ("when", self.term(value), *blocks)
            case ["repeat", count, body]:
                count = _whole(count, 1, MAX_STEPS_PER_SAMPLE, "a loop's count")
                return ("repeat", count, self.block(body, depth, times * count, True))
            case ["leave", value] if looping:
                return ("leave", self.term(value))
        _refuse(f"{_excerpt(stored)} is not a statement")

    def label(self, stored: Any, parts: int) -> tuple[Any, Label]:
        match stored:
            case [str(kind), index, str(name), str(source), part] if kind in PLACES:
                part = _whole(part, -1, parts - 1, "a part's number")
                return self.term([kind, index]), Label(name, source, part)
        _refuse(f"{_excerpt(stored)} is not a label")

    def term(self, stored: Any, depth: int = 0) -> Any:
        if not isinstance(stored, list):
            return _number(stored)
        if depth > MAX_DEPTH:
            _refuse(f"an expression nests deeper than {MAX_DEPTH}")
        match stored:
            case [str(kind), index] if kind in PLACES:
                return (kind, _whole(index, 0, self.sizes[kind] - 1, f"a {kind} slot"))
            case ["table" | "call" as kind, index, *rest]:
                frame = self.frame
                counts = [f.arguments for f in frame.functions]
                counts = counts if kind == "call" else [len(t.axes) for t in frame.tables]
                index = _whole(index, 0, len(counts) - 1, f"a {kind} number")
                if len(rest) == counts[index]:
                    return (kind, index, *(self.term(item, depth + 1) for item in rest))
            case [str(kind), *rest] if ARITY.get(kind) == len(rest) or (
                kind in CHAINS and 2 <= len(rest) <= MAX_CHAIN
            ):
                return (kind, *(self.term(item, depth + 1) for item in rest))
        _refuse(f"{_excerpt(stored)} is not a known operation with its operands")


def _part(stored: Any) -> tuple[str, str]:
    match stored:
        case [str(name), str(description)]:
            return name, description
    _refuse(f"{_excerpt(stored)} is not a part's name and description")


def _table(stored: Any) -> Table:
    stored = _record(stored, ("axes", "values"), "a table")
    axes = tuple(_numbers(axis) for axis in _items(stored["axes"], "a table's axes"))
    values = _numbers(stored["values"])
    rising = all(len(axis) > 1 and all(a < b for a, b in pairwise(axis)) for axis in axes)
    if len(axes) not in (1, 2) or not rising or len(values) != math.prod(map(len, axes)):
        _refuse("a table needs one or two rising axes, and a value for each point")
    return Table(axes, values)


def _function(stored: Any) -> Foreign:
    stored = _record(stored, ("name", "arguments"), "a function")
    if not isinstance(stored["name"], str):
        _refuse("a function's name is not text")
    return Foreign(stored["name"], _whole(stored["arguments"], 1, 100, "an argument count"))


def _record(stored: Any, keys: tuple[str, ...], what: str) -> dict[str, Any]:
    if not isinstance(stored, dict) or set(stored) != set(keys):
        _refuse(f"{what} must have exactly the keys {', '.join(keys)}")
    return stored


def _items(stored: Any, what: str) -> list[Any]:
    if not isinstance(stored, list):
        _refuse(f"{what} must be a list")
    return stored


def _numbers(stored: Any) -> tuple[float, ...]:
    return tuple(map(_number, _items(stored, "a table's numbers")))


def _number(stored: Any) -> float:
    if isinstance(stored, bool) or not isinstance(stored, int | float) or not abs(stored) < 1.7e308:
        _refuse(f"{_excerpt(stored)} is not a finite number")
    return float(stored)


def _whole(stored: Any, low: int, high: int, what: str) -> int:
    if type(stored) is not int or not low <= stored <= high:
        _refuse(f"{what} must be a whole number from {low} to {high}, not {_excerpt(stored)}")
    return stored


def _excerpt(stored: Any) -> str:
    return reprlib.repr(stored)[:80]


def _refuse(cause: str) -> NoReturn:
    raise PolydiagError(f"The saved computation sequence is damaged: {cause}. Save it again.")
