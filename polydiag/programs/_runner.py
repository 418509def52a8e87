"""Running a program: as Python at first, and as compiled C once that would pay.

Both give the same numbers, so the change can come in the middle of a log.
"""

import copy
import ctypes
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.programs._native import find_compiler, load_library
from polydiag.programs._program import Program, Table
from polydiag.programs._source import c_loop, c_step, python_run

_COMPILER_START, _COMPILER_PACE = 0.1, 2e-5  # seconds, and seconds per character of source
_PYTHON_CHUNK = 10_000
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_longlong


@dataclass
class _Code:
    """What all programs that differ only in the numbers of their tables have in common."""

    source: str
    python: Callable[..., list[float]]
    native: Any = None
    tried: bool = False
    samples: int = 0
    seconds: float = 0.0


@lru_cache(maxsize=64)
def _shared_code(source: str) -> _Code:
    namespace: dict[str, Any] = {"math": math}
    # The source is printed from numbered slots and fixed operations: see _terms.
    exec(compile(source, "<polydiag program>", "exec"), namespace)  # noqa: S102
    return _Code(source, namespace["p_run"])


class Runner:
    """A program made ready to run. The caller keeps the memory, which `start` makes."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._code = _shared_code(python_run(program, "p"))
        self._data = np.array(program.data)
        self._functions = [function.python for function in program.functions]

    def start(self) -> Floats:
        return np.zeros(self.program.memory)

    def with_tables(self, tables: dict[int, Table]) -> "Runner":
        """The same code over other numbers; each new table has the shape of the old."""
        old = self.program.tables
        assert all(table.size == old[index].size for index, table in tables.items())
        twin = copy.copy(self)
        twin.program = replace(
            self.program, tables=tuple(tables.get(i, table) for i, table in enumerate(old))
        )
        twin._data = np.array(twin.program.data)
        return twin

    def run(self, memory: Floats, rows: Floats) -> Floats:
        """A row of outputs for each row of inputs. Changes `memory`."""
        program, code = self.program, self._code
        if rows.shape[1:] != (program.inputs,) or memory.shape != (program.memory,):
            raise ValueError("The arrays do not have the sizes that the program needs.")
        results, done = np.empty((len(rows), program.outputs)), 0
        while done < len(rows) and not self._compiled_for(len(rows) - done):
            # Short chunks at first, to learn the pace before much time has gone.
            chunk = rows[done : done + min(max(code.samples, 16), _PYTHON_CHUNK)].tolist()
            state, began = memory.tolist(), time.thread_time()
            results[done : done + len(chunk)].reshape(-1)[:] = self.run_lists(state, chunk)
            memory[:] = state
            code.seconds += time.thread_time() - began
            code.samples += len(chunk)
            done += len(chunk)
        if done < len(rows):
            rest = np.require(rows[done:], np.float64, "A")
            kept = np.ascontiguousarray(memory, np.float64)
            addresses = kept.ctypes.data, self._data.ctypes.data, rest.ctypes.data
            code.native(*addresses, len(rest), *rest.strides, results[done:].ctypes.data)
            memory[:] = kept
        return results

    def _compiled_for(self, coming: int) -> bool:
        """Compile once the time spent and foreseen in Python exceeds that of compiling."""
        code = self._code
        if code.native is None and code.samples >= 64 and not code.tried:
            foreseen = code.seconds * (1 + coming / code.samples)
            if foreseen > _COMPILER_START + _COMPILER_PACE * len(code.source):
                code.tried = True
                compile_together([self], optimize=True)
        return code.native is not None

    def run_lists(self, memory: list[float], rows: Sequence[Sequence[float]]) -> list[float]:
        """As `run`, always in Python, with all outputs in one flat list."""
        if None in self._functions:
            name = self.program.functions[self._functions.index(None)].name
            raise PolydiagError(
                f"The external function {name!r} has no Python code, since files hold none. "
                "Give it to the model's `bind`, or as `functions` when loading a diagnoser."
            )
        return self._code.python(memory, self.program.data, self._functions, rows)


def compile_together(runners: Sequence[Runner], *, optimize: bool) -> None:
    """Compile programs with one call of the compiler. Those that call Python stay in Python."""
    if find_compiler() is None:
        return
    waiting = {id(r._code): r for r in runners if r._code.native is None and not r._functions}
    source = "".join(
        c_step(runner.program, f"p{index}") + c_loop(runner.program, f"p{index}")
        for index, runner in enumerate(waiting.values())
    )
    library = load_library(source, optimize) if waiting else None
    if library is None:
        return
    for index, runner in enumerate(waiting.values()):
        function = library[f"p{index}_run"]
        function.argtypes = [_POINTER] * 3 + [_COUNT] * 3 + [_POINTER]
        function.restype = None
        runner._code.native = function
