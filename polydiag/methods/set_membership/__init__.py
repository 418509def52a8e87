"""Parity relations under bounded uncertainty, with guaranteed alarms, after Ploix and Adrot."""

from polydiag.methods.set_membership._analysis import UncertainAnalysis, analyze
from polydiag.methods.set_membership._design import design_set_membership
from polydiag.methods.set_membership._relations import UncertainRelations, uncertain_relations
from polydiag.methods.set_membership._residual_set import ResidualSet, residual_set
from polydiag.methods.set_membership._smallest_faults import smallest_faults
