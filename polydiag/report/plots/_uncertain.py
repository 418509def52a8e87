"""The set that uncertain parity relations can reach, and the isolability of an analysis."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon, Rectangle

from polydiag._support.errors import PolydiagError
from polydiag.algebra.zonotopes import Zonotope
from polydiag.methods.set_membership import ResidualSet
from polydiag.report.plots import _signature
from polydiag.report.plots._figures import ALARM, INK, label, new_figure


def plot(subject: Any, *, relations: Sequence[int] | None = None) -> Figure:
    """`relations` numbers, from 1, the two relations onto which a larger set is projected."""
    if not isinstance(subject, ResidualSet):
        return _signature.plot(subject)
    size = len(subject.zonotopes[0].centre)
    chosen = list(range(1, min(size, 2) + 1) if relations is None else np.ravel(relations))
    if len(chosen) != min(size, 2) or not set(chosen) <= set(range(1, size + 1)):
        raise PolydiagError(f"relations must give {min(size, 2)} number(s) from 1 to {size}.")
    figure = new_figure(5.6, 4.6 if size > 1 else 2.6)
    axes = figure.subplots()
    colour = ALARM if subject.distance > 0 else "black"
    if size > 1:
        _draw_plane(axes, subject.zonotopes, [int(number) - 1 for number in chosen])
        axes.plot(0, 0, "+", color=colour, markersize=12, markeredgewidth=2, label="zero")
        axes.set_ylabel(f"relation {chosen[1]}")
    else:
        low, high = np.hstack([zonotope.box() for zonotope in subject.zonotopes])
        axes.barh(range(len(low)), high - low, left=low, color=INK, alpha=0.4, label="possible")
        axes.axvline(0, color=colour, label="zero")
        axes.set(yticks=[], ylabel="pieces of the box")
        axes.use_sticky_edges = False
    axes.set_xlabel(f"relation {chosen[0]}")
    shadow = f" (a projection from {size} dimensions)" if size > 2 else ""
    title = f"Test '{label(subject.test)}' at sample {subject.sample}: {subject.distance:+.3g}"
    axes.set_title(title + shadow, size=10)
    axes.locator_params(nbins=6)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _draw_plane(axes: Axes, zonotopes: Sequence[Zonotope], rows: list[int]) -> None:
    for number, whole in enumerate(zonotopes):
        flat = Zonotope(whole.generators[rows], whole.centre[rows])
        name = None if number else "values that the model allows"
        axes.add_patch(Polygon(flat.vertices(), fc=(INK, 0.25), ec=INK, label=name))
        if len(zonotopes) == 1:
            low, high = flat.box()
            box = Rectangle((low[0], low[1]), *(high - low), fill=False, ec="grey", ls=":")
            axes.add_patch(box).set_label("box pre-test")
