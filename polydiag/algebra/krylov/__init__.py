"""Krylov spaces of constant matrices, over the rationals or modulo a prime."""

from polydiag.algebra.krylov._elimination import (
    Constrained,
    Driven,
    controllable_part,
    eliminate,
    tightened,
    without_descriptor,
)
from polydiag.algebra.krylov._fields import (
    beside,
    build,
    columns_of,
    independent_columns,
    is_zero,
    large_prime,
    left_kernel,
    modular,
    random_residue,
    selection,
    stacked,
)
from polydiag.algebra.krylov._null_basis import null_rows, observability_indices
