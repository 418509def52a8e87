"""Parity relations under bounded uncertainty, with alarms that are guaranteed."""

from polydiag.methods.set_membership import (
    ResidualSet,
    UncertainAnalysis,
    UncertainRelations,
    residual_set,
    smallest_faults,
    uncertain_relations,
)

__all__ = [
    "ResidualSet",
    "UncertainAnalysis",
    "UncertainRelations",
    "residual_set",
    "smallest_faults",
    "uncertain_relations",
]
