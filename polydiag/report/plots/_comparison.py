"""Pictures of a comparison: rates with intervals, ROC curves, model error and confusion."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import UNKNOWN
from polydiag.report.plots._figures import ALARM, label, name_cells, new_figure

_LINE_STYLES = ("-", "--", "-.", ":")


def plot(comparison: pd.DataFrame, *, kind: str = "summary") -> Figure:
    """`kind` is "summary", "rates", "roc", "sensitivity" or "confusion"."""
    panels = {"rates": _draw_rates, "roc": _draw_roc, "sensitivity": _draw_sensitivity}
    require_known([kind], ["summary", *panels, "confusion"], "kind of picture")
    campaign = comparison.attrs["campaign"]
    rows = comparison[comparison.index.isin(campaign["roc"])]
    if rows.empty:
        raise PolydiagError("No method in this comparison applies, so there is nothing to draw.")
    if kind == "confusion":
        matrices = {method: campaign["confusion"][method] for method in rows.index}
        return confusion_figure(matrices, campaign["faults"])
    chosen = list(panels.values()) if kind == "summary" else [panels[kind]]
    figure = new_figure(1.5 + 3.9 * len(chosen), 4.4)
    for axes, draw in zip(figure.subplots(1, len(chosen), squeeze=False)[0], chosen, strict=True):
        draw(axes, rows, campaign)
        axes.spines[["top", "right"]].set_visible(False)
    if kind != "rates":
        handles = figure.axes[-1].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=2 * len(chosen), frameon=False)
    rate = 100 * campaign["false_alarm"]
    figure.suptitle(f"{label(campaign['model'])}: methods at {rate:g}% false alarms")
    return figure


def _draw_rates(axes: Axes, rows: pd.DataFrame, campaign: dict[str, Any]) -> None:
    for shift, name, color in ((-0.2, "detection_rate", "0.3"), (0.2, "isolation_accuracy", "0.7")):
        reach = [rows[name] - rows[f"{name}_low"], rows[f"{name}_high"] - rows[name]]
        places = np.arange(len(rows)) + shift
        axes.barh(places, rows[name], 0.38, xerr=reach, color=color, ecolor=ALARM)
    axes.set_yticks(range(len(rows)), rows.index)
    axes.set(xlim=(0, 1), xlabel="detection (dark), isolation (light)")
    axes.invert_yaxis()


def _line(axes: Axes, index: int, method: str, x: Any, y: Any, marker: str = "") -> None:
    style = _LINE_STYLES[index % len(_LINE_STYLES)]
    axes.plot(x, y, color=f"C{index}", linestyle=style, marker=marker, label=method)


def _draw_roc(axes: Axes, rows: pd.DataFrame, campaign: dict[str, Any]) -> None:
    for index, method in enumerate(rows.index):
        curve = campaign["roc"][method]
        if len(curve) == 2:
            _line(axes, index, method, curve["false_alarms"], curve["detection_rate"])
    axes.axvline(campaign["false_alarm"], color="0.6", linewidth=0.8)
    axes.set_xscale("symlog", linthresh=1e-4, linscale=0.3)
    axes.set(xlim=(0, 1), ylim=(0, 1.02), xlabel="false-alarm rate", ylabel="detection rate")


def _draw_sensitivity(axes: Axes, rows: pd.DataFrame, campaign: dict[str, Any]) -> None:
    errors = campaign["model_errors"]
    for index, (method, row) in enumerate(rows.iterrows()):
        rates = [row.false_alarms, *campaign["sensitivity"][method]]
        _line(axes, index, str(method), range(len(rates)), rates, marker=".")
    axes.set_xticks(range(len(errors) + 1), [f"{100 * error:g}%" for error in [0, *errors]])
    axes.set_yscale("symlog", linthresh=1e-3, linscale=0.3)
    axes.set(ylim=(0, 1.2), xlabel="error in the model", ylabel="false-alarm rate")


def confusion_figure(matrices: dict[str, Any], faults: list[str]) -> Figure:
    """For each method, the share of each true fault's samples that name each fault first."""
    if not faults:
        raise PolydiagError("The model has no faults, so there is no confusion matrix.")
    columns = min(len(matrices), 3)
    lines, side = -(-len(matrices) // columns), min(1.9 + 0.3 * len(faults), 8)
    figure = new_figure(columns * (side + 0.5), lines * side)
    for index, (method, matrix) in enumerate(matrices.items()):
        axes = figure.add_subplot(lines, columns, index + 1)
        axes.imshow(matrix, cmap="Blues", vmin=-0.05, vmax=1, aspect="auto")
        name_cells(axes, faults, [*faults, UNKNOWN, "no alarm"])
        for (row, column), share in np.ndenumerate(matrix):
            if share >= 0.005 and len(faults) <= 20:
                text, color = f"{100 * share:.0f}", "white" if share > 0.5 else "black"
                axes.text(column, row, text, ha="center", va="center", color=color, size=7)
        axes.set_title(label(method), size=10)
        axes.set(xlabel="named first (% of samples)", ylabel="true fault")
    return figure
