"""Filters of least order from a minimal polynomial basis, after Frisk and Nyberg."""

from polydiag.methods.minimal_basis._design import design_minimal
from polydiag.methods.minimal_basis._options import read_poles, read_signatures
