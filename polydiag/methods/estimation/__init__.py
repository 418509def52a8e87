"""Filters whose residuals are the faults themselves."""

from polydiag.methods.estimation._design import design_estimator
