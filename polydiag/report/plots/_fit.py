"""A fitted model's predictions beside the measurements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polydiag._support.errors import PolydiagError, require_known
from polydiag.report.plots._figures import ALARM, label, new_figure
from polydiag.report.plots._series import add_legend, draw_curve, draw_pair, name_panel

_MOST_OUTPUTS = 6


def plot(fitted: Any, *, signals: Sequence[str] | None = None) -> Figure:
    """Each of `signals` over its error; by default the six outputs that fit worst."""
    measured, outputs, model = fitted.measured, fitted.outputs, fitted.model
    if measured.empty:
        raise PolydiagError(f"There is no fit of {model.name!r} to draw. {' '.join(fitted.notes)}")
    require_known(signals or (), measured.columns, "output")
    worst = (outputs["error"] / outputs["noise"]).nlargest(_MOST_OUTPUTS).index
    shown = list(signals or outputs.index.intersection(worst, sort=False))
    figure = new_figure(9, 1 + 1.7 * len(shown))
    panels = figure.subplots(2 * len(shown), sharex=True, height_ratios=[2, 1] * len(shown))
    steps = np.diff(measured.index.get_level_values("time"), prepend=0.0)
    time = np.where(steps < 0, steps.max(), steps).cumsum()
    for name, upper, lower in zip(shown, panels[::2], panels[1::2], strict=True):
        values, predicted = measured[name].to_numpy(), fitted.predicted[name].to_numpy()
        draw_pair(upper, time, values, predicted, "predicted")
        name_panel(upper, name, model.units.get(name), model.descriptions.get(name))
        draw_curve(lower, time, values - predicted, color="0.4")
        name_panel(lower, "error")
        for side in (-3, 3):
            lower.axhline(side * outputs.at[name, "noise"], color=ALARM, linestyle="--", lw=0.8)
    for axes in panels:
        for start in time[steps < 0]:
            axes.axvline(start, color="0.75", linewidth=0.8)
    add_legend(panels[0])
    several = ", the logs one after another" * bool((steps < 0).any())
    panels[-1].set_xlabel(f"time (s){several}", size=9)
    panels[-1].set_xlim(time[0], time[-1])
    figure.align_ylabels()
    part = f", {len(shown)} of {len(outputs)} outputs" if len(shown) < len(outputs) else ""
    which = "fitted model" if fitted.accepted else "model as given"
    figure.suptitle(
        f"{label(model.name)}: the {which}{part} (dashed: three times the noise)", size=11
    )
    return figure
