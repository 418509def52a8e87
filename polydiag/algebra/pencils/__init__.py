"""Pencils and state-space systems, in exact arithmetic."""

from polydiag.algebra.pencils._matrix_fractions import (
    controllability_indices,
    left_mfd_from_state_space,
    observability_indices,
    right_mfd_from_state_space,
)
from polydiag.algebra.pencils._weierstrass import (
    Weierstrass,
    decompose,
    require_exact_pencil,
    weierstrass,
)
