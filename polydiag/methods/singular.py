"""Parity equations of singular (descriptor) systems, after Maquin, Gaddouna and Ragot (1993)."""

from polydiag.methods.singular_parity import (
    HorizonEquations,
    ParityEquations,
    horizon_parity,
    pencil_parity,
    restructure,
    sensor_parity,
)

__all__ = [
    "HorizonEquations",
    "ParityEquations",
    "horizon_parity",
    "pencil_parity",
    "restructure",
    "sensor_parity",
]
