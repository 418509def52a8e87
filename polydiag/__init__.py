"""Model-based fault diagnosis: model, analyze, design, then run or export the diagnoser."""

from typing import TYPE_CHECKING

from polydiag._support.lazy import on_first_use

if TYPE_CHECKING:
    from polydiag._support.errors import PolydiagError, PolydiagWarning
    from polydiag.algebra import PolyMatrix
    from polydiag.codegen import export
    from polydiag.commissioning.fitting import FittedModel, fit_model
    from polydiag.diagnosis import Diagnoser, Monitor, Result
    from polydiag.diagnosis.decision import Cusum, Persistence
    from polydiag.evaluation import compare
    from polydiag.files.diagnosers import load_diagnoser, save
    from polydiag.files.logs import read_log, read_log_chunks, write_log
    from polydiag.files.models import example_path, load_model, save_model
    from polydiag.methods import analyze, design, estimator
    from polydiag.methods.identification import identify
    from polydiag.methods.linear import achievable_signatures, parity_basis
    from polydiag.methods.stochastic import fit
    from polydiag.models import EquationModel, LinearModel, UncertainModel
    from polydiag.report import explain, plot, write_report
    from polydiag.service.batch import run_logs
    from polydiag.simulation import Fault, linearize, simulate
    from polydiag.structure import mso_sets

__version__ = "0.1.0"
__all__, __getattr__, __dir__ = on_first_use(__name__)
