"""PCA of stacked windows, after Hagenblad, Gustafsson and Klein."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag.methods.pca._columns import MOST_WORDS
    from polydiag.methods.pca._design import design_pca
    from polydiag.methods.pca._explaining import (
        Contributions,
        ResidualClouds,
        contributions,
        residual_clouds,
    )
    from polydiag.methods.pca._options import probability_of, switch
    from polydiag.methods.pca._reading import Layout, Part, marked_breaks, open_parts
    from polydiag.methods.pca._split import held_out_norms, require_enough, signal_scales, whitening
    from polydiag.methods.pca._summary import look_ahead, summarize
    from polydiag.methods.pca._training import fit_pca

__all__, __getattr__, __dir__ = on_first_use(__name__)
