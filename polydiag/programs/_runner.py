"""Running a program: as Python at first, and as machine code once that would pay.

Both give the same numbers, so the change can come in the middle of a log.
"""

import copy
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.programs._external import required_python
from polydiag.programs._printing import python_run
from polydiag.programs._program import Program, Table
from polydiag.programs.native import NativeProgram

_COMPILER_START, _COMPILER_PACE = 0.03, 4e-6  # seconds, and seconds per character of source
_PYTHON_CHUNK = 10_000


@dataclass
class _Code:
    """What all programs that differ only in the numbers of their tables have in common."""

    source: str
    python: Callable[..., list[float]]
    optimized: bool | None = None  # None until it is compiled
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
        self._native: NativeProgram | None = None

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
        while done < len(rows) and not self.compiled_for(len(rows) - done):
            # Short chunks at first, to learn the pace before much time has gone.
            chunk = rows[done : done + min(max(code.samples, 16), _PYTHON_CHUNK)].tolist()
            state, began = memory.tolist(), time.thread_time()
            results[done : done + len(chunk)].reshape(-1)[:] = self.run_lists(state, chunk)
            memory[:] = state
            code.seconds += time.thread_time() - began
            code.samples += len(chunk)
            done += len(chunk)
        if done < len(rows):
            self._native = self._native or NativeProgram(program, optimize=bool(code.optimized))
            results[done:] = self._native.run(memory, self._data, rows[done:])
        return results

    def compiled_for(self, coming: int) -> bool:
        """Compile once the time spent and foreseen in Python exceeds that of compiling."""
        code = self._code
        if code.optimized is None and code.samples >= 64:
            foreseen = code.seconds * (1 + coming / code.samples)
            if foreseen > _COMPILER_START + _COMPILER_PACE * len(code.source):
                code.optimized = True
        return code.optimized is not None

    def run_lists(self, memory: list[float], rows: Sequence[Sequence[float]]) -> list[float]:
        """As `run`, always in Python, with all outputs in one flat list."""
        functions = [required_python(function) for function in self.program.functions]
        return self._code.python(memory, self.program.data, functions, rows)


def compile_together(runners: Sequence[Runner], *, optimize: bool) -> None:
    """Have these programs run as machine code from now on."""
    for runner in runners:
        if runner._code.optimized is None:
            runner._code.optimized = optimize
