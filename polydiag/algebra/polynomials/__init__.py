"""Polynomial matrices in one variable: normal forms, divisors, null bases and fractions."""

from polydiag.algebra.polynomials._divisors import (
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
from polydiag.algebra.polynomials._extension import extension, steered_popov
from polydiag.algebra.polynomials._fields import RATIONALS, Constant, Field
from polydiag.algebra.polynomials._forms import (
    NormalForm,
    hermite_form,
    popov_form,
    reduced_form,
    smith_form,
)
from polydiag.algebra.polynomials._fractions import (
    MatrixFraction,
    decoupling_basis,
    left_mfd,
    rational_null_basis,
    right_mfd,
)
from polydiag.algebra.polynomials._generic_basis import GenericBasis, generic_null_basis
from polydiag.algebra.polynomials._null_basis import left_null_basis, right_null_basis
from polydiag.algebra.polynomials._polymatrix import PolyMatrix, Variable, from_constants, from_rows
from polydiag.algebra.polynomials._reading import read_constants
