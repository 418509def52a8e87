"""sympy expressions as text that the parser reads back."""

from collections.abc import Collection
from typing import Any

import sympy
from sympy.printing.str import StrPrinter


def as_text(expression: sympy.Basic, signals: Collection[str] = ()) -> str:
    """`signals` are the names that may stand as functions of time, as in ``x(t)``."""
    return str(_Printer(signals).doprint(expression))


class _Printer(StrPrinter):
    def __init__(self, signals: Collection[str]) -> None:
        super().__init__()
        self._signals = signals

    def _call(self, name: str, arguments: Any) -> str:
        return f"{name}({self.stringify(arguments, ', ')})"

    def _print_Function(self, node: Any) -> str:
        name = node.func.__name__
        if name in self._signals:
            return str(name)
        return self._call("abs" if isinstance(node, sympy.Abs) else name, node.args)

    def _print_MinMaxBase(self, node: Any) -> str:
        return self._call(node.func.__name__.lower(), node.args)

    def _print_Derivative(self, node: Any) -> str:
        order = len(node.variables)
        return f"{'der(' * order}{self._print(node.expr)}{')' * order}"

    def _print_Piecewise(self, node: Any) -> str:
        *branches, (last, _) = node.args
        opened = "".join(f"if({self._print(when)}, {self._print(x)}, " for x, when in branches)
        return f"{opened}{self._print(last)}{')' * len(branches)}"

    def _print_Relational(self, node: Any) -> str:
        return f"{self._print(node.lhs)} {node.rel_op} {self._print(node.rhs)}"

    def _print_And(self, node: Any) -> str:
        return f"({self.stringify(node.args, ' and ')})"

    def _print_Or(self, node: Any) -> str:
        return f"({self.stringify(node.args, ' or ')})"

    def _print_Not(self, node: Any) -> str:
        return f"(not ({self._print(node.args[0])}))"

    def _print_Exp1(self, node: Any) -> str:
        return "exp(1)"

    def _print_Float(self, node: Any) -> str:
        return repr(float(node))
