"""Parity equations of singular (descriptor) systems, after Maquin, Gaddouna and Ragot (1993)."""

from polydiag.methods.singular_parity._design import design_singular
from polydiag.methods.singular_parity._equations import ParityEquations
from polydiag.methods.singular_parity._horizon import HorizonEquations, horizon_parity
from polydiag.methods.singular_parity._pencil import pencil_parity
from polydiag.methods.singular_parity._restructure import restructure, sensor_parity
