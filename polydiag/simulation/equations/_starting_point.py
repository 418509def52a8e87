"""Where a simulation of an `EquationModel` starts, and how it is excited by default."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from polydiag._support.arrays import Floats
from polydiag.simulation._regulator import stabilizing_gain
from polydiag.simulation.equations._plant import Plant

_SWING = 0.1  # of a signal's own value
_STATE_SWING = 0.2
_LOPSIDED = 0.15
_HOLD = (10, 200)  # samples


@dataclass(frozen=True, eq=False)
class Point:
    """A start, and default signals: `drivers` ± `swing`, in steps about `hold` samples long."""

    start: Floats
    centre: Floats
    drivers: Floats
    swing: Floats
    hold: int
    gain: Floats | None

    def signals(self, plant: Plant, samples: int, rng: np.random.Generator) -> Floats:
        columns = np.empty((samples, len(self.drivers)))
        for index, stream in enumerate(rng.spawn(len(self.drivers))):
            chances, levels = stream.random((samples, 2)).T
            changed = np.where(chances < 1 / self.hold, np.arange(samples), 0)
            columns[:, index] = 2 * levels[np.maximum.accumulate(changed)] - 1
        return np.clip(self.drivers + self.swing * columns, *plant.driver_ranges)


def points(plant: Plant, initial: Mapping[str, float], dt: float, excited: bool) -> Iterator[Point]:
    """Settings to try in turn, since a nonlinear model need not be defined around zero."""
    for default, boldness in ((0.0, 1.0), (1.0, 1.0), (0.0, 0.1), (1.0, 0.1), (0.0, 0.0)):
        yield _point(plant, initial, dt, default, boldness * excited)


def _point(
    plant: Plant, initial: Mapping[str, float], dt: float, default: float, boldness: float
) -> Point:
    system, model, count = plant.system, plant.system.model, len(plant.states)
    symbols = [*plant.states, *(model.variables[name] for name in plant.drivers)]
    names = [symbol.name for symbol in symbols]
    given = dict(initial) | model.operating_point
    nominal = [0.0 if x.is_Dummy or x.name in model.disturbances else default for x in symbols]
    guesses = [system.inside(x, value) for x, value in zip(symbols, nominal, strict=True)]
    values = np.array([given.get(name, guess) for name, guess in zip(names, guesses, strict=True)])
    # States settle only towards a stated operating point; inputs balance whatever the states are.
    movable = [
        index
        for index, name in enumerate(names)
        if name not in given
        and name not in model.disturbances
        and (index >= count or model.operating_point)
    ]
    if not (default and not given) and count:
        values = _balanced(plant, values, movable)
    centre, drivers = values[:count], values[count:]
    if default:
        idle = [name not in given and name not in model.disturbances for name in plant.drivers]
        drivers = np.where(idle & (np.abs(drivers) < 1e-6), guesses[count:], drivers)
    start = np.array([initial.get(name, x) for name, x in zip(names, centre, strict=False)])
    hold, gain, reach = _dynamics(plant, centre, drivers, dt)
    low, high = plant.driver_ranges
    swing = np.where(np.abs(drivers) > 1e-6, _SWING * np.abs(drivers), np.minimum(1, reach))
    spanned = np.isfinite(high - low) & [name not in given for name in plant.drivers]
    if not count:
        swing = np.where(spanned, 0.45 * (high - low), swing)
    swing[[name in initial for name in plant.drivers]] = 0
    if gain is not None:
        swing = np.minimum(swing, reach / 4)
    elif count and boldness:
        swing = _gentle(plant, centre, drivers, swing, dt, 3 * hold)
    return Point(start, centre, drivers, boldness * swing, hold, gain)


def _gentle(
    plant: Plant, centre: Floats, drivers: Floats, swing: Floats, dt: float, samples: int
) -> Floats:
    """Each swing halved until steps up and down have much the same effect: nothing ignites."""

    def response(change: Floats) -> Floats:
        rows = plant.quiet_row(np.clip(drivers + change, *plant.driver_ranges), dt)
        results = plant.runner.run(plant.memory(centre), np.repeat(rows, samples, axis=0))
        return results[:, : len(plant.system.model.outputs)]

    rest, swing = response(0 * swing), swing.copy()
    for index, direction in enumerate(np.eye(len(swing))):
        for share in (1, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32):
            up, down = (response(sign * share * swing * direction) - rest for sign in (1, -1))
            lopsided = np.abs(up + down).max(axis=0, initial=0)
            if (lopsided <= _LOPSIDED * np.abs(up - down).max(axis=0, initial=0) + 1e-9).all():
                swing[index] *= share
                break
    return swing


def _balanced(plant: Plant, values: Floats, movable: list[int]) -> Floats:
    """Move the chosen values until the states are as near to rest as they can be."""
    count = len(plant.states)

    def rates(moved: Floats) -> Floats:
        trial = values.copy()
        trial[movable] = moved
        return plant.evaluate(trial[:count], trial[count:])[1]

    if not movable or not np.isfinite(rates(values[movable])).all():
        return values
    bounds = np.hstack([plant.system.bounds(plant.states), plant.driver_ranges])[:, movable]
    try:
        with np.errstate(all="ignore"):
            fit = least_squares(rates, values[movable], bounds=bounds, gtol=1e-14, max_nfev=200)
    except (ValueError, np.linalg.LinAlgError):
        return values
    balanced = values.copy()
    balanced[movable] = fit.x
    return balanced


def _dynamics(
    plant: Plant, centre: Floats, drivers: Floats, dt: float
) -> tuple[int, Floats | None, Floats]:
    """The length of a step, a regulator if one is needed, and how far each driver may move."""
    count, known = len(centre), len(plant.system.model.inputs)
    unlimited = np.full(len(drivers), np.inf)
    if not count:
        return 1, None, unlimited

    def advanced(values: Floats) -> Floats:
        memory = plant.memory(values[:count])
        plant.runner.run(memory, plant.quiet_row(values[count:], dt))
        return memory[:count]

    values = np.concatenate([centre, drivers])
    nudges = 1e-5 * np.where(values == 0, 1, np.abs(values))
    jacobian = (np.array([advanced(values + d) for d in np.diag(nudges)]) - advanced(values)).T
    if not np.isfinite(jacobian).all():
        return _HOLD[1] // 4, None, unlimited
    A, B = np.hsplit(jacobian / nudges, [count])
    radius = np.abs(np.linalg.eigvals(A)).max()
    gain = stabilizing_gain(A, B[:, :known]) if radius > 1 + 1e-4 else None
    if gain is not None:
        A = A - B[:, :known] @ gain
        radius = np.abs(np.linalg.eigvals(A)).max()
    hold = int(np.clip(0.5 / max(1 - radius, 1e-9), *_HOLD))
    response, peak = np.zeros_like(B), np.zeros_like(B)
    with np.errstate(all="ignore"):
        for _ in range(3 * hold):
            response = A @ response + B
            peak = np.maximum(peak, np.abs(response))
        room = _STATE_SWING * np.maximum(np.abs(centre), 1)
        return hold, gain, np.nan_to_num((room[:, None] / peak).min(axis=0), posinf=np.inf)
