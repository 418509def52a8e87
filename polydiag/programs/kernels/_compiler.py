"""A kernel in LLVM's text form.

Every function takes a table with an entry per field: a size, or an array's address. One piece of
code therefore serves all designs of a kind. What is `fixed` becomes a literal instead: a size, an
array of indices, or how many cells after `signals` a field lies in the memory.
"""

import ast
from collections.abc import Mapping
from typing import Any

from polydiag.programs.kernels._declaration import Kernel
from polydiag.programs.kernels._syntax import Method, methods_of
from polydiag.programs.native import Function, literal

_TYPES: dict[Any, str] = {int: "i64", float: "double", bool: "i1", None: "void"}
_WHOLE = {"Add": "add nsw", "Sub": "sub nsw", "Mult": "mul nsw", "FloorDiv": "sdiv", "Mod": "srem"}
_WHOLE |= {"BitAnd": "and", "BitOr": "or", "BitXor": "xor", "LShift": "shl", "RShift": "ashr"}
_REAL = {"Add": "fadd", "Sub": "fsub", "Mult": "fmul", "Div": "fdiv"}
_ORDER = {"Lt": "lt", "LtE": "le", "Gt": "gt", "GtE": "ge"}


def source(kernel: Any, fixed: Mapping[str, Any]) -> str:
    """``run(table, columns, count)``, and what it calls.

    `columns` has the address and the stride in bytes of each signal, and then of each result.
    """
    declarations: set[str] = set()
    fixed = {  # a size that is the same in every design: to divide by a literal is cheap
        name: sum(field.parts)
        for name, field in kernel.fields().items()
        if field.parts and all(isinstance(part, int) for part in field.parts)
    } | dict(fixed)
    functions = [
        _Body(kernel, fixed, declarations).of(method) for method in methods_of(kernel).values()
    ]
    functions.append(_Body(kernel, fixed, declarations).loop())
    # A type of its own for each field tells LLVM that no two of them overlap.
    tags = ['!0 = !{!"fields"}']
    for index, name in enumerate([*kernel.fields(), "a column"]):
        tags.append(f'!{2 * index + 1} = !{{!"{name}", !0, i64 0}}')
        tags.append(f"!{2 * index + 2} = !{{!{2 * index + 1}, !{2 * index + 1}, i64 0}}")
    return "\n".join([*functions, *sorted(declarations), *tags])


class _Body(Function):
    def __init__(self, kernel: type[Kernel], fixed: Mapping[str, Any], shared: set[str]) -> None:
        super().__init__(shared)
        self.kernel, self.fields = kernel, kernel.fields()
        self.numbers = {name: index for index, name in enumerate(self.fields)}
        self.fixed, self.entries, self.head = fixed, dict[str, str](), list[str]()
        self.loops: list[tuple[str, str]] = []

    def of(self, method: Method) -> str:
        self.variables = {name: self.slot(_TYPES[kind]) for name, kind in method.variables.items()}
        given = [f"{_TYPES[method.variables[name]]} %p.{name}" for name in method.parameters]
        for name, value in zip(method.parameters, given, strict=True):
            self.lines.append(f"store {value}, ptr {self.variables[name]}")
        self.block(method.body)
        self.lines[:0] = self.head
        head = f"internal {_TYPES[method.returns]} @m.{method.name}"
        last = "unreachable" if method.returns else "ret void"
        return self.text(f"{head}({', '.join(['ptr noalias %table', *given])})", last)

    def loop(self) -> str:
        row = self.slot("i64")
        with self.counting(row, "0", "%count", 1):
            index = self.value(f"load i64, ptr {row}")
            self.copy(index, "signals", "0")
            self.lines.append("call void @m.step(ptr %table)")
            self.copy(index, "results", self.entry("signal_count"))
        self.lines[:0] = self.head
        return self.text(
            "void @run(ptr noalias %table, ptr noalias %columns, i64 %count)", "ret void"
        )

    def copy(self, row: str, name: str, first: str) -> None:
        """Between a field and one row of the columns from `first` on."""
        counter = self.slot("i64")
        with self.counting(counter, "0", self.entry(str(self.fields[name].shape[0])), 1):
            index = self.value(f"load i64, ptr {counter}")
            column = self.value(f"add i64 {first}, {index}")
            pair = f"getelementptr [2 x i64], ptr %columns, i64 {column}, i64"
            start = self.value(f"load ptr, ptr {self.value(f'{pair} 0')}")
            stride = self.value(f"load i64, ptr {self.value(f'{pair} 1')}")
            offset = self.value(f"mul i64 {stride}, {row}")
            cell = self.value(f"getelementptr i8, ptr {start}, i64 {offset}")
            places = [
                f"ptr {cell}, align 1, !tbaa !{2 * len(self.fields) + 2}",
                self.cell(name, index),
            ]
            origin, to = places if name == "signals" else reversed(places)
            self.lines.append(f"store double {self.value(f'load double, {origin}')}, {to}")

    def entry(self, name: str) -> str:
        if name not in self.entries and name in self.fixed:
            self.entries[name] = self.literal_entry(name, self.fixed[name])
        if name not in self.entries:
            kind = "i64" if self.fields[name].role == "size" else "ptr"
            self.head += [
                f"%a.{name} = getelementptr i64, ptr %table, i64 {self.numbers[name]}",
                f"%f.{name} = load {kind}, ptr %a.{name}",
            ]
            self.entries[name] = f"%f.{name}"
        return self.entries[name]

    def literal_entry(self, name: str, value: Any) -> str:
        match self.fields[name].role:
            case "size":
                return str(value)
            case "constant":
                numbers = ", ".join(f"i64 {number}" for number in value)
                self.declarations.add(
                    f"@c.{name} = internal constant [{len(value)} x i64] [{numbers}]"
                )
                return f"@c.{name}"
        base = self.entry("signals")
        self.head.append(f"%f.{name} = getelementptr inbounds i64, ptr {base}, i64 {value}")
        return f"%f.{name}"

    def place(self, node: Any) -> str:
        """An operand of a load or a store."""
        if isinstance(node, ast.Name):
            return f"ptr {self.variables[node.id]}"
        indexed = isinstance(node, ast.Subscript)
        name, offset = node.value.attr if indexed else node.attr, "0"  # type: ignore[attr-defined]
        for axis, index in zip(
            self.fields[name].shape, node.slice.elts if indexed else (), strict=True
        ):  # type: ignore[attr-defined]
            offset = self.value(
                f"mul nsw i64 {offset}, {self.entry(axis) if isinstance(axis, str) else axis}"
            )
            offset = self.value(f"add nsw i64 {offset}, {self.term(index)}")
        return self.cell(name, offset)

    def cell(self, name: str, offset: str) -> str:
        kind = "i8" if self.fields[name].in_bytes else "i64"
        address = self.value(f"getelementptr inbounds {kind}, ptr {self.entry(name)}, i64 {offset}")
        return f"ptr {address}, !tbaa !{2 * self.numbers[name] + 2}"

    def block(self, statements: list[Any]) -> None:
        for node in statements:
            self.statement(node)

    def statement(self, node: Any) -> None:
        match type(node).__name__:
            case "Assign":
                self.lines.append(f"store {self.typed(node.value)}, {self.place(node.targets[0])}")
            case "AugAssign":
                kind, place = _TYPES[node.target.type], self.place(node.target)
                change = self.term(node.value)
                value = self.arithmetic(
                    node.op, node.target.type, self.value(f"load {kind}, {place}"), change
                )
                self.lines.append(f"store {kind} {value}, {place}")
            case "For":
                start, stop, step = node.iter.args
                slot = self.variables[node.target.id]
                with self.counting(slot, self.term(start), self.term(stop), step.value) as ends:
                    self.loops.append(ends)
                    self.block(node.body)
                    self.loops.pop()
            case "If":
                otherwise, end = self.label(), self.label()
                self.branch(self.term(node.test), otherwise)
                self.block(node.body)
                self.jump(end, otherwise)
                self.block(node.orelse)
                self.jump(end, end)
            case "Break" | "Continue":
                self.jump(self.loops[-1][isinstance(node, ast.Break)])
            case "Return":
                value = self.typed(node.value) if node.value else "void"
                self.lines += [f"ret {value}", f"{self.label()}:"]
            case "Expr":
                self.term(node.value)

    def typed(self, node: Any) -> str:
        return f"{_TYPES[node.type]} {self.term(node)}"

    def arithmetic(self, operator: ast.operator, kind: type, a: str, b: str) -> str:
        name = (_REAL if kind is float else _WHOLE)[type(operator).__name__]
        return self.value(f"{name} {_TYPES[kind]} {a}, {b}")

    def compare(self, how: str, kind: type, a: str, b: str) -> str:
        if kind is float:
            name = {"Eq": "oeq", "NotEq": "une"}.get(how) or f"o{_ORDER[how]}"
            return self.value(f"fcmp {name} double {a}, {b}")
        name = {"Eq": "eq", "NotEq": "ne"}.get(how) or f"s{_ORDER[how]}"
        return self.value(f"icmp {name} {_TYPES[kind]} {a}, {b}")

    def term(self, node: Any) -> str:
        kind = _TYPES[node.type]
        match type(node).__name__:
            case "Constant":
                return literal(node.value) if node.type is float else str(int(node.value))
            case "Attribute" if self.fields[node.attr].role == "size":
                return self.entry(node.attr)
            case "BinOp":
                return self.arithmetic(
                    node.op, node.type, self.term(node.left), self.term(node.right)
                )
            case "UnaryOp":
                how = {bool: "xor i1 1,", int: "sub nsw i64 0,", float: "fneg double"}[node.type]
                return self.value(f"{how} {self.term(node.operand)}")
            case "Compare":
                operands = self.term(node.left), self.term(node.comparators[0])
                return self.compare(type(node.ops[0]).__name__, node.left.type, *operands)
            case "BoolOp" | "IfExp":
                return self.conditional(node, kind)
            case "Subscript" if self.fields[node.value.attr].in_bytes:
                return self.value(f"zext i8 {self.value(f'load i8, {self.place(node)}')} to i64")
            case "Call":
                return self.call(node)
        return self.value(f"load {kind}, {self.place(node)}")

    def conditional(self, node: Any, kind: str) -> str:
        result, end = self.slot(kind), self.label()
        if isinstance(node, ast.IfExp):
            otherwise = self.label()
            self.branch(self.term(node.test), otherwise)
            for value, following in ((node.body, otherwise), (node.orelse, end)):
                self.lines.append(f"store {self.typed(value)}, ptr {result}")
                self.jump(end, following)
        else:
            for truth in map(self.term, node.values):
                self.lines.append(f"store i1 {truth}, ptr {result}")
                self.branch(self.value(f"xor i1 {truth}, {int(isinstance(node.op, ast.Or))}"), end)
            self.jump(end, end)
        return self.value(f"load {kind}, ptr {result}")

    def call(self, node: Any) -> str:
        owner, _, name = ast.unparse(node.func).rpartition(".")
        if owner == "self":
            return self.own_call(name, node)
        given, x = node.args[0].type, [self.term(argument) for argument in node.args]
        kind = _TYPES[given]
        match name:
            case "min" | "max":
                second = self.compare("Lt" if name == "min" else "Gt", given, x[1], x[0])
                return self.value(f"select i1 {second}, {kind} {x[1]}, {kind} {x[0]}")
            case "abs" if given is int:
                self.declarations.add("declare i64 @llvm.abs.i64(i64, i1)")
                return self.value(f"call i64 @llvm.abs.i64(i64 {x[0]}, i1 0)")
            case "bit_count":
                self.declarations.add("declare i64 @llvm.ctpop.i64(i64)")
                return self.value(f"call i64 @llvm.ctpop.i64(i64 {x[0]})")
            case "int" | "float" if given is node.type:
                return x[0]
            case "int":
                return self.value(f"{'zext' if given is bool else 'fptosi'} {kind} {x[0]} to i64")
            case "float":
                return self.value(f"{'ui' if given is bool else 'si'}tofp {kind} {x[0]} to double")
            case "isfinite":
                return self.is_finite(x[0])
        return self.math("fabs" if name == "abs" else name, *x)

    def own_call(self, name: str, node: Any) -> str:
        if name in self.fields:  # its entry holds the addresses of its code, data and callbacks
            cells = (
                self.value(f"getelementptr ptr, ptr {self.entry(name)}, i64 {k}") for k in range(3)
            )
            code, *shared = (self.value(f"load ptr, ptr {cell}") for cell in cells)
            memory, *arrays = (self.entry(array.attr) for array in node.args)
            self.lines.append(f"call void {code}(ptr {', ptr '.join([memory, *shared, *arrays])})")
            return ""
        arguments = ", ".join(["ptr %table", *map(self.typed, node.args)])
        call = f"call {_TYPES[node.type]} @m.{name}({arguments})"
        if node.type is None:
            self.lines.append(call)
        return self.value(call) if node.type else ""
