"""Polynomial matrices, normal forms, minimal bases, matrix fractions, pencils and zonotopes."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.algebra.multivariate import MultivariateMatrix
    from polydiag.algebra.pencils import (
        Weierstrass,
        controllability_indices,
        left_mfd_from_state_space,
        observability_indices,
        right_mfd_from_state_space,
        split_pencil,
        weierstrass,
    )
    from polydiag.algebra.polynomials import (
        CommonDivisor,
        GenericBasis,
        MatrixFraction,
        NormalForm,
        PolyMatrix,
        are_left_coprime,
        are_right_coprime,
        decoupling_basis,
        generic_null_basis,
        hermite_form,
        is_irreducible,
        is_minimal_basis,
        is_row_reduced,
        is_unimodular,
        left_gcd,
        left_mfd,
        left_null_basis,
        popov_form,
        rational_null_basis,
        reduced_form,
        right_gcd,
        right_mfd,
        right_null_basis,
        smith_form,
    )
    from polydiag.algebra.zonotopes import Zonotope

__all__, __getattr__, __dir__ = on_first_use(__name__)
