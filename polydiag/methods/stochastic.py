"""The stochastic parity space and PCA, after Hagenblad, Gustafsson and Klein."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.methods.learning import fit
    from polydiag.methods.parity_space import ParityAnalysis, analyze_parity_space
    from polydiag.methods.pca import (
        Contributions,
        ResidualClouds,
        contributions,
        residual_clouds,
    )

__all__, __getattr__, __dir__ = on_first_use(__name__)
