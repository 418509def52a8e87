"""Parity relations and verdicts of a linear model, exact or in floating point."""

from polydiag.methods.linear.relations._analysis import LinearAnalysis, analyze
from polydiag.methods.linear.relations._arithmetic import choose_arithmetic, require_linear
from polydiag.methods.linear.relations._basis import ParityBasis
from polydiag.methods.linear.relations._delayed import stand_in
from polydiag.methods.linear.relations._observable_form import (
    ObservableForm,
    every_mode_form,
    observable_form,
)
from polydiag.methods.linear.relations._parity_basis import parity_basis
from polydiag.methods.linear.relations._readings import SUSPECTED_ERROR, float_plant, verdicts_of
from polydiag.methods.linear.relations._signatures import achievable_signatures
from polydiag.methods.linear.relations._strong import read_frequencies, strongly_seen
from polydiag.methods.linear.relations._verdicts import Verdicts
from polydiag.methods.linear.relations._writing import Writer
