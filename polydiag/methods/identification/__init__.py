"""A linear model from a fault-free log."""

from polydiag.methods.identification._identify import identify
