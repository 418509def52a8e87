"""A unit as a Python class over lists, which gives what its C gives, NaN included."""

import math
from collections.abc import Iterator
from typing import Any

from polydiag.codegen.units._spelling import Precision, c_comment
from polydiag.codegen.units._tree import Node, Store, Unit
from polydiag.programs import python_run

_ATOMS = ("number", "local", "field", "call", "math", "cast")


def python_source(unit: Unit) -> str:
    """The class ``_<Unit>``. It needs `math`, and what the module's template defines."""
    name = f"_{unit.name.title()}"
    lines = [f"class {name}:", *_comment(unit.doc, "    ")]
    for key, store in unit.fields.items():
        if store.numbers is not None:
            text = Precision().initializer(store.numbers, 4)
            lines.append(f"    {key} = {text.replace('{', '[').replace('}', ']')}")
    lines += ["", "    def __init__(self):"]
    lines += [
        f"        self.{k} = {_blank(s)}" for k, s in unit.fields.items() if s.numbers is None
    ]
    for key, program in unit.programs.items():
        bound = (f"_bound({function.name!a})" for function in program.functions)
        lines.append(f"        self.{key}_functions = [{', '.join(bound)}]")
    for key, program in unit.programs.items():
        data = Precision().initializer(program.data, 4).replace("{", "[").replace("}", "]")
        run = f"{name}_{key}_run(memory, self.{key}_data, self.{key}_functions, [inputs])"
        lines += [
            "",
            f"    {key}_data = {data}",
            "",
            f"    def {key}(self, memory, inputs, outputs):",
        ]
        lines.append(f"        outputs[:] = {run}")
    for key, method in unit.methods.items():
        lines += ["", f"    def {key}({', '.join(['self', *method.parameters])}):"]
        lines += [*_comment(method.doc, " " * 8), *_lines(method.body, " " * 8)]
    programs = (python_run(program, f"{name}_{key}") for key, program in unit.programs.items())
    return "\n\n".join([*programs, "\n".join(lines)])


def _comment(text: str, indent: str) -> list[str]:
    return [f"{indent}# {c_comment(line)}".rstrip() for line in text.splitlines()]


def _blank(store: Store) -> str:
    text, lengths = repr(store.kind()), [axis.value for axis in store.shape]
    if lengths:
        text = f"[{text}] * {lengths.pop()}"
    for length in reversed(lengths):
        text = f"[{text} for _ in range({length})]"
    return text


def _lines(block: Node, indent: str) -> Iterator[str]:
    if not block.parts:
        yield f"{indent}pass"
    for node in block.parts:
        yield from _comment(node.note, indent)
        match node:
            case Node("if", (test, then, otherwise)):
                yield f"{indent}if {_term(test)}:"
                yield from _lines(then, indent + "    ")
                if otherwise.parts:
                    yield f"{indent}else:"
                    yield from _lines(otherwise, indent + "    ")
            case Node("for", (start, stop, body), (name, step)):
                limits = [_term(start), _term(stop), *[str(step)] * (step != 1)]
                yield f"{indent}for {name} in range({', '.join(limits)}):"
                yield from _lines(body, indent + "    ")
            case Node("set", (place, _), "/"):
                yield f"{indent}{_term(place)} = {_term(Node('/', node.parts))}"
            case Node("set", (place, value), sign):
                yield f"{indent}{_term(place)} {sign}= {_term(value)}"
            case Node("break" | "continue" | "return"):
                yield indent + " ".join([node.op, *map(_term, node.parts)])
            case _:
                yield indent + _term(node)


def _operand(node: Node) -> str:
    return _term(node) if node.op in _ATOMS else f"({_term(node)})"


def _term(node: Node) -> str:
    value: Any = node.value
    match node.op:
        case "number":
            return (
                repr(value)
                if math.isfinite(value)
                else repr(value).replace("inf", "math.inf").replace("nan", "math.nan")
            )
        case "local":
            return str(value)
        case "field" | "array":
            return f"self.{value}" + "".join(f"[{_term(index)}]" for index in node.parts)
        case "neg" | "not":
            return ("-" if node.op == "neg" else "not ") + _operand(node.parts[0])
        case "choose":
            return "{1} if {0} else {2}".format(*map(_operand, node.parts))
        case "call" | "program":
            function = f"self.{value}"
        case "cast" | "math" if value in ("abs", "min", "max", "int", "float"):
            function = value
        case "math":
            function = "math.isfinite" if value == "isfinite" else f"_{value}"
        case "/" if node.parts[1].op != "number" or not node.parts[1].value:
            function = "_divide"
        case _:
            return f" {node.op} ".join(map(_operand, node.parts))
    return f"{function}({', '.join(map(_term, node.parts))})"
