"""Pictures of sequential generators, and of their selection and weighting."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from polydiag.methods.sequential import Candidates, Selection, Weighting
from polydiag.report.plots._figures import (
    ALARM,
    INK,
    draw_flags,
    label,
    name_cells,
    new_figure,
    picture_of,
)

_MOST_ROWS = 80
_GREY = "#9aa5b1"


def plot(subject: Any, *, kind: str | None = None) -> Figure:
    """A selection's ``"gain"`` from weighting, its ``"divergences"`` or its ``"signature"``.

    A weighting is drawn as its weights, and candidates as the faults that each set may react to.
    """
    pictures: dict[type, dict[str, Any]] = {
        Selection: {"gain": _gain, "divergences": _divergences, "signature": _signature},
        Weighting: {"weights": _weights},
        Candidates: {"signature": _sets},
    }
    return picture_of(subject, kind, pictures)


def _sized(rows: int, width: float) -> tuple[Figure, Axes]:
    figure = new_figure(width, 1.6 + min(0.28 * rows, 10))
    return figure, figure.subplots()


def _gain(selection: Selection) -> Figure:
    rows = selection.choices[selection.choices["isolated_from"].isna()]
    figure, axes = _sized(2 * len(rows), 7)
    places = np.arange(len(rows))
    axes.barh(places - 0.2, rows["single_held_out"], 0.4, color=_GREY, label="best single")
    axes.barh(places + 0.2, rows["held_out"], 0.4, color=INK, label="weighted")
    pairs = zip(rows["fault"], rows["best_single"], strict=True)
    axes.set_yticks(places, [f"{label(fault)} ({label(best)})" for fault, best in pairs])
    axes.set(xscale="log", xlabel="Kullback-Leibler divergence on held-out rows")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _divergences(selection: Selection) -> Figure:
    table = selection.divergences
    table = table[table.rank(ascending=False).min(axis=1).rank(method="first") <= _MOST_ROWS]
    figure, axes = _sized(len(table) * 2 // 3, 3 + 0.45 * table.shape[1])
    top = max(table.to_numpy().max(), 1e-9)
    values = table.to_numpy().clip(1e-4 * top)
    image = axes.imshow(values, cmap="Blues", norm=LogNorm(1e-4 * top, top), aspect="auto")
    name_cells(axes, list(table.index), list(table.columns))
    for fault, residual in selection.best.items():
        if residual in table.index:
            axes.plot(table.columns.get_loc(fault), table.index.get_loc(residual), "o", color=ALARM)
    figure.colorbar(image, label="Kullback-Leibler divergence")
    axes.set_title("Dots mark the best that the signature allows", size=10)
    return figure


def _signature(selection: Selection) -> Figure:
    table = selection.signature
    figure, axes = _sized(len(table), 3.5 + 0.3 * table.shape[1])
    draw_flags(axes, table, list(table.index), list(table.columns), "Selected tests")
    return figure


def _weights(weighting: Weighting) -> Figure:
    weights = weighting.weights
    weights = weights[weights.abs().rank(method="first", ascending=False) <= _MOST_ROWS]
    figure, axes = _sized(len(weights), 6)
    axes.barh(range(len(weights)), weights, color=INK)
    axes.set_yticks(range(len(weights)), [label(name) for name in weights.index])
    axes.invert_yaxis()
    axes.set_xlabel("weight")
    axes.set_title(
        f"Divergence {weighting.divergence:.4g}, against {weighting.single_divergence:.4g} for "
        f"{label(weighting.best_single)} alone",
        size=10,
    )
    return figure


def _sets(found: Candidates) -> Figure:
    faults_of = dict(list({item.equations: item.faults for item in found}.items())[:_MOST_ROWS])
    faults = found[0]._source.model.faults if found else ()
    figure, axes = _sized(len(faults_of), 4.5 + 0.3 * len(faults))
    flags = [[fault in own for fault in faults] for own in faults_of.values()]
    rows = [" ".join(names) for names in faults_of]
    draw_flags(axes, flags, rows, faults, "Sets with a generator")
    return figure
