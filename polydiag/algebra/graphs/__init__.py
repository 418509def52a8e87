"""Bipartite graphs."""

from polydiag.algebra.graphs._matchings import (
    Rows,
    augment,
    dependents,
    maximum_matching,
    overdetermined,
    underdetermined,
    users_of,
)
