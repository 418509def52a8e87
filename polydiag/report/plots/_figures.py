"""What all plots share: figures that need no screen, safe labels, and matrices with names."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from polydiag._support.atomic import PathLike, replacing
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.text import printable

INK, ALARM, QUIET = "#1f4e79", "#c0392b", "#e4e7eb"
_LONGEST_LABEL = 40


class _NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, which would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def picture_of(subject: Any, kind: str | None, pictures: Mapping[type, dict[str, Any]]) -> Figure:
    """`pictures` has a function for each class and kind. A class's first kind is its default."""
    kinds = pictures.get(type(subject))
    if kinds is None:
        raise PolydiagError(f"There is no picture of a {type(subject).__name__}. Print it instead.")
    kind = next(iter(kinds)) if kind is None else kind
    require_known([kind], kinds, "kind of picture")
    return kinds[kind](subject)


def new_figure(width: float, height: float) -> Figure:
    """A figure of this size in inches, laid out automatically."""
    return _NotebookFigure(figsize=(width, height), dpi=110, layout="constrained")


def label(name: object) -> str:
    """A user's name as matplotlib will show it unchanged: no mathtext, not hidden from legends."""
    text = printable(name)
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return ("\N{ZERO WIDTH SPACE}" if text.startswith("_") else "") + text.replace("$", r"\$")


def name_cells(axes: Axes, rows: Sequence[object], columns: Sequence[object]) -> None:
    """Label a matrix drawn by `imshow`, and rule lines between its cells."""
    size = float(np.clip(320 / max(len(rows), len(columns), 1), 5, 9))
    crowded = sum(len(str(name)) + 1 for name in columns) > 30
    axes.set_xticks(range(len(columns)), map(label, columns), size=size, rotation=90 * crowded)
    axes.set_yticks(range(len(rows)), map(label, rows), size=size)
    axes.hlines(np.arange(len(rows)) - 0.5, -0.5, len(columns) - 0.5, color="white", linewidth=1)
    axes.vlines(np.arange(len(columns)) - 0.5, -0.5, len(rows) - 0.5, color="white", linewidth=1)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def draw_flags(
    axes: Axes, flags: Any, rows: Sequence[object], columns: Sequence[object], title: str = ""
) -> None:
    """A 0/1 matrix with its rows and columns named."""
    axes.set_title(title, size=10)
    if not (len(rows) and len(columns)):
        axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    axes.imshow(np.asarray(flags, dtype=float), cmap=ListedColormap([QUIET, INK]), vmin=0, vmax=1)
    name_cells(axes, rows, columns)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a picture atomically, in the format that its suffix names."""
    suffix = Path(path).suffix.lower().lstrip(".")
    require_known([suffix], ["png", "svg", "pdf", "jpg", "jpeg"], f"picture format for {path}:")
    with replacing(path) as scratch:
        figure.savefig(scratch, format=suffix)
