"""Filters from a coprime factorization of the plant."""

from polydiag.methods.observer._design import design_observer
