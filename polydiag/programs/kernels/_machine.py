"""Running a kernel as machine code."""

import ctypes
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.programs.kernels._compiler import source
from polydiag.programs.native import NativeProgram, compiled

_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_longlong
_RUN = ctypes.CFUNCTYPE(None)  # its arguments come ready-made, which halves the cost of a call
_WORTH_FIXING = 300_000  # samples, from which code is made for one design's own shape
_MOST_INDICES = 4096


@dataclass
class Memory:
    """A kernel's state and scratch, end to end. Whole numbers and reals share the cells."""

    cells: np.ndarray


class _Linked(NamedTuple):
    """The table that compiled code reads, less the memory's address, and what it points to."""

    table: np.ndarray
    programs: list[NativeProgram]
    kept: list[np.ndarray]


@lru_cache(maxsize=64)
def _code(kernel: type, fixed: tuple[tuple[str, Any], ...]) -> tuple[Any, Any]:
    engine = compiled(source(kernel, dict(fixed)), 2, keep=True, unroll=bool(fixed))
    return engine, _RUN(engine.get_function_address("run"))


class Machine:
    """A kernel with values that fit it. The caller keeps the memory, which `start` makes."""

    def __init__(self, kernel: Any, values: Mapping[str, Any]) -> None:
        self.kernel, self.values, self._samples = kernel, values, 0
        self._offsets, self._length = dict[str, int](), 0
        for name, field in kernel.fields().items():
            if field.role in ("state", "scratch"):
                self._offsets[name] = self._length
                self._length += math.prod(field.dimensions(values))
        self._in_memory = np.array([name in self._offsets for name in kernel.fields()], np.int64)

    @cached_property
    def _linked(self) -> _Linked:
        programs, kept, entries = [], [], []

        def address(array: np.ndarray) -> int:
            kept.append(array)
            return array.ctypes.data

        for name, field in self.kernel.fields().items():
            if field.role == "size":
                entries.append(self.values[name])
            elif field.role == "constant":
                kind = np.uint8 if field.in_bytes else field.kind
                entries.append(address(np.asarray(self.values[name], kind, order="C")))
            elif field.role == "program":
                programs.append(native := NativeProgram(self.values[name]))
                data = address(np.array(self.values[name].data, float))
                entries.append(address(np.array([native.address, data, native.calls.ctypes.data])))
            else:
                entries.append(8 * self._offsets[name])
        return _Linked(np.array(entries, np.int64), programs, kept)

    @cached_property
    def _shape(self) -> tuple[tuple[str, Any], ...]:
        """All that code for this design alone may take as known. It holds no real number."""
        known: dict[str, Any] = {
            name: at for name, at in self._offsets.items() if name != "signals"
        }
        for name, field in self.kernel.fields().items():
            if field.role == "size":
                known[name] = int(self.values[name])
            elif (
                field.below is not None
                and not field.in_bytes
                and np.size(self.values[name]) <= _MOST_INDICES
            ):
                known[name] = tuple(np.ravel(self.values[name]).astype(int).tolist())
        return tuple(known.items())

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Machine, (self.kernel, self.values)  # addresses mean nothing to a copy

    def start(self) -> Memory:
        return Memory(np.zeros(self._length, np.int64))

    def view(self, memory: Memory, name: str) -> np.ndarray:
        """One array of the state, to read or to write."""
        field, start = self.kernel.fields()[name], self._offsets[name]
        shape = field.dimensions(self.values)
        kind = float if field.kind is float else np.int64  # a flag too takes a whole cell
        return memory.cells[start : start + math.prod(shape)].view(kind).reshape(shape)

    def run(self, memory: Memory, rows: Floats, results: Floats | None = None) -> Floats:
        """A row of results for each row of signals. Changes `memory`."""
        if results is None:
            results = np.empty((len(rows), self.values["result_count"]))
        self.wired(memory, [np.asarray(rows, float)], [results])()
        return results

    def wired(
        self, memory: Memory, signals: Sequence[Floats], results: Sequence[Floats]
    ) -> Callable[[], None]:
        """A call that runs on what these arrays then hold, and costs next to nothing to repeat.

        Side by side, they have a column for each signal, and for each result. None is copied.
        """
        arrays, cells, linked = [*signals, *results], memory.cells, self._linked
        count, widths = len(arrays[0]), [self.values[f"{k}_count"] for k in ("signal", "result")]
        if not (
            (cells.shape, cells.dtype, cells.flags.carray) == ((self._length,), np.int64, True)
            and all(a.shape[:-1] == (count,) and a.dtype == float for a in arrays)
            and [sum(a.shape[1] for a in group) for group in (signals, results)] == widths
        ):
            raise PolydiagError("The state or the signals do not belong to this diagnoser.")
        self._samples += count
        engine, run = _code(self.kernel, self._shape if self._samples >= _WORTH_FIXING else ())
        table = linked.table + self._in_memory * cells.ctypes.data
        columns = np.array([pair for array in arrays for pair in _columns(array)], np.int64)
        native: Any = partial(
            run, _POINTER(table.ctypes.data), _POINTER(columns.ctypes.data), _COUNT(count)
        )
        native.kept = engine, linked, table, columns, cells, arrays  # it holds only addresses
        calling = [program for program in linked.programs if len(program.calls)]

        def checked() -> None:
            native()
            for program in calling:
                program.raise_errors()

        return checked if calling else native


def _columns(array: Floats) -> list[tuple[int, int]]:
    start, (down, across) = array.ctypes.data, array.strides
    return [(start + k * across, down) for k in range(array.shape[1])]
