"""`plot`: the picture that suits a result, a diagnoser, an analysis or a comparison."""

from importlib import import_module
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from polydiag._support.atomic import PathLike
from polydiag._support.errors import PolydiagError
from polydiag._support.options import require_options
from polydiag.report.plots._figures import save_figure

# The start of the subject's module name, and the module that draws it.
_PLOTTERS = {
    "diagnosis._result": "_result",
    "diagnosis._diagnoser": "_signature",
    "commissioning.fitting": "_fit",
    "methods.linear": "_signature",
    "methods.sequential": "_sequential",
    "methods.parity_space": "_stochastic",
    "methods.pca": "_stochastic",
    "methods.set_membership": "_uncertain",
    "models.equations": "_structure",
    "structure": "_structure",
    "evaluation": "_comparison",
}


def plot(subject: Any, path: PathLike | None = None, **options: Any) -> Figure:
    """Draw a result, fit, diagnoser, analysis, comparison or equation model; return the figure.

    With `path` the picture is also written there. Many subjects have several pictures, chosen by
    the option ``kind``.
    """
    home = type(subject).__module__.removeprefix("polydiag.")
    if isinstance(subject, pd.DataFrame) and "campaign" in subject.attrs:
        home = "evaluation"
    module = next((module for start, module in _PLOTTERS.items() if home.startswith(start)), None)
    if module is None:
        raise PolydiagError(
            f"There is no picture of a {type(subject).__name__}. Give a result, a fit, a "
            "diagnoser, an analysis, a comparison or an equation model."
        )
    draw = import_module(f"polydiag.report.plots.{module}").plot
    require_options(draw, options, f"plotting a {type(subject).__name__}")
    figure = draw(subject, **options)
    if path is not None:
        save_figure(figure, path)
    return figure
