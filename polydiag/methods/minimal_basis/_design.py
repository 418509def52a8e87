"""The minimal polynomial basis design: a bank of stable filters of least order."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, require_known
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import checked_values, each_log
from polydiag.methods.linear.filters import (
    LinearDesign,
    NothingToSee,
    Preferences,
    Synthesis,
    read_attenuated,
)
from polydiag.methods.linear.relations import read_frequencies
from polydiag.methods.minimal_basis._attenuation import (
    decoupling_design,
)
from polydiag.methods.minimal_basis._bank import Bank, Task
from polydiag.methods.minimal_basis._combination import composed, read_combination
from polydiag.methods.minimal_basis._options import read_loss, read_poles, read_signatures
from polydiag.methods.minimal_basis._strong import require_strong, strong_signatures
from polydiag.models import LinearModel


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
    attenuate: Any = None,
    frequencies: Any = None,
    share_states: bool = False,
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
    attenuate : list of str, or mapping, optional
        Disturbances to weaken where decoupling them would hide a fault, with their sizes if given
        as a mapping. With a fault-free log, all are attenuated where nothing else can be done.
    frequencies : list of numbers, optional
        In rad/s. Each filter is to see its faults lastingly at all of these; 0 is a constant fault.
    share_states : bool
        Whether to give the filters the same poles, and join them in one with fewer states.

    References
    ----------
    Nyberg and Frisk (1999), A minimal polynomial basis solution to residual generation for fault
    diagnosis in linear systems, section 3.2.
    """
    require_known([initial_state], ("any", "zero"), "initial_state")
    attenuated = read_attenuated(attenuate, model)
    wishes = Preferences(
        request.dt is not None,
        read_poles(poles, model, request.dt),
        read_loss(tolerated_loss),
        _log_length(model, request),
        worst_case=bool(attenuated) and request.normal is None,
    )
    chosen = read_frequencies(frequencies, request.dt)

    def planned(sizes: Mapping[str, float]) -> Bank:
        design = LinearDesign(model, request, arithmetic, sizes, chosen)
        exact = (
            decoupling_design(design, arithmetic) if attenuated and combination is None else None
        )
        return Bank(design, exact, _tasks(design, signatures, combination, initial_state))

    try:
        bank = planned(attenuated)
    except NothingToSee:
        if attenuate is not None or request.normal is None or not model.disturbances:
            raise
        bank = planned(read_attenuated(True, model))
    design, notes = bank.design, []
    synthesis = Synthesis(design, wishes, design.noise, initial_state == "zero")
    bank.make(synthesis)
    if (fitted := design.noise_in_log(bank.filters)) is not None:
        bank.make(synthesis := Synthesis(design, wishes, fitted, synthesis.zero_state))
        notes.append("The filters are tuned for the noise in the fault-free log.")
    if share_states:
        notes.append(bank.share(synthesis))
    if synthesis.zero_state:
        notes.append(
            "The filters assume that modes which no input or disturbance reaches are at rest."
        )
    return bank.diagnoser(notes, asked=attenuate is not None)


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
    if design.frequencies:
        wanted = wanted or strong_signatures(verdicts, design.frequencies)
        require_strong(wanted if strict else (), verdicts, design.frequencies)
    if combination is None:
        targets = design.targets(wanted, strict=strict)
        return [(target, None) for target in targets]
    if design.frequencies:
        raise PolydiagError("A combination settles what a filter sees, so leave frequencies out.")
    rows = read_combination(combination, None if wanted is None else len(wanted))
    targets = design.targets(wanted or [verdicts.seen()], strict=strict)
    targets = targets if strict else targets[:1] * len(rows)
    return [
        composed(design, row, target, initial_state, strict=strict)
        for row, target in zip(rows, targets, strict=True)
    ]
