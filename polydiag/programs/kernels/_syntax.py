"""The subset of Python that kernels are written in, read into syntax trees with types.

- Values are `int`, `float` and `bool`. A local keeps the type of its first assignment.
- Statements: assignment to one name, field or element; `+=` and its like; `if`;
  `for name in range(...)` with a constant step; `break`, `continue`, `return`; calls of methods.
- Expressions: `+ - * /`, and `// %` of whole numbers that are not negative; one comparison;
  `and`, `or`, `not`; `a if b else c`; `abs`, `min` and `max` of two, `int`, `float`;
  `math.isfinite`, `math.nan`, `math.inf` and `FUNCTIONS`; numbers named in the kernel's module.
- `self.name[i, j]` takes an index for every axis, and none counts from the end.
- For kernels that run in process only: a field of `text`; and `& | ^ << >>` and `int.bit_count`,
  which act on 64 bits.

Every expression in a tree has the attribute `type`. Named numbers have become `ast.Constant`s,
with their name in `label`. An `int` that meets a `float` is wrapped in a call of `float`.
"""

import ast
import inspect
import math
import sys
import textwrap
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn

from polydiag._support.lazy import PARSING
from polydiag.programs.kernels._declaration import Kernel

FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos", "tanh", "floor")
_TYPES = {"int": int, "float": float, "bool": bool, "None": None}
_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor, ast.LShift, ast.RShift)


@dataclass(frozen=True, eq=False)
class Method:
    """`variables` gives the type of each parameter and local."""

    name: str
    parameters: tuple[str, ...]
    variables: dict[str, type]
    returns: type | None
    doc: str
    body: list[Any]


@cache
def methods_of(kernel: type) -> dict[str, Method]:
    """`step` and all that it calls, each after those that it calls. There is no recursion."""
    found: dict[str, Method] = {}
    _Reader(kernel, "step", found).read()
    return found


class _Reader(ast.NodeTransformer):
    def __init__(self, kernel: type[Kernel], name: str, found: dict[str, Method]) -> None:
        self.kernel, self.name, self.found = kernel, name, found
        self.function = getattr(kernel, name)
        self.variables: dict[str, Any] = {}

    def read(self) -> Method:
        if self.name not in self.found:
            with PARSING:
                tree: Any = ast.parse(textwrap.dedent(inspect.getsource(self.function))).body[0]
            given = {arg.arg: _TYPES[ast.unparse(arg.annotation)] for arg in tree.args.args[1:]}
            self.variables, self.returns = dict(given), _TYPES[ast.unparse(tree.returns)]
            doc = ast.get_docstring(tree) or ""
            body = [self.visit(statement) for statement in tree.body[bool(doc) :]]
            self.found[self.name] = Method(
                self.name, tuple(given), self.variables, self.returns, doc, body
            )
        return self.found[self.name]

    def refuse(self, node: ast.AST) -> NoReturn:
        place = f"{self.kernel.__name__}.{self.name}"
        raise SyntaxError(f"{place} leaves the subset for kernels: {ast.unparse(node):.80}")

    def visit(self, node: Any) -> Any:
        return getattr(self, f"_{type(node).__name__}", self.refuse)(node)

    def converted(self, node: Any, kind: Any) -> Any:
        if node.type is kind:
            return node
        if (node.type, kind) != (int, float):
            self.refuse(node)
        if isinstance(node, ast.Constant):
            return _typed(ast.Constant(float(node.value)), float)  # type: ignore[arg-type]
        return _typed(ast.Call(ast.Name("float"), [node], []), float)

    def expect(self, node: Any, kind: Any) -> Any:
        return self.converted(self.visit(node), kind)

    def alike(self, nodes: list[Any], *, real: bool = False) -> list[Any]:
        nodes = [self.visit(node) for node in nodes]
        kind = float if real or any(node.type is float for node in nodes) else nodes[0].type
        return [self.converted(node, kind) for node in nodes]

    def _Assign(self, node: Any) -> Any:
        (target,), value = node.targets, self.visit(node.value)
        if isinstance(target, ast.Name):
            self.variables.setdefault(target.id, value.type)
        node.targets = [self.place(target)]
        node.value = self.converted(value, node.targets[0].type)
        return node

    def _AugAssign(self, node: Any) -> Any:
        node.target = self.place(node.target)
        node.value = self.expect(node.value, node.target.type)
        return node

    def place(self, node: Any) -> Any:
        named = node.value if isinstance(node, ast.Subscript) else node
        field = self.kernel.fields().get(getattr(named, "attr", ""))
        return (
            self.refuse(node) if field and field.role in ("size", "constant") else self.visit(node)
        )

    def _For(self, node: Any) -> Any:
        """The range gets all three arguments."""
        if ast.unparse(getattr(node.iter, "func", node.iter)) != "range" or node.orelse:
            self.refuse(node)
        given = node.iter.args
        step = ast.literal_eval(given[2]) if len(given) > 2 else 1
        limits = [*([ast.Constant(0)] * (len(given) == 1)), *given[:2], ast.Constant(step)]
        node.iter.args = [self.expect(limit, int) for limit in limits]
        self.variables.setdefault(node.target.id, int)
        node.target, node.body = self.expect(node.target, int), [*map(self.visit, node.body)]
        return node

    def _If(self, node: Any) -> Any:
        node.test = self.expect(node.test, bool)
        node.body, node.orelse = [*map(self.visit, node.body)], [*map(self.visit, node.orelse)]
        return node

    def _Return(self, node: Any) -> Any:
        node.value = node.value and self.expect(node.value, self.returns)
        return node

    def _Expr(self, node: Any) -> Any:
        node.value = self.visit(node.value)
        return node

    def _Break(self, node: Any) -> Any:
        return node

    _Continue = _Pass = _Break

    def _Constant(self, node: Any) -> Any:
        kind = type(node.value)
        return _typed(node, kind) if kind in (int, float, bool) else self.refuse(node)

    def _Name(self, node: Any) -> Any:
        if node.id in self.variables:
            return _typed(node, self.variables[node.id])
        value = vars(sys.modules[self.function.__module__]).get(node.id)
        if type(value) not in (int, float):
            self.refuse(node)
        named: Any = _typed(ast.Constant(value), type(value))
        named.label = node.id
        return named

    def _Attribute(self, node: Any, axes: int = 0) -> Any:
        if ast.unparse(node) in ("math.nan", "math.inf"):
            return _typed(ast.Constant(getattr(math, node.attr)), float)
        field = self.kernel.fields().get(node.attr)
        if ast.unparse(node.value) != "self" or field is None or len(field.shape) != axes:
            self.refuse(node)
        return _typed(node, field.kind)

    def _Subscript(self, node: Any) -> Any:
        """The index is always a tuple."""
        given = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        node.slice = ast.Tuple([self.expect(index, int) for index in given])
        return _typed(node, self._Attribute(node.value, len(given)).type)

    def _BinOp(self, node: Any) -> Any:
        node.left, node.right = self.alike([node.left, node.right], real=type(node.op) is ast.Div)
        extra = (ast.Div,) if node.left.type is float else (ast.FloorDiv, ast.Mod, *_BITWISE)
        allowed = isinstance(node.op, (ast.Add, ast.Sub, ast.Mult, *extra))
        return _typed(node, node.left.type) if allowed else self.refuse(node)

    def _UnaryOp(self, node: Any) -> Any:
        node.operand = self.visit(node.operand)
        if not isinstance(node.op, ast.Not if node.operand.type is bool else ast.USub):
            self.refuse(node)
        return _typed(node, node.operand.type)

    def _Compare(self, node: Any) -> Any:
        node.left, *node.comparators = self.alike([node.left, *node.comparators])
        return _typed(node, bool) if len(node.ops) == 1 else self.refuse(node)

    def _BoolOp(self, node: Any) -> Any:
        node.values = [self.expect(value, bool) for value in node.values]
        return _typed(node, bool)

    def _IfExp(self, node: Any) -> Any:
        node.test = self.expect(node.test, bool)
        node.body, node.orelse = self.alike([node.body, node.orelse])
        return _typed(node, node.body.type)

    def _Call(self, node: Any) -> Any:
        owner, _, name = ast.unparse(node.func).rpartition(".")
        if owner == "self":
            return self.own_call(node, name)
        owned = {"math": (*FUNCTIONS, "isfinite"), "int": ("bit_count",)}
        known = owned.get(owner, ("abs", "min", "max", "int", "float"))
        if name not in known or len(node.args) != 1 + (name in ("min", "max")):
            self.refuse(node)
        node.args = self.alike(node.args, real=owner == "math")
        return _typed(node, (_TYPES | {"isfinite": bool}).get(name, node.args[0].type))

    def own_call(self, node: Any, name: str) -> Any:
        declared = self.kernel.fields()
        if name in declared:  # a program takes whole arrays
            shapes = [declared[array.attr].shape for array in node.args]
            fits = shapes == [(axis,) for axis in declared[name].shape]
            return _typed(node, None) if fits else self.refuse(node)
        method = _Reader(self.kernel, name, self.found).read()
        pairs = zip(node.args, method.parameters, strict=True)
        node.args = [self.expect(value, method.variables[key]) for value, key in pairs]
        return _typed(node, method.returns)


def _typed(node: Any, kind: Any) -> Any:
    node.type = kind
    return node
