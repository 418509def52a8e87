"""Pictures of a model's structure: incidence, decomposition, fault signatures and isolability."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from polydiag import structure
from polydiag._support.errors import PolydiagError, require_known
from polydiag.models import EquationModel
from polydiag.report.plots._figures import INK, label
from polydiag.report.plots._structure_grid import Grid
from polydiag.report.plots._structure_parts import draw_decomposition, draw_incidence
from polydiag.structure import StructuralAnalysis, read_sets

_DEFAULT_KINDS = {
    EquationModel: "incidence",
    structure.Decomposition: "decomposition",
    StructuralAnalysis: "isolability",
}
_KINDS = ("incidence", "decomposition", "signature", "isolability")
_MOST_SETS = 60
_MOST_GIVEN_SETS = 2_000


def plot(
    subject: Any, *, kind: str | None = None, sets: Any = None, causality: str = "mixed"
) -> Figure:
    """Draw an `EquationModel`, its analysis or its decomposition.

    Parameters
    ----------
    kind : {"incidence", "decomposition", "signature", "isolability"}
        By default the first for a model, the second for a decomposition, the last for an analysis.
    sets : sets of equation names, optional
        The tests of a signature or isolability picture. A signature picture otherwise shows all
        MSO sets, or a choice that isolates as well if they are many.
    causality : {"mixed", "integral", "derivative"}
        For an isolability picture.
    """
    default = next((name for cls, name in _DEFAULT_KINDS.items() if isinstance(subject, cls)), None)
    if default is None:
        raise PolydiagError(
            f"There is no picture of a {type(subject).__name__} alone. Plot the model; for sets of "
            "equations add kind='signature', sets=..."
        )
    kind = kind or ("signature" if sets is not None else default)
    require_known([kind], _KINDS, "kind of picture")
    stray_sets = sets is not None and kind not in ("signature", "isolability")
    if stray_sets or (causality != "mixed" and kind != "isolability"):
        raise PolydiagError(f"sets or causality means nothing for kind={kind!r}. Leave it out.")
    model = getattr(subject, "model", subject)
    if kind == "incidence":
        return draw_incidence(model)
    if kind == "decomposition":
        is_given = isinstance(subject, structure.Decomposition)
        return draw_decomposition(subject if is_given else structure.decompose(model))
    return _signature(model, sets) if kind == "signature" else _isolability(model, sets, causality)


def _signature(model: EquationModel, given: Any) -> Figure:
    title = "Fault signatures"
    if given is not None:
        sets = read_sets(model, given)
        if len(sets) > _MOST_GIVEN_SETS:
            raise PolydiagError(
                f"{len(sets):,} sets are too many to draw; the limit is {_MOST_GIVEN_SETS:,}. "
                "Choose some with polydiag.structure.select_tests."
            )
    elif len(sets := structure.mso_sets(model, limit=_MOST_SETS + 1)) > _MOST_SETS:
        sets, title = structure.select_tests(model), "Fault signatures of selected MSO sets"
    shown = (", ".join(held) if 0 < len(held) <= 9 else f"{len(held)} equations" for held in sets)
    rows = [f"{number}: {text}" for number, text in enumerate(shown)]
    grid = Grid(rows, model.faults, f"{title}: {label(model.name)}")
    grid.mark(np.argwhere(structure.fault_signatures(model, sets).to_numpy()), INK)
    return grid.figure


def _isolability(model: EquationModel, sets: Any, causality: str) -> Figure:
    flags = structure.isolability(model, sets, causality=causality).to_numpy()
    first_alike = [int(np.argmax(row & column)) for row, column in zip(flags, flags.T, strict=True)]
    order = np.lexsort((first_alike, -flags.sum(axis=1)))  # gives a block triangular picture
    names = [model.faults[place] for place in order]
    grid = Grid(names, names, f"Isolability, {causality} causality: {label(model.name)}")
    grid.mark(np.argwhere(flags[np.ix_(order, order)]), INK)
    grid.axes.set(ylabel="fault present", xlabel="can be explained by")
    return grid.figure
