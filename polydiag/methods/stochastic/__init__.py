"""The stochastic parity space and PCA, after Hagenblad, Gustafsson and Klein.

Names load on first use, so that fitting logs does not wait for what only a model needs.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "fit": "_fit",
    "analyze_parity_space": "_parity_analysis",
    "ParityAnalysis": "_parity_analysis",
    "contributions": "_explaining",
    "Contributions": "_explaining",
    "residual_clouds": "_explaining",
    "ResidualClouds": "_explaining",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
