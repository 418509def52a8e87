"""Pencils and state-space systems. All is exact but `split_pencil`, which needs no sympy."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.algebra.pencils._matrix_fractions import (
        controllability_indices,
        left_mfd_from_state_space,
        observability_indices,
        right_mfd_from_state_space,
    )
    from polydiag.algebra.pencils._split_pencil import split_pencil
    from polydiag.algebra.pencils._weierstrass import (
        Subsystems,
        Weierstrass,
        subsystems,
        weierstrass,
    )

__all__, __getattr__, __dir__ = on_first_use(__name__)
