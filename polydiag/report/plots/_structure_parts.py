"""The incidence matrix of a model, as written or ordered by its decomposition."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from polydiag.models import EquationModel
from polydiag.report.plots._figures import ALARM, INK, label
from polydiag.report.plots._structure_grid import Grid
from polydiag.structure import Block, Decomposition

_MARKS = {
    "unknown": (INK, "s"),
    "differentiated": ("#d98200", "D"),
    "fault": (ALARM, "X"),
    "known": ("#2e7d32", "o"),
}
_SHADES = {
    "underdetermined": "#fbe0c3",
    "exactly determined": "#d5ecd4",
    "overdetermined": "#e3eefa",
    "equivalence class": "#b3cdea",
}
_BOX: dict[str, Any] = {"edgecolor": "#555555", "linewidth": 0.6, "zorder": 0.4}


def draw_incidence(model: EquationModel) -> Figure:
    groups = [model.unknowns + model.disturbances, model.faults, model.inputs + model.outputs]
    grid = _marked(model, list(model.structure), groups, f"Incidence: {label(model.name)}")
    grid.legend()
    return grid.figure


def draw_decomposition(parts: Decomposition) -> Figure:
    """Block upper triangular: each block needs only the unknowns of those below it."""
    model, square = parts.model, parts.exactly_determined[::-1]
    classes = sorted(parts.classes, key=lambda block: -len(block.equations))
    own = {name for block in classes for name in block.unknowns}
    shared = Block((), tuple(x for x in parts.overdetermined.unknowns if x not in own))
    blocks = [parts.underdetermined, *square, *classes, shared]
    grid = _marked(
        model,
        [name for block in blocks for name in block.equations],
        [[name for block in blocks for name in block.unknowns], model.faults],
        f"Decomposition: {label(model.name)}, redundancy {parts.redundancy}",
    )
    corner = _shade(grid, (0, 0), [parts.underdetermined], "underdetermined")
    corner = _shade(grid, corner, square, "exactly determined")
    _shade(grid, corner, [parts.overdetermined], "overdetermined")
    _shade(grid, corner, [block for block in classes if block.unknowns], "equivalence class")
    grid.legend()
    return grid.figure


def _shade(
    grid: Grid, corner: tuple[int, int], blocks: Sequence[Block], meaning: str
) -> tuple[int, int]:
    """Shade blocks down the diagonal from `corner`, and return where they end."""
    row, column = corner
    for block in blocks:
        height, width = len(block.equations), len(block.unknowns)
        if height or width:
            box = Rectangle((column - 0.5, row - 0.5), width, height, label=meaning, **_BOX)
            grid.axes.add_patch(box).set_facecolor(_SHADES[meaning])
        row, column = row + height, column + width
    return row, column


def _marked(
    model: EquationModel, equations: list[str], groups: Sequence[Sequence[str]], title: str
) -> Grid:
    columns = {name: place for place, name in enumerate(x for group in groups for x in group)}
    roles = dict.fromkeys(model.inputs + model.outputs, "known")
    roles |= dict.fromkeys(model.faults, "fault")
    cells: dict[str, list[tuple[int, int]]] = {role: [] for role in _MARKS}
    for row, equation in enumerate(equations):
        moving = {name for name, order in model._records[equation].uses if order}
        for name in model.structure[equation]:
            if name in columns:
                role = "differentiated" if name in moving else roles.get(name, "unknown")
                cells[role].append((row, columns[name]))
    grid = Grid(equations, list(columns), title)
    for role, (color, marker) in _MARKS.items():
        grid.mark(cells[role], color, marker, role)
    for group in groups[1:]:
        if group:
            grid.axes.axvline(columns[group[0]] - 0.5, color="black", linewidth=0.8)
    return grid
