"""Simulation of models given as equations."""

from polydiag.simulation.equations._plant import plant_plan
from polydiag.simulation.equations._run import simulate_equations
