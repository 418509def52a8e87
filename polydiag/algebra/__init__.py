"""Polynomial matrices, normal forms, minimal bases, matrix fractions, pencils and zonotopes.

Names load on first use, so that the floating-point parts do not bring in sympy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polydiag.algebra._divisors import (
        CommonDivisor,
        are_left_coprime,
        are_right_coprime,
        is_irreducible,
        is_minimal_basis,
        is_row_reduced,
        is_unimodular,
        left_gcd,
        right_gcd,
    )
    from polydiag.algebra._forms import (
        NormalForm,
        hermite_form,
        popov_form,
        reduced_form,
        smith_form,
    )
    from polydiag.algebra._fractions import (
        MatrixFraction,
        decoupling_basis,
        left_mfd,
        rational_null_basis,
        right_mfd,
    )
    from polydiag.algebra._generic import GenericBasis, generic_null_basis
    from polydiag.algebra._multivariate import MultivariateMatrix
    from polydiag.algebra._null_basis import left_null_basis, right_null_basis
    from polydiag.algebra._pencil import Weierstrass, weierstrass
    from polydiag.algebra._polymatrix import PolyMatrix
    from polydiag.algebra._split_pencil import split_pencil
    from polydiag.algebra._state_space import (
        controllability_indices,
        left_mfd_from_state_space,
        observability_indices,
        right_mfd_from_state_space,
    )
    from polydiag.algebra._zonotope import Zonotope

_MODULES = {
    "_polymatrix": ["PolyMatrix"],
    "_forms": ["NormalForm", "hermite_form", "popov_form", "reduced_form", "smith_form"],
    "_divisors": [
        "CommonDivisor",
        "are_left_coprime",
        "are_right_coprime",
        "is_irreducible",
        "is_minimal_basis",
        "is_row_reduced",
        "is_unimodular",
        "left_gcd",
        "right_gcd",
    ],
    "_null_basis": ["left_null_basis", "right_null_basis"],
    "_generic": ["GenericBasis", "generic_null_basis"],
    "_fractions": [
        "MatrixFraction",
        "decoupling_basis",
        "left_mfd",
        "rational_null_basis",
        "right_mfd",
    ],
    "_state_space": [
        "controllability_indices",
        "left_mfd_from_state_space",
        "observability_indices",
        "right_mfd_from_state_space",
    ],
    "_pencil": ["Weierstrass", "weierstrass"],
    "_split_pencil": ["split_pencil"],
    "_zonotope": ["Zonotope"],
    "_multivariate": ["MultivariateMatrix"],
}

__all__ = [
    "CommonDivisor",
    "GenericBasis",
    "MatrixFraction",
    "MultivariateMatrix",
    "NormalForm",
    "PolyMatrix",
    "Weierstrass",
    "Zonotope",
    "are_left_coprime",
    "are_right_coprime",
    "controllability_indices",
    "decoupling_basis",
    "generic_null_basis",
    "hermite_form",
    "is_irreducible",
    "is_minimal_basis",
    "is_row_reduced",
    "is_unimodular",
    "left_gcd",
    "left_mfd",
    "left_mfd_from_state_space",
    "left_null_basis",
    "observability_indices",
    "popov_form",
    "rational_null_basis",
    "reduced_form",
    "right_gcd",
    "right_mfd",
    "right_mfd_from_state_space",
    "right_null_basis",
    "smith_form",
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
