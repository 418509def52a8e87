"""Model-based fault diagnosis: model, analyze, design, then run or export the diagnoser.

Names load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polydiag import algebra as algebra
    from polydiag import methods as methods
    from polydiag import structure as structure
    from polydiag._support.errors import PolydiagError as PolydiagError
    from polydiag._support.errors import PolydiagWarning as PolydiagWarning
    from polydiag.algebra import PolyMatrix as PolyMatrix
    from polydiag.codegen._export import export as export
    from polydiag.diagnosis._diagnoser import Diagnoser as Diagnoser
    from polydiag.diagnosis._monitor import Monitor as Monitor
    from polydiag.diagnosis._result import Result as Result
    from polydiag.diagnosis._rules import Cusum as Cusum
    from polydiag.diagnosis._rules import Persistence as Persistence
    from polydiag.evaluation._batch import run_logs as run_logs
    from polydiag.evaluation._compare import compare as compare
    from polydiag.files._logs import read_log as read_log
    from polydiag.files._logs import read_log_chunks as read_log_chunks
    from polydiag.files._logs import write_log as write_log
    from polydiag.files._model_file import example_path as example_path
    from polydiag.files._model_file import load_model as load_model
    from polydiag.files._saved import load_diagnoser as load_diagnoser
    from polydiag.files._saved import save as save
    from polydiag.methods._choose import analyze as analyze
    from polydiag.methods._choose import design as design
    from polydiag.methods.linear import achievable_signatures as achievable_signatures
    from polydiag.methods.linear import parity_basis as parity_basis
    from polydiag.methods.stochastic import fit as fit
    from polydiag.models._equation import EquationModel as EquationModel
    from polydiag.models._linear import LinearModel as LinearModel
    from polydiag.models._scenario import Fault as Fault
    from polydiag.models._simulate import simulate as simulate
    from polydiag.models._uncertain import UncertainModel as UncertainModel
    from polydiag.report._page import write_report as write_report
    from polydiag.report._plot import plot as plot
    from polydiag.structure import mso_sets as mso_sets

__version__ = "0.1.0"

_HOMES = {
    "PolydiagError": "_support.errors",
    "PolydiagWarning": "_support.errors",
    "PolyMatrix": "algebra",
    "LinearModel": "models._linear",
    "EquationModel": "models._equation",
    "UncertainModel": "models._uncertain",
    "Fault": "models._scenario",
    "simulate": "models._simulate",
    "mso_sets": "structure",
    "Diagnoser": "diagnosis._diagnoser",
    "Monitor": "diagnosis._monitor",
    "Result": "diagnosis._result",
    "Cusum": "diagnosis._rules",
    "Persistence": "diagnosis._rules",
    "analyze": "methods._choose",
    "design": "methods._choose",
    "fit": "methods.stochastic",
    "parity_basis": "methods.linear",
    "achievable_signatures": "methods.linear",
    "export": "codegen._export",
    "load_model": "files._model_file",
    "example_path": "files._model_file",
    "read_log": "files._logs",
    "read_log_chunks": "files._logs",
    "write_log": "files._logs",
    "save": "files._saved",
    "load_diagnoser": "files._saved",
    "compare": "evaluation._compare",
    "run_logs": "evaluation._batch",
    "plot": "report._plot",
    "write_report": "report._page",
}
_PACKAGES = ("algebra", "structure", "methods")

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f"polydiag.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'polydiag' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"polydiag.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*__all__, *_PACKAGES})
