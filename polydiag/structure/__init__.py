"""Structural analysis: what can be diagnosed, judging only by which variables each equation holds."""

from polydiag.structure._mso import iter_mso_sets, mso_sets
from polydiag.structure._sets import EquationSets

__all__ = ["EquationSets", "iter_mso_sets", "mso_sets"]
