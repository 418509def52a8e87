"""A kernel's data: its sizes, constants and state, each declared with its shape."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.programs._program import Program
from polydiag.programs._stored import program_from_dict

MAX_NUMBERS = 2**27  # in any one array


@dataclass(frozen=True)
class Field:
    """`shape` holds numbers and names of sizes. Whole constants lie within 0 .. `below` - 1."""

    role: Literal["size", "constant", "state", "scratch", "program"]
    shape: tuple[str | int, ...] = ()
    kind: type = float
    below: str | int | None = None
    parts: tuple[str | int, ...] = ()
    in_bytes: bool = False

    def dimensions(self, values: Mapping[str, Any]) -> tuple[int, ...]:
        return tuple(values[axis] if isinstance(axis, str) else axis for axis in self.shape)


def size(*parts: str | int) -> Any:
    """A count that the design fixes, or else the sum of `parts`.

    Compiled code checks no index, so a size that must agree with others is declared as their sum.
    """
    return Field("size", kind=int, parts=parts)


def constant(*shape: str | int) -> Any:
    return Field("constant", shape)


def indices(*shape: str | int, below: str | int) -> Any:
    """Whole constants. They are checked against their bound, since compiled code trusts them."""
    return Field("constant", shape, int, below)


def text(longest: int) -> Any:
    """Whole constants that are a byte each. The kernel must find their end by itself."""
    return Field("constant", (longest,), int, 256, in_bytes=True)


def state(*shape: str | int, kind: type = float) -> Any:
    """What lasts from sample to sample. It starts at zero."""
    return Field("state", shape, kind)


def scratch(*shape: str | int, kind: type = float) -> Any:
    """Room to work in, which holds nothing at the start of a step."""
    return Field("scratch", shape, kind)


def program(memory: str, inputs: str, outputs: str) -> Any:
    """A `Program` of these three sizes, called as ``self.name(memory, inputs, outputs)``."""
    return Field("program", (memory, inputs, outputs))


class Kernel:
    """An algorithm that takes `signals` to `results` once a sample, in its method `step`.

    A subclass declares its data with the functions above. Its methods keep to the subset of
    Python that `_syntax` describes. An instance is that same algorithm as plain, slow Python.
    """

    signal_count: int = size()
    result_count: int = size()
    signals: Floats = scratch("signal_count")
    results: Floats = scratch("result_count")

    def __init__(self, values: Mapping[str, Any]) -> None:
        for name, field in self.fields().items():
            if name in values:
                setattr(self, name, values[name])
            else:
                blank: Any = np.zeros(field.dimensions(values), field.kind)
                setattr(self, name, blank if field.shape else field.kind())

    def step(self) -> None:
        raise NotImplementedError

    @classmethod
    @cache
    def fields(cls) -> dict[str, Field]:
        members = (item for base in reversed(cls.__mro__) for item in vars(base).items())
        return {name: member for name, member in members if isinstance(member, Field)}


def with_sizes(kernel: type[Kernel], values: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, and the sizes that the shapes of its constants imply. Nothing is checked."""
    sizes: dict[str, Any] = {}
    for name, field in kernel.fields().items():
        if field.role == "constant":
            sizes = dict(zip(map(str, field.shape), np.shape(values[name]), strict=True)) | sizes
    return sizes | dict(values)


def checked_values(kernel: type[Kernel], given: Mapping[str, Any]) -> dict[str, Any]:
    """The sizes, constants and programs of a kernel. They may have come from a file."""
    declared = kernel.fields()
    wanted = {name for name, field in declared.items() if field.role not in ("state", "scratch")}
    sums = {name for name in wanted if declared[name].parts}
    if odd := set(given) - sums ^ wanted - sums:
        raise PolydiagError(f"The entries {sorted(odd)} are missing or unknown.")

    def counted(name: str | int) -> int:
        if isinstance(name, int):
            return name
        found = sum(map(counted, declared[name].parts)) if name in sums else given[name]
        return fields.whole_number(found, 0, MAX_NUMBERS, name)

    values: dict[str, Any] = {
        name: counted(name) for name, field in declared.items() if field.role == "size"
    }
    for name, field in declared.items():
        shape = field.dimensions(values)
        if field.role == "program":
            values[name] = _checked_program(given[name], shape, name)
        elif math.prod(shape) > MAX_NUMBERS:
            raise PolydiagError(f"{name} would hold over {MAX_NUMBERS:,} numbers.")
        elif field.role == "constant":
            values[name] = _checked_constant(given[name], field, values, name)
    return values


def _checked_program(given: Any, sizes: tuple[int, ...], name: str) -> Program:
    found = given if isinstance(given, Program) else program_from_dict(given)
    if (found.memory, found.inputs, found.outputs) != sizes:
        raise PolydiagError(f"The program {name} does not fit the arrays that it is called with.")
    return found


def _checked_constant(given: Any, field: Field, values: Mapping[str, Any], name: str) -> Any:
    shape = field.dimensions(values)
    empty = 0 in shape and not np.size(given)
    array: Any = np.zeros(shape) if empty else fields.float_array(given, shape, name)
    if field.below is not None:
        bound = values[field.below] if isinstance(field.below, str) else field.below
        if ((array < 0) | (array >= bound) | (array % 1 != 0)).any():
            raise PolydiagError(f"{name} must hold whole numbers from 0 to {bound - 1}.")
        array = array.astype(np.int64)
    return array if shape else array.item()
