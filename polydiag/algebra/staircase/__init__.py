"""Rounded systems and pencils, reduced by orthogonal transforms with no tolerance to guess."""

from polydiag.algebra.staircase._descriptor import without_descriptor
from polydiag.algebra.staircase._observable import observable_part
from polydiag.algebra.staircase._perturbed_copies import NONZERO, Judge, is_close, margins
from polydiag.algebra.staircase._polynomials import degrees_of, echelon_rows, evaluate_rows, leakage
from polydiag.algebra.staircase._ranks import Columns, response
from polydiag.algebra.staircase._reduction import (
    controllable_part,
    eliminate,
    reachable_part,
    tightened,
    with_signals,
)
from polydiag.algebra.staircase._scale_factors import largest
from polydiag.algebra.staircase._scaling import Copies, balanced_copies
from polydiag.algebra.staircase._split_pencil import NOT_REGULAR, require_square, split_pencil
from polydiag.algebra.staircase._steady_state import margins_at_rest
