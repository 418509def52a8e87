"""Parity relations of linear models: minimal polynomial bases, verdicts and signatures."""

from polydiag.methods.linear.relations import (
    LinearAnalysis,
    ObservableForm,
    ParityBasis,
    achievable_signatures,
    analyze,
    parity_basis,
)

__all__ = [
    "LinearAnalysis",
    "ObservableForm",
    "ParityBasis",
    "achievable_signatures",
    "analyze",
    "parity_basis",
]
