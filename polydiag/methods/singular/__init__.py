"""Parity equations of singular (descriptor) systems, after Maquin, Gaddouna and Ragot (1993)."""

from polydiag.methods.singular._equations import ParityEquations
from polydiag.methods.singular._horizon import HorizonEquations, horizon_parity
from polydiag.methods.singular._pencil import pencil_parity
from polydiag.methods.singular._restructure import restructure, sensor_parity

__all__ = [
    "HorizonEquations",
    "ParityEquations",
    "horizon_parity",
    "pencil_parity",
    "restructure",
    "sensor_parity",
]
