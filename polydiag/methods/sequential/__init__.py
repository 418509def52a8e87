"""Sequential residual generators, chosen and weighted by Kullback-Leibler divergence.

`polydiag.design` does all of this for an `EquationModel`. The names here are its parts.
"""

from polydiag.methods.sequential._by_hand import diagnoser_from
from polydiag.methods.sequential._design import design_sequential
from polydiag.methods.sequential._divergence import divergence
from polydiag.methods.sequential._search import Candidates, candidates
from polydiag.methods.sequential._selection import Selection, select_residuals
from polydiag.methods.sequential._weights import Weighting, optimal_weights
from polydiag.methods.sequential.generators import Candidate, Dropped

__all__ = [
    "Candidate",
    "Candidates",
    "Dropped",
    "Selection",
    "Weighting",
    "candidates",
    "diagnoser_from",
    "divergence",
    "optimal_weights",
    "select_residuals",
]
