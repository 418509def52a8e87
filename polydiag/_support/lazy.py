"""Offering names without importing them yet, so that no job waits for another's libraries."""

import ast
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any

PARSING = threading.Lock()  # Python 3.11's ast.parse fails if another thread enters it meanwhile


def on_first_use(package: str) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """`__all__`, `__getattr__` and `__dir__` for what a module imports under TYPE_CHECKING.

    Those imports are read from its source, so that type checkers and Python share one list.
    """
    module: Any = sys.modules[package]
    with PARSING:
        blocks = ast.parse(module.__spec__.loader.get_source(package)).body
    homes = {
        alias.name: str(line.module)
        for block in blocks
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def load(name: str) -> Any:
        if name in homes:
            setattr(module, name, getattr(import_module(homes[name]), name))
            return getattr(module, name)
        is_package = "__path__" in vars(module)
        if is_package and name.isidentifier() and name[0] != "_" and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return list(homes), load, lambda: sorted(homes)
