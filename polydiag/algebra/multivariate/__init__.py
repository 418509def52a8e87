"""Matrices of polynomials in several variables."""

from polydiag.algebra.multivariate._limits import TooLargeError, Work, require_few
from polydiag.algebra.multivariate._matrix import (
    MultivariateMatrix,
    beside,
    diagonal,
    ring,
    stacked,
)
from polydiag.algebra.multivariate._null_rows import null_rows
from polydiag.algebra.multivariate._rank import RankVerdict, rank_in_box, spread
from polydiag.algebra.multivariate._terms import Terms
