"""Left null spaces of rounded systems, by orthogonal transforms with no tolerance to guess."""

from polydiag.algebra.staircase._null_space import NullSpace
from polydiag.algebra.staircase._system import RoundedSystem
