"""Model-based fault diagnosis: model, analyze, design, then run or export the diagnoser.

Names load on first use, so that importing the package costs almost nothing.
"""

from importlib import import_module
from typing import Any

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
