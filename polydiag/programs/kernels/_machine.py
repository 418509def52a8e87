"""Running a kernel as machine code."""

import ctypes
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.programs.kernels._compiler import source
from polydiag.programs.kernels._declaration import Kernel
from polydiag.programs.native import NativeProgram, compiled

_RUN = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_longlong)
_WORTH_FIXING = 300_000  # samples, from which code for one design's own sizes repays its making


@dataclass
class Memory:
    """A kernel's state and scratch, end to end. Whole numbers and reals share the cells."""

    cells: np.ndarray

    @classmethod
    def blank(cls, kernel: type[Kernel], values: Mapping[str, Any]) -> "Memory":
        own = [f for f in kernel.fields().values() if f.role in ("state", "scratch")]
        return cls(np.zeros(sum(math.prod(field.dimensions(values)) for field in own), np.int64))


@lru_cache(maxsize=64)
def _code(kernel: type, fixed: tuple[tuple[str, int], ...]) -> tuple[Any, Any]:
    engine = compiled(source(kernel, dict(fixed)), 2, keep=not fixed)
    return engine, _RUN(engine.get_function_address("run"))


class Machine:
    """A kernel with its checked values. The caller keeps the memory, which `start` makes."""

    def __init__(self, kernel: Any, values: Mapping[str, Any]) -> None:
        self.kernel, self.values, self._samples = kernel, values, 0
        self._programs: list[NativeProgram] = []
        self._kept: list[np.ndarray] = []  # the table holds only their addresses
        self._offsets, self._length, entries = dict[str, int](), 0, []
        for name, field in kernel.fields().items():
            if field.role == "size":
                entries.append(values[name])
            elif field.role == "constant":
                entries.append(self._address(np.asarray(values[name], field.kind, order="C")))
            elif field.role == "program":
                self._programs.append(native := NativeProgram(values[name]))
                data = self._address(np.array(values[name].data, float))
                entries.append(
                    self._address(np.array([native.address, data, native.calls.ctypes.data]))
                )
            else:
                self._offsets[name] = self._length
                entries.append(8 * self._length)
                self._length += math.prod(field.dimensions(values))
        self._table = np.array(entries, np.int64)
        self._in_memory = np.array([name in self._offsets for name in kernel.fields()], np.int64)
        self._sizes = tuple((n, values[n]) for n, f in kernel.fields().items() if f.role == "size")

    def _address(self, array: np.ndarray) -> int:
        self._kept.append(array)
        return array.ctypes.data

    def start(self) -> Memory:
        return Memory.blank(self.kernel, self.values)

    def view(self, memory: Memory, name: str) -> np.ndarray:
        """One array of the state, to read or to write."""
        field, start = self.kernel.fields()[name], self._offsets[name]
        shape = field.dimensions(self.values)
        return memory.cells[start : start + math.prod(shape)].view(field.kind).reshape(shape)

    def run(self, memory: Memory, rows: Floats) -> Floats:
        """A row of results for each row of signals. Changes `memory`."""
        rows, cells = np.ascontiguousarray(rows, float), memory.cells
        fits = cells.shape == (self._length,) and cells.dtype == np.int64 and cells.flags.carray
        if not fits or rows.shape[1:] != (self.values["signal_count"],):
            raise PolydiagError("The state or the signals do not belong to this diagnoser.")
        results = np.empty((len(rows), self.values["result_count"]))
        self._samples += len(rows)
        _engine, run = _code(self.kernel, self._sizes if self._samples >= _WORTH_FIXING else ())
        table = self._table + self._in_memory * cells.ctypes.data
        run(table.ctypes.data, rows.ctypes.data, results.ctypes.data, len(rows))
        for program in self._programs:
            program.raise_errors()
        return results
