"""A sparse matrix with named rows and columns, on a figure that grows to keep them legible."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from polydiag.report.plots._figures import QUIET, label, new_figure

_CELL_INCHES = (0.135, 0.32)  # the least, which fits a name in 7 points, and the most
_MOST_NAMES = 200  # along a side; past this, names are thinned and cells shrink


class Grid:
    """Cell (row, column) is centered on x = column, y = row."""

    def __init__(self, rows: Sequence[str], columns: Sequence[str], title: str) -> None:
        longest = max(len(rows), len(columns), 1)
        every = math.ceil(longest / _MOST_NAMES)
        self.cell = float(np.clip(8 / longest, *_CELL_INCHES)) / every
        self.font = min(9.0, 52 * self.cell * every)
        row_names = [label(name) for name in rows[::every]]
        column_names = [label(name) for name in columns[::every]]
        left, below = (
            max(map(len, names), default=0) * self.font / 110 for names in (row_names, column_names)
        )
        width, height = len(columns) * self.cell + left + 0.8, len(rows) * self.cell + below + 1.3
        self.figure = new_figure(max(width, 5.5), max(height, 2.0))
        self.axes = axes = self.figure.add_subplot()
        axes.set_title(title, size=11)
        axes.set_xticks(range(0, len(columns), every), column_names, size=self.font, rotation=90)
        axes.set_yticks(range(0, len(rows), every), row_names, size=self.font)
        axes.set(xlim=(-0.5, max(len(columns), 1) - 0.5), ylim=(max(len(rows), 1) - 0.5, -0.5))
        axes.grid(color=QUIET, linewidth=0.5)
        axes.set_axisbelow(True)
        axes.tick_params(length=0)
        if not (rows and columns):
            axes.text(0.5, 0.5, "none", ha="center", transform=axes.transAxes)
            axes.set_axis_off()

    def mark(self, cells: Any, color: str, marker: str = "s", meaning: str | None = None) -> None:
        """Put a mark in each (row, column). Those with a `meaning` go into the legend."""
        if len(cells):
            rows, columns = np.transpose(cells)
            area = max(1.0, (72 * 0.65 * self.cell) ** 2)
            self.axes.scatter(
                columns, rows, area, color, marker=marker, lw=0, zorder=3, label=meaning
            )

    def legend(self) -> None:
        handles, meanings = self.axes.get_legend_handles_labels()
        shown = dict(zip(meanings, handles, strict=True))
        if shown:
            columns = max(2, int(self.figure.get_figwidth() / 1.7))
            self.figure.legend(
                shown.values(), shown, loc="outside lower center", ncols=columns, frameon=False,
                fontsize=9, markerscale=_CELL_INCHES[0] / self.cell,
            )  # fmt: skip
