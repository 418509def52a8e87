"""The minimal polynomial basis design: a bank of stable filters of least order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polydiag._support.errors import listed, require_known
from polydiag._support.progress import progress
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import checked_values, each_log
from polydiag.methods.linear.filters import (
    LinearDesign,
    Made,
    Preferences,
    Route,
    Synthesis,
    Target,
)
from polydiag.methods.minimal_basis._combination import composed, read_combination
from polydiag.methods.minimal_basis._options import read_loss, read_poles, read_signatures
from polydiag.models import LinearModel

Task = tuple[Target, Route | None]


def design_minimal(
    model: LinearModel,
    request: DesignRequest,
    *,
    poles: Any = None,
    signatures: Any = None,
    combination: Any = None,
    initial_state: str = "any",
    arithmetic: str = "auto",
    tolerated_loss: float | None = None,
) -> Diagnoser:
    """One filter for each signature, by default a bank that reaches the full isolability.

    Parameters
    ----------
    poles : number or list of numbers, optional
        In the s-plane for a continuous model, else in the z-plane. A filter takes as many as it
        needs from the front of a list. By default they are tuned for fault-to-noise ratio.
    signatures : optional
        For each filter a row of 0 and 1, or the names of the faults that it is to see.
    combination : optional
        For each filter a weight, a number or a polynomial, on each row of its `parity_basis`.
    initial_state : {"any", "zero"}
    arithmetic : {"auto", "exact", "float"}
    tolerated_loss : float, optional
        The factor in fault-to-noise ratio that a lower order may cost: ``inf`` gives the least
        order whatever it costs. By default the order rises only to keep a fault from being faint.

    References
    ----------
    Nyberg and Frisk (1999), A minimal polynomial basis solution to residual generation for fault
    diagnosis in linear systems, section 3.2.
    """
    require_known([initial_state], ("any", "zero"), "initial_state")
    wishes = Preferences(
        request.dt is not None,
        read_poles(poles, model, request.dt),
        read_loss(tolerated_loss),
        _log_length(model, request),
    )
    design = LinearDesign(model, request, arithmetic)
    tasks = _tasks(design, signatures, combination, initial_state)
    noise, zero_state, notes = design.noise, initial_state == "zero", []
    made = _bank(Synthesis(design, wishes, noise, zero_state), tasks)
    if not noise.is_real and request.normal is not None:
        fitted = design.noise_in_log([each.filter for each in made])
        if fitted is not None:
            made = _bank(Synthesis(design, wishes, fitted, zero_state), tasks)
            notes.append("The filters are tuned for the noise in the fault-free log.")
    if zero_state:
        notes.append(
            "The filters assume that modes which no input or disturbance reaches are at rest."
        )
    notes += filter(None, (each.note for each in made))
    if whole := [each.filter.residuals[0] for each in made if each.whole_basis]:
        notes.append(
            f"Made in doubles, {listed(whole)} have the order of a whole basis, not the least."
        )
    filters, targets = [each.filter for each in made], [target for target, _ in tasks]
    return design.diagnoser(filters, targets, "minimal_basis", notes)


def _log_length(model: LinearModel, request: DesignRequest) -> float:
    if request.normal is None:
        return np.inf
    signals = known_signals(model)[0]
    lengths = [len(checked_values(log, signals, request.dt)) for log in each_log(request.normal)]
    return sum(lengths)


def _tasks(
    design: LinearDesign, signatures: Any, combination: Any, initial_state: str
) -> list[Task]:
    verdicts, strict = design.verdicts, signatures is not None
    wanted = read_signatures(signatures, verdicts) if strict else None
    if combination is None:
        targets = design.targets(wanted, strict=strict)
        return [(target, None) for target in targets]
    rows = read_combination(combination, None if wanted is None else len(wanted))
    targets = design.targets(wanted or [verdicts.seen()], strict=strict)
    targets = targets if strict else targets[:1] * len(rows)
    return [
        composed(design, row, target, initial_state, strict=strict)
        for row, target in zip(rows, targets, strict=True)
    ]


def _bank(synthesis: Synthesis, tasks: Sequence[Task]) -> list[Made]:
    made = []
    with progress("Designing filters", len(tasks)) as advance:
        for number, (target, route) in enumerate(tasks, 1):
            made.append(synthesis.filter_for(target, f"r{number}", route))
            advance()
    return made
