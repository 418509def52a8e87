"""One sequential generator: its equations in order, as statements that run once a sample."""

from polydiag.methods.sequential.generators._candidates import (
    CAUSALITIES,
    RESIDUAL,
    Candidate,
    Dropped,
    Equations,
    make_candidate,
)
from polydiag.methods.sequential.generators._probe import UNDEFINED, Probe, discretized, modes
from polydiag.methods.sequential.generators._realization import Realization, Settings
