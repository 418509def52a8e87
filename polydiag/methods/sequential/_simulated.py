"""Fault-free signals from the model itself, for a design that is given no log."""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.thresholds import is_per_time
from polydiag.methods.sequential._divergence import whitening
from polydiag.methods.sequential.generators import Equations
from polydiag.models import EquationModel
from polydiag.simulation import simulate

_FOR_CHOOSING, _FOR_EVENTS = 5000, 300_000
_ALARMS_SEEN, _FOR_THRESHOLDS = 400, (20_000, 1_000_000)
_SHORTEST_RUN, _MOST_RUNS = 2500, 16
_ASSUMED_NOISE = 0.01  # of each output's own size


def has_noise(model: EquationModel) -> bool:
    noise = model.noise
    return noise.is_gaussian or (noise.bound is not None and bool(noise.bound.any()))


def signals_for_choosing(source: Equations, dt: float) -> Floats:
    """A model without noise is lent some, as generators cannot be compared without it."""
    model, rng = source.model, np.random.default_rng(0)
    if not has_noise(model):
        try:
            rows = _signals(model, _FOR_CHOOSING, dt, noise=False)
        except PolydiagError:
            typical = [source.system.guess(model.variables[x], 1.0) for x in source.signals]
            rows = np.tile(typical, (_FOR_CHOOSING, 1))
        outputs = rows[:, len(model.inputs) :]
        size = np.sqrt(np.mean(outputs**2, axis=0))
        outputs += _ASSUMED_NOISE * np.where(size > 0, size, 1) * rng.standard_normal(outputs.shape)
        return rows
    if model.is_dynamic or model.noise.R is None:
        return _signals(model, _FOR_CHOOSING, dt)
    # Noise with exactly the stated moments makes a linear model's weights exact.
    rows = _signals(model, _FOR_CHOOSING, dt, noise=False)
    draws = rng.standard_normal((len(rows), len(model.outputs)))
    draws -= draws.mean(axis=0)
    draws = draws @ whitening(draws.T @ draws / len(draws))
    rows[:, len(model.inputs) :] += draws @ square_root(model.noise.R).T
    return rows


def signals_for_thresholds(model: EquationModel, dt: float, false_alarm: float) -> list[Floats]:
    """Several runs, since starts count too, and one long run has slower inputs than most."""
    wanted = _FOR_EVENTS if is_per_time(false_alarm) else _ALARMS_SEEN / false_alarm
    samples = int(np.clip(wanted, *_FOR_THRESHOLDS))
    runs = min(samples // _SHORTEST_RUN, _MOST_RUNS) if model.is_dynamic else 1
    return [_signals(model, samples // runs, dt, seed=2 + run) for run in range(runs)]


def _signals(
    model: EquationModel, samples: int, dt: float, *, noise: bool = True, seed: int = 1
) -> Floats:
    try:
        log = simulate(
            model, samples, dt=dt, noise=noise, seed=np.random.SeedSequence(7, spawn_key=(seed,))
        )
    except PolydiagError as error:
        raise PolydiagError(
            f"Without a fault-free log, design must simulate one, and cannot. {error} "
            "Or give a log as `normal`."
        ) from None
    return log[[*model.inputs, *model.outputs]].to_numpy(copy=True)
