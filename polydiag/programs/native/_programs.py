"""A program as machine code. It does the operations of the printed forms, in their order."""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.programs._external import required_python
from polydiag.programs._program import Foreign, Program
from polydiag.programs._terms import PLACES, Statement
from polydiag.programs.native._llvm import Function, compiled, literal

_NAN, _ZERO, _ONE = literal(math.nan), literal(0), literal(1)
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_longlong
_LOOP = ctypes.CFUNCTYPE(None, *[_POINTER] * 5, _COUNT)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.POINTER(ctypes.c_double))
_ARRAYS = (
    "ptr noalias %memory, ptr noalias %data, ptr %calls, ptr noalias %input, ptr noalias %output"
)


class NativeProgram:
    """`address` is that of ``compute(memory, data, calls, input, output)``."""

    def __init__(self, program: Program, *, optimize: bool = True) -> None:
        self._engine = compiled(_source(program), int(optimize))
        self.address: int = self._engine.get_function_address("compute")
        self._loop = _LOOP(self._engine.get_function_address("run"))
        self._outputs, self._errors = program.outputs, list[BaseException]()
        self._callbacks = [_CALLBACK(self._guarded(function)) for function in program.functions]
        self.calls = np.array([ctypes.cast(c, _POINTER).value for c in self._callbacks], np.int64)

    def run(self, memory: Floats, data: Floats, rows: Floats) -> Floats:
        rows, kept = np.ascontiguousarray(rows, float), np.ascontiguousarray(memory, float)
        results = np.zeros((len(rows), self._outputs))
        self._loop(*(a.ctypes.data for a in (kept, data, self.calls, rows, results)), len(rows))
        memory[:] = kept
        self.raise_errors()
        return results

    def raise_errors(self) -> None:
        """An error in a user's function cannot pass through machine code, so it waits here."""
        if self._errors:
            error, self._errors[:] = self._errors[0], []
            raise error

    def _guarded(self, function: Foreign) -> Callable[[Any], float]:
        def call(pointer: Any) -> float:
            arguments = pointer[: function.arguments]
            if self._errors or not math.isfinite(sum(arguments)):
                return math.nan
            try:
                value = python(*arguments)
                return math.nan if isinstance(value, complex) else float(value)
            except (ValueError, ArithmeticError):
                return math.nan
            except BaseException as error:
                self._errors.append(error)
                return math.nan

        python = required_python(function)
        return call


@lru_cache(maxsize=64)
def _source(program: Program) -> str:
    declarations: set[str] = set()
    body, loop = _Body(program, declarations), Function(declarations)
    body.block(program.body, "")
    index = loop.slot("i64")
    with loop.counting(index, "0", "%count", 1):
        row = loop.value(f"load i64, ptr {index}")
        arrays = [
            loop.value(f"getelementptr [{length} x double], ptr %{name}, i64 {row}")
            for name, length in (("input", program.inputs), ("output", program.outputs))
        ]
        loop.lines.append(
            f"call void @compute(ptr %memory, ptr %data, ptr %calls, ptr {', ptr '.join(arrays)})"
        )
    return (
        body.text(f"void @compute({_ARRAYS}) noinline", "ret void")
        + loop.text(f"void @run({_ARRAYS}, i64 %count)", "ret void")
        + "\n".join(sorted(declarations))
    )


class _Body(Function):
    def __init__(self, program: Program, declarations: set[str]) -> None:
        super().__init__(declarations)
        self.program, self.locals = program, [self.slot("double") for _ in range(program.locals)]

    def block(self, statements: Sequence[Statement], loop_end: str) -> None:
        for kind, first, *rest in statements:
            if kind == "set":
                self.lines.append(f"store double {self.term(rest[0])}, ptr {self.place(*first)}")
            elif kind == "repeat":
                with self.counting(self.slot("i64"), "0", str(first), 1) as (_, end):
                    self.block(rest[0], end)
            elif kind == "leave":
                self.branch(self.compare("ule", self.term(first)), loop_end)
            else:
                otherwise, end = self.label(), self.label()
                self.branch(self.compare("ogt", self.term(first)), otherwise)
                self.block(rest[0], loop_end)
                self.jump(end, otherwise)
                self.block(rest[1], loop_end)
                self.jump(end, end)

    def place(self, kind: str, index: Any) -> str:
        if kind == "local":
            return self.locals[index]
        return self.value(f"getelementptr double, ptr %{kind}, i64 {index}")

    def load(self, kind: str, index: Any) -> str:
        return self.value(f"load double, ptr {self.place(kind, index)}")

    def compare(self, how: str, a: str, b: str = _ZERO) -> str:
        return self.value(f"fcmp {how} double {a}, {b}")

    def choose(self, condition: str, a: str, b: str = _NAN) -> str:
        return self.value(f"select i1 {condition}, double {a}, double {b}")

    def arithmetic(self, operation: str, a: str, b: str) -> str:
        return self.value(f"f{operation} double {a}, {b}")

    def term(self, term: Any) -> str:
        if not isinstance(term, tuple):
            return literal(term)
        operation, *rest = term
        if operation in PLACES:
            return self.load(operation, rest[0])
        if operation in ("table", "call"):
            return getattr(self, operation)(rest[0], [self.term(item) for item in rest[1:]])
        if operation == "where":
            return self.where(*rest)
        return self.operation(operation, [self.term(item) for item in rest])

    def where(self, condition: Any, then: Any, otherwise: Any) -> str:
        """Only the branch that is taken runs, as it may call a user's function."""
        result, value, end = self.slot("double"), self.term(condition), self.label()
        self.lines.append(f"store double {_NAN}, ptr {result}")
        for how, branch in (("ogt", then), ("ole", otherwise)):
            following = self.label()
            self.branch(self.compare(how, value), following)
            self.lines.append(f"store double {self.term(branch)}, ptr {result}")
            self.jump(end, following)
        self.jump(end, end)
        return self.value(f"load double, ptr {result}")

    def operation(self, name: str, x: list[str]) -> str:
        choose, compare = self.choose, self.compare
        match name:
            case "nan" | "precision":
                return _NAN if name == "nan" else literal(2.0**-26)
            case "add" | "multiply":
                return reduce(lambda a, b: self.arithmetic(name[:3], a, b), x)
            case "negate":
                return self.value(f"fneg double {x[0]}")
            case "square":
                return self.arithmetic("mul", x[0], x[0])
            case "divide":
                return choose(compare("une", x[1]), self.arithmetic("div", *x))
            case "finite":
                return choose(self.is_finite(x[0]), _ONE, _ZERO)
            case "sign":
                rest = choose(compare("olt", x[0]), literal(-1), x[0])
                return choose(compare("ogt", x[0]), _ONE, rest)
            case "min" | "max":
                rest = choose(compare("olt" if name == "min" else "ogt", *x), *x)
                return choose(compare("uno", x[0]), x[0], rest)
            case "log":
                return choose(compare("ogt", x[0]), self.math(name, *x))
            case "atanh":
                return choose(compare("olt", self.math("fabs", *x), _ONE), self.math(name, *x))
            case "power":
                pole = self.value(f"and i1 {compare('oeq', x[0])}, {compare('olt', x[1])}")
                return choose(pole, _NAN, self.math("pow", *x))
        return self.math("fabs" if name == "abs" else name, *x)

    def call(self, number: int, arguments: list[str]) -> str:
        array = self.slot("double", len(arguments))
        for index, value in enumerate(arguments):
            place = self.value(f"getelementptr double, ptr {array}, i64 {index}")
            self.lines.append(f"store double {value}, ptr {place}")
        function = self.value(f"load ptr, ptr {self.place('calls', number)}")
        return self.value(f"call double {function}(ptr {array})")

    def table(self, number: int, point: list[str]) -> str:
        start, sizes = self.program.table_starts[number], self.program.tables[number].axes
        cell, shares = "0", list[str]()
        for axis, x in zip(sizes, point, strict=True):
            index, share = self.locate(start, len(axis), x)
            cell = self.value(f"add i64 {self.value(f'mul i64 {cell}, {len(axis)}')}, {index}")
            start, shares = start + len(axis), [*shares, share]
        corners = [0, 1] + [len(sizes[-1]), len(sizes[-1]) + 1] * (len(point) - 1)
        values = [self.load("data", self.value(f"add i64 {cell}, {start + k}")) for k in corners]
        for share in reversed(shares):
            pairs = zip(values[::2], values[1::2], strict=True)
            rises = [
                (a, self.arithmetic("mul", share, self.arithmetic("sub", b, a))) for a, b in pairs
            ]
            values = [self.arithmetic("add", *rise) for rise in rises]
        return values[0]

    def locate(self, start: int, size: int, x: str) -> tuple[str, str]:
        """By bisection, the interval that holds x, and how far along it x lies."""
        low, intervals = "0", size - 1
        while intervals > 1:
            middle = self.value(f"add i64 {low}, {intervals // 2}")
            below = self.compare(
                "olt", x, self.load("data", self.value(f"add i64 {middle}, {start}"))
            )
            low = self.value(f"select i1 {below}, i64 {low}, i64 {middle}")
            intervals -= intervals // 2
        a, b = (self.load("data", self.value(f"add i64 {low}, {start + k}")) for k in (0, 1))
        share = self.arithmetic("div", self.arithmetic("sub", x, a), self.arithmetic("sub", b, a))
        share = self.choose(self.compare("ogt", share, _ONE), _ONE, share)
        return low, self.choose(self.compare("olt", share), _ZERO, share)
