"""From a plant and its settings to a `Diagnoser` whose generator is a Kalman bank."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.plants import Plant, Settings, Unsuited, kernel_values
from polydiag.commissioning.thresholds import for_evidence
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, ResidualTest
from polydiag.diagnosis.kalman import (
    LIFE_EXTENSION,
    LIFE_RATIO,
    SUSPICION_TO_THE_LEAD,
    WARM_UP,
    KalmanBank,
    LinearBank,
    NonlinearBank,
)

HeldOut = Sequence[tuple[Settings, Floats, int]]

_MOST_RIVALS, _MOST_PAIRS = 10, 12
_CROWD = 8  # faults: more are retried less often, so that the trials take the same work
_LOOK = LIFE_RATIO**2  # the samples that the longest tracker usually sees
_LARGEST_JUMP = 5.0  # a jump's prior standard deviation, in stated sizes
_FAINT, _HIDDEN, _UNSEEN = 0.1, 0.15, 100.0  # floors
_NEVER = 1e30
_TRACKED = ("match", "energy", "error", "lived")


def kalman_diagnoser(
    plant: Plant, settings: Settings, request: DesignRequest, held_out: HeldOut, basis: str
) -> Diagnoser:
    """`held_out` has fault-free rows, each with settings that were made without them.

    Without any, the plant is taken to be linear and the settings to be right.
    """
    model, m, faults = plant.model, len(plant.outputs), len(plant.faults)
    banks = [(_bank(plant, own, request.simultaneous), rows, lead) for own, rows, lead in held_out]
    bank = _bank(plant, settings, request.simultaneous)
    resting = np.tile(settings.signal_centre, (2 * LIFE_EXTENSION * _LOOK + bank.startup, 1))
    sensitivity = _sensitivity(model, [part[:2] for part in banks] or [(bank, resting)])
    runs = [_with(own, **sensitivity).machine for own, _, _ in banks]
    residuals = [
        machine.run(machine.start(), rows)[lead:, : len(bank.residuals)]
        for machine, (_, rows, lead) in zip(runs, banks, strict=True)
    ]
    names = bank.residuals[m:]
    decision = Decision(
        tuple(ResidualTest(name, m + at) for at, name in enumerate(names)),
        np.eye(faults + 1, faults, dtype=bool),
        scale=np.r_[settings.signal_unit[:m], np.ones(faults + 1)],
        rule=request.rule,
    )
    signals = plant.signals if plant.is_linear else (*plant.inputs, *plant.outputs)
    diagnoser = Diagnoser(
        signals,
        plant.faults,
        request.dt,
        (_with(bank, **sensitivity),),
        decision,
        "kalman",
        model.name,
    )
    return for_evidence(diagnoser, residuals, request.false_alarm, basis)


def _with(bank: KalmanBank, **values: Any) -> KalmanBank:
    return replace(bank, values={**bank.values, **values})


def _bank(plant: Plant, settings: Settings, simultaneous: int) -> KalmanBank:
    count, span = len(plant.faults), plant.span("faults")
    sizes = np.array([abs(plant.model.fault_sizes[name]) or 1.0 for name in plant.faults])
    values = kernel_values(
        plant, settings, settings.uncertain, np.arange(span.start, span.stop), sizes
    )
    values |= {
        "rivals": min(count, _MOST_RIVALS),
        "pair_room": min(count * (count - 1) // 2, _MOST_PAIRS) * (simultaneous > 1),
        "sleep": _LOOK * max(count // _CROWD, 1),
        "most_wander": 1.0,
        "revised": 1,
        "fault_unit": sizes,
        "prior": np.full(count, _NEVER),
        "floor": np.ones(count),
        "needs": np.zeros((count, len(plant.signals))),
        "level": _NEVER,
        "suspicion": SUSPICION_TO_THE_LEAD,
        "unexplained": _NEVER,
    }
    names = [*(f"r_{name}" for name in (*plant.outputs, *plant.faults)), "misfit"]
    kind = LinearBank if plant.is_linear else NonlinearBank
    order = len(values["keep"]) - 2 - len(plant.inputs)
    return kind(plant.signals, tuple(names), values, order, WARM_UP + values["depth"] - 1)


def _sensitivity(model: Any, parts: Sequence[tuple[KalmanBank, Floats]]) -> dict[str, Floats]:
    """Each fault's floor, in stated sizes, and the precision of a jump's prior.

    No fault counts as known better than its floor, so that a slight but lasting error of the model
    raises no alarm. A fault that would then be faint is given the longest look that a tracker has.
    """
    stated = np.isin(model.faults, list(model.arguments.get("fault_sizes", ())))
    floor, longest = _scatter(parts, _LOOK, LIFE_EXTENSION * _LOOK)
    if not (floor >= 0).all():
        raise Unsuited(f"A Kalman filter does not settle on {model.name!r}.")
    floor = np.fmin(floor, np.maximum(longest, _FAINT))
    # What the log cannot show at all, such as a gain on a signal that was zero, may show later.
    floor = np.where(floor > np.where(stated, _UNSEEN, 1e10), _FAINT, floor)
    prior = np.maximum(_LARGEST_JUMP, np.where(stated, 30, 1e4) * floor) ** -2
    return {"floor": floor, "prior": prior, "needs": _needs(*parts[-1])}


def _needs(bank: KalmanBank, rows: Floats) -> Floats:
    """By fault and signal: the size's error, where losing the signal leaves the fault too faint."""
    look = LIFE_EXTENSION * _LOOK
    errors = []
    for lost in range(-1, rows.shape[1]):
        left = rows[: bank.startup + _LOOK + look].copy()
        left[bank.startup :, np.arange(rows.shape[1]) == lost] = np.nan
        errors.append(_sums([(bank, left)], [look], min(_LOOK, len(left) // 3))[0, 1] ** -0.5)
    faint = errors[1:] > np.maximum(_HIDDEN, 1.5 * errors[0])
    return np.where(faint, np.minimum(errors[1:], _UNSEEN), 0).T


def _scatter(parts: Sequence[tuple[KalmanBank, Floats]], *looks: int) -> Floats:
    """The error of a size estimated over so many rows: 1 / sqrt(energy), or as it really is."""
    squares, energy = _sums(parts, looks).swapaxes(0, 1)
    return np.sqrt(np.maximum(squares, energy)) / energy


def _sums(
    parts: Sequence[tuple[KalmanBank, Floats]], looks: Sequence[int], skipped: int = 0
) -> Floats:
    """By look, each fault's mean match^2 and energy over stretches of so many rows.

    Each look, a multiple of the first, takes over one of the fault's longer trackers.
    """
    sums: list[list[Floats]] = [[] for _ in looks]
    for bank, rows in parts:
        machine, memory, lead = bank.machine, bank.start(), bank.startup + skipped
        machine.run(memory, rows[:lead])
        match, energy, error, lived = (machine.view(memory, key)[0] for key in _TRACKED)
        rest = rows[lead:]
        for start in range(0, len(rest), looks[0]):
            for k, look in enumerate(looks, 1):
                if start % look == 0:
                    match[k::3], energy[k::3], error[:, k::3], lived[k::3] = 0, 0, 0, -look
            misfit = machine.run(memory, rest[start : start + looks[0]])[:, len(bank.residuals) - 1]
            stop = start + len(misfit)
            for k, look in enumerate(looks, 1):
                whole = stop % look == 0 or (stop == len(rest) and stop % look > look // 3)
                if whole and np.isfinite(misfit).any():
                    sums[k - 1].append(np.array([match[k::3] ** 2, energy[k::3]]))
    nothing = np.full((2, bank.values["causes"]), np.nan)
    return np.array([np.mean(own, axis=0) + 1e-200 if own else nothing for own in sums])
