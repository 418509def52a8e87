"""The stochastic parity space, after Hagenblad, Gustafsson and Klein."""

from polydiag.methods.parity_space._analysis import ParityAnalysis, analyze_parity_space
from polydiag.methods.parity_space._design import design_parity_space
from polydiag.methods.parity_space._probabilities import directions
