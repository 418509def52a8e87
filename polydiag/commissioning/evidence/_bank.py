"""From a plant and its settings to a `Diagnoser` whose generator is a Kalman bank."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.commissioning._request import DesignRequest
from polydiag.commissioning.evidence._thresholds import with_thresholds
from polydiag.commissioning.plants import Plant, Settings, Unsuited, kernel_values
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, ResidualTest
from polydiag.diagnosis.generators import WindowFilter
from polydiag.diagnosis.kalman import LIFE_RATIO, WARM_UP, KalmanBank, LinearBank, NonlinearBank

HeldOut = Sequence[tuple[Settings, Floats, int]]

_MOST_RIVALS, _MOST_PAIRS = 10, 12
_LOOK = LIFE_RATIO**2 - 1  # the samples that the longest tracker sees
_LARGEST_JUMP = 5.0  # a jump's prior standard deviation, in stated sizes
_UNSEEN = 1e-4  # the energy of a fault of the stated size, below which nothing is seen of it
_NEVER = 1e30
_MARGIN = 0.1  # of a signal's range: how far outside it a sample is still familiar


def kalman_diagnoser(
    plant: Plant, settings: Settings, request: DesignRequest, held_out: HeldOut, basis: str
) -> Diagnoser:
    """`held_out` has fault-free rows, each with settings that were made without them.

    Without any, the plant is taken to be linear and the settings to be right.
    """
    model, m, faults = plant.model, len(plant.outputs), len(plant.faults)
    banks = [(_bank(plant, own, request.simultaneous), rows, lead) for own, rows, lead in held_out]
    bank = _bank(plant, settings, request.simultaneous)
    resting = np.tile(settings.signal_centre, (3 * _LOOK + WARM_UP, 1))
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
    return with_thresholds(diagnoser, residuals, request.false_alarm, basis)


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
        "fault_unit": sizes,
        "prior": np.full(count, _NEVER),
        "floor": np.ones(count),
        "level": _NEVER,
        "unexplained": _NEVER,
    }
    names = [*(f"r_{name}" for name in (*plant.outputs, *plant.faults)), "misfit"]
    kind = LinearBank if plant.is_linear else NonlinearBank
    order = len(values["keep"]) - 2 - len(plant.inputs)
    return kind(plant.signals, tuple(names), values, order, WARM_UP)


def _sensitivity(model: Any, parts: Sequence[tuple[KalmanBank, Floats]]) -> dict[str, Floats]:
    """How far a fault's estimate over the longest look strays on fault-free rows, and its prior.

    That error is 1 / sqrt(energy), or more where the estimates really scatter more. No fault counts
    as known better than that, so that a slight but lasting error of the model raises no alarm.
    """
    sums = []
    for bank, rows in parts:
        machine, memory = bank.machine, bank.start()
        machine.run(memory, rows[:WARM_UP])
        longest = {
            key: machine.view(memory, key)[0][..., 2::3]
            for key in ("match", "energy", "error", "lived")
        }
        for start in range(WARM_UP, len(rows) - _LOOK // 3, _LOOK):
            for array in longest.values():
                array[:] = 0
            if np.isfinite(
                machine.run(memory, rows[start : start + _LOOK])[:, len(bank.residuals) - 1]
            ).any():
                sums.append([longest["match"] ** 2, longest["energy"].copy()])
    if not sums or not np.isfinite(sums).all():
        raise Unsuited(f"A Kalman filter does not settle on {model.name!r}.")
    squares, energy = np.mean(sums, axis=0)
    seen = energy > _UNSEEN * np.array(
        [name in model.arguments.get("fault_sizes", ()) or 1e-16 for name in model.faults]
    )
    floor = np.where(seen, np.sqrt(np.maximum(squares, energy)) / np.where(seen, energy, 1), 0.1)
    stated = np.array(
        [name in model.arguments.get("fault_sizes", ()) for name in model.faults], bool
    )
    return {
        "floor": floor,
        "prior": np.maximum(_LARGEST_JUMP, np.where(stated, 30, 1e4) * floor) ** -2,
    }


def coverage_of(signals: Sequence[str], rows: Floats) -> WindowFilter:
    """The box that holds the fault-free rows, a little widened, as a generator."""
    low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
    reach = np.maximum((0.5 + _MARGIN) * (high - low), 1e-6 * np.maximum(np.abs(high), 1e-30))
    return WindowFilter(
        tuple(signals), tuple(signals), np.diag(1 / reach)[:, None], (low + high) / 2
    )
