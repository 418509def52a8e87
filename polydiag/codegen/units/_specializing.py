"""A kernel and its values as a `Unit`, in which all that the design fixes is a number."""

import ast
import inspect
import io
import textwrap
import tokenize
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np

from polydiag.codegen.units._simplifying import simplified
from polydiag.codegen.units._tree import Method, Node, Store, Unit, block, number
from polydiag.programs.kernels import Kernel, methods_of, with_sizes

_SIGNS = {
    "Add": "+", "Sub": "-", "Mult": "*", "Div": "/", "FloorDiv": "//", "Mod": "%", "USub": "neg",
    "Lt": "<", "LtE": "<=", "Gt": ">", "GtE": ">=", "Eq": "==", "NotEq": "!=",
    "Not": "not", "And": "and", "Or": "or",
}  # fmt: skip


def specialized(
    kernel: type[Kernel],
    values: Mapping[str, Any],
    name: str,
    doc: str = "",
    *,
    entry: str = "step",
    public: Collection[str] = ("signals", "results"),
    calibrated: Collection[str] = (),
) -> Unit:
    """A size that `values` lacks is read from the shape of a constant. `entry` renames `step`.

    A constant that is one number throughout becomes that number, unless it is `calibrated`.
    """
    declared, values = kernel.fields(), with_sizes(kernel, values)
    fixed, fields = {}, {}
    for key, field in declared.items():
        if field.role == "size":
            fixed[key] = number(int(values[key]), key)
            continue
        shape = tuple(
            number(int(values[n]), n) if isinstance(n, str) else number(n) for n in field.shape
        )
        if field.role in ("state", "scratch"):
            fields[key] = Store(field.role, field.kind, shape)
        elif field.role == "constant":
            array: Any = np.asarray(values[key], field.kind)
            if key in calibrated:
                fields[key] = Store("calibration", field.kind, shape, array)
            elif len(alike := np.unique(array)) > 1:
                fields[key] = Store("constant", field.kind, shape, array)
            else:
                fixed[key] = number(field.kind(alike.sum()), key)
    programs = {key: values[key] for key, field in declared.items() if field.role == "program"}
    methods, found = {}, methods_of(kernel)  # type: ignore[arg-type]
    for key, method in found.items():
        reader = _Reader(fixed, programs, _comments(getattr(kernel, key)))
        methods[entry if key == "step" and entry not in found else key] = Method(
            method.parameters,
            method.variables,
            method.returns,
            method.doc,
            reader.block(method.body),
        )
    doc = "\n".join(filter(None, [doc, inspect.getdoc(kernel)]))
    integrating = getattr(kernel, "integrating", ())
    return simplified(Unit(name, doc, fields, methods, programs, tuple(public), integrating))


@cache
def _comments(function: Any) -> dict[int, str]:
    """A function's comments, by the line of the code that each is about."""
    source = textwrap.dedent(inspect.getsource(function))
    found, waiting = {}, list[str]()
    for token in tokenize.generate_tokens(io.StringIO(source).readline):
        line = token.start[0]
        if token.type == tokenize.COMMENT and not token.string.startswith(("# type:", "# noqa")):
            text = token.string.lstrip("# ")
            if token.line.lstrip().startswith("#"):
                waiting.append(text)
            else:
                found[line] = text
        elif token.type == tokenize.NAME and waiting:
            found[line], waiting = " ".join(waiting), []
    return found


class _Reader:
    def __init__(
        self, fixed: dict[str, Node], programs: Collection[str], comments: dict[int, str]
    ) -> None:
        self.fixed, self.programs, self.comments = fixed, programs, comments

    def block(self, statements: list[Any]) -> Node:
        noted = ((self.statement(s), self.comments.get(s.lineno, "")) for s in statements)
        return block(*(node._replace(note=note) for node, note in noted))

    def statement(self, node: Any) -> Node:
        match node:
            case ast.Assign():
                return Node("set", self.terms(node.targets[0], node.value), "")
            case ast.AugAssign():
                return Node("set", self.terms(node.target, node.value), _sign(node.op))
            case ast.If():
                return Node(
                    "if", (self.term(node.test), *map(self.block, (node.body, node.orelse)))
                )
            case ast.For(
                iter=ast.Call(args=[start, stop, ast.Constant(step)]), target=ast.Name(id)
            ):
                return Node("for", (*self.terms(start, stop), self.block(node.body)), (id, step))
            case ast.Return():
                return Node("return", self.terms(*filter(None, [node.value])))
            case ast.Expr():
                return self.term(node.value)
            case ast.Pass():
                return block()
        return Node(type(node).__name__.lower())

    def terms(self, *nodes: Any) -> tuple[Node, ...]:
        return tuple(map(self.term, nodes))

    def term(self, node: Any) -> Node:
        kind = node.type
        match type(node).__name__:
            case "Constant":
                return number(node.value, getattr(node, "label", ""))
            case "Name":
                return Node("local", (), node.id, kind)
            case "Attribute":
                return self.fixed.get(node.attr) or Node("field", (), node.attr, kind)
            case "Subscript":
                name, at = node.value.attr, self.terms(*node.slice.elts)
                return self.fixed.get(name) or Node("field", at, name, kind)
            case "BinOp":
                return Node(_sign(node.op), self.terms(node.left, node.right), None, kind)
            case "UnaryOp":
                return Node(_sign(node.op), self.terms(node.operand), None, kind)
            case "Compare":
                return Node(
                    _sign(node.ops[0]), self.terms(node.left, *node.comparators), None, kind
                )
            case "BoolOp":
                return Node(_sign(node.op), self.terms(*node.values), None, kind)
            case "IfExp":
                return Node("choose", self.terms(node.test, node.body, node.orelse), None, kind)
        owner, _, name = ast.unparse(node.func).rpartition(".")
        if owner == "self" and name in self.programs:
            return Node("program", tuple(Node("array", (), a.attr) for a in node.args), name)
        op = "call" if owner == "self" else "cast" if name in ("int", "float") else "math"
        return Node(op, self.terms(*node.args), name, kind)


def _sign(operator: ast.AST) -> str:
    return _SIGNS[type(operator).__name__]
