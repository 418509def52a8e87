"""Filters for a linear model with parameters that are columns of the log."""

from polydiag.methods.scheduled._design import design_scheduled
from polydiag.methods.scheduled._misfit import misfits
