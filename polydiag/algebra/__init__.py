"""Polynomial matrices, normal forms, minimal bases, matrix fractions, pencils and zonotopes.

Names load on first use, so that the floating-point parts do not bring in sympy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polydiag.algebra._null_basis import left_null_basis, right_null_basis
    from polydiag.algebra._pencil import Weierstrass, weierstrass
    from polydiag.algebra._polymatrix import PolyMatrix
    from polydiag.algebra._split_pencil import split_pencil

_MODULES = {
    "_polymatrix": ["PolyMatrix"],
    "_null_basis": ["left_null_basis", "right_null_basis"],
    "_pencil": ["Weierstrass", "weierstrass"],
    "_split_pencil": ["split_pencil"],
}

__all__ = [
    "PolyMatrix",
    "Weierstrass",
    "left_null_basis",
    "right_null_basis",
    "split_pencil",
    "weierstrass",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
