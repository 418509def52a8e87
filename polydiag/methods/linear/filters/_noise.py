"""The noise that filters are tuned against: the model's, a log's, or an assumption.

From a log, the variances v maximize Whittle's likelihood: they minimize the sum over frequency of
log S + I / S, where I is a trial residual's estimated spectrum and S = sum(v[j] |Q[j]|^2) for its
filter Q.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag.commissioning.checks import Loop, bank_response
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters._tustin import plant_speed
from polydiag.models import LinearModel

_FLOOR = 1e-3  # no signal is taken to be quieter than this, beside the others
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 32, 1024
_UPDATES = 300


class TuningNoise(NamedTuple):
    """`factor` maps unit white noises to the outputs, the inputs and the process noise.

    `is_real` says that its level means something, and is not just an assumption.
    """

    factor: Floats
    is_real: bool


def stated_noise(model: LinearModel) -> TuningNoise:
    """The model's noise; without any, the same on every output."""
    noise, outputs, inputs = model.noise, len(model.outputs), len(model.inputs)
    R = noise.output_covariance
    R = np.zeros((outputs, outputs)) if R is None else R
    process = np.zeros((0, 0)) if noise.Q is None else square_root(noise.Q)
    is_real = bool(R.any() or process.any())
    variances = np.diag(R)
    if R.any():
        least = variances[variances > 0].min()
    else:
        driven = process if noise.Bv is None else noise.Bv @ process
        least = np.abs(driven).max() ** 2 if driven.any() else _FLOOR**-2
    R = R + np.diag(_FLOOR**2 * np.where(variances > 0, variances * _FLOOR, least))
    # Only a descriptor model can have relations among its inputs alone.
    on_inputs = np.eye(inputs, inputs * model.is_descriptor) * _FLOOR**3 * np.sqrt(least)
    return TuningNoise(scipy.linalg.block_diag(square_root(R), on_inputs, process), is_real)


def with_disturbances(model: LinearModel, deviations: Sequence[float]) -> TuningNoise:
    """The stated noise, and these on the last inputs. Noise that is only assumed stays faint."""
    factor, is_real = stated_noise(model)
    outputs, last = len(model.outputs), len(model.outputs + model.inputs)
    own = np.eye(len(factor))[:, last - len(deviations) : last] * deviations
    if not is_real:
        factor = factor.copy()
        factor[:outputs] *= _FLOOR * _typical_effects(model, deviations)[:, None]
    return TuningNoise(np.hstack([factor, own]), is_real)


def _typical_effects(model: LinearModel, deviations: Sequence[float]) -> Floats:
    """On each output, of the last inputs. One that they miss takes the least of the others."""
    speeds = np.geomspace(0.01, 3, 9)
    points = 1j * speeds * plant_speed(model) if model.dt is None else np.exp(1j * speeds)
    plant = Loop(model, model.dt, []).plant_response(points)
    if plant is None:
        return np.ones(len(model.outputs))
    last = len(model.inputs)
    gains = plant.decoupled[:, : len(model.outputs), last - len(deviations) : last] * deviations
    effects = np.median(np.linalg.norm(gains, axis=2), axis=0)
    reached = effects > 1e-12 * effects.max()
    return np.where(reached, effects, effects[reached].min() if reached.any() else 1.0)


def fitted_noise(
    model: LinearModel, filters: Sequence[LinearFilter], runs: Sequence[tuple[Floats, np.ndarray]]
) -> TuningNoise | None:
    """White noises on the signals that best explain trial residuals, by Whittle's likelihood.

    `runs` holds those residuals. None where the log is too short, or has no noise.
    """
    signals, spectra = model.outputs + model.inputs, _spectra(runs)
    if spectra is None or not spectra.all():
        return None
    points = np.exp(1j * np.pi * np.arange(1, len(spectra) + 1) / (len(spectra) + 1))
    shapes = np.abs(bank_response(filters, signals, points)) ** 2 / spectra[:, :, None]
    shapes = shapes.reshape(-1, len(signals))
    used = shapes.any(axis=0)
    shapes = shapes[:, used]
    most = 1 / np.quantile(shapes, 0.9, axis=0).clip(_FLOOR * shapes.mean(axis=0))
    variances = most / len(most)
    for _ in range(_UPDATES):  # each multiplicative update raises the likelihood
        fit = shapes @ variances + 1e-100
        variances = variances * np.sqrt(fit**-2 @ shapes / (fit**-1 @ shapes))
    deviations = np.zeros(len(signals))
    deviations[used] = np.sqrt(np.maximum(variances, _FLOOR * most))
    deviations[~used] = deviations[used].min()
    process = model.noise.entry(0).shape[1]
    return TuningNoise(np.pad(np.diag(deviations), [(0, process), (0, 0)]), True)


def _spectra(runs: Sequence[tuple[Floats, np.ndarray]]) -> Floats | None:
    """Welch's estimate over the stretches that are ready, without the frequencies 0 and pi."""
    count = sum(int(ready.all(axis=1).sum()) for _, ready in runs)
    length = int(np.clip(count // 8 * 2, _SHORTEST_SEGMENT, _LONGEST_SEGMENT))
    while length >= _SHORTEST_SEGMENT:
        segments = [
            residuals[first : first + length]
            for residuals, ready in runs
            for first in range(0, min(len(residuals), 200 * length) - length + 1, length // 2)
            if ready[first : first + length].all()
        ]
        if len(segments) >= 3:
            stack, window = np.array(segments), np.hanning(length)[:, None]
            transforms = np.fft.rfft((stack - stack.mean(axis=(0, 1))) * window, axis=1)
            return (np.abs(transforms[:, 1:-1]) ** 2).mean(axis=0) / (window**2).sum()
        length = length // 4 * 2
    return None
