"""Left null spaces of rounded systems, by orthogonal transforms with no tolerance to guess."""

from polydiag.algebra.pencils import split_pencil
from polydiag.algebra.staircase._null_space import NullSpace
from polydiag.algebra.staircase._perturbed_copies import Judge
from polydiag.algebra.staircase._reduction import eliminate, with_signals
from polydiag.algebra.staircase._system import RoundedSystem
