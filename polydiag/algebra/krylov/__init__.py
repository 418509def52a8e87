"""Left null spaces of exact systems by Krylov spaces, over the rationals or modulo a prime."""

from polydiag.algebra.krylov._fields import independent_columns, left_kernel
from polydiag.algebra.krylov._null_basis import observability_ranks
from polydiag.algebra.krylov._system import ExactSystem
