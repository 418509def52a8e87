"""A model given by equations, near a steady state."""

from polydiag.simulation.linearization._linearize import linearize
