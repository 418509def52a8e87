"""Parity relations of linear models: minimal polynomial bases, verdicts and signatures."""

from polydiag.methods.linear._analysis import LinearAnalysis, analyze
from polydiag.methods.linear._basis import ParityBasis
from polydiag.methods.linear._observable import ObservableForm
from polydiag.methods.linear._parity_basis import parity_basis
from polydiag.methods.linear._signatures import achievable_signatures

__all__ = [
    "LinearAnalysis",
    "ObservableForm",
    "ParityBasis",
    "achievable_signatures",
    "analyze",
    "parity_basis",
]
