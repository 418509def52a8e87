"""Parity relations under bounded uncertainty, with alarms that are guaranteed."""

from polydiag.methods.uncertain._analysis import UncertainAnalysis
from polydiag.methods.uncertain._geometry import ResidualSet, residual_set
from polydiag.methods.uncertain._relations import UncertainRelations, uncertain_relations
from polydiag.methods.uncertain._sensitivity import smallest_faults

__all__ = [
    "ResidualSet",
    "UncertainAnalysis",
    "UncertainRelations",
    "residual_set",
    "smallest_faults",
    "uncertain_relations",
]
