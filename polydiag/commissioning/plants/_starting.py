"""The settings that follow from the model alone, or from it and a first look at a log.

A hidden signal's unit is the change in it that the sensors just notice, so that the filters'
numbers are of like size whatever units the model is in.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag.commissioning.plants._plant import PARAMETER_DOUBT, Plant, Unsuited, sensor_noise
from polydiag.commissioning.plants._probe import Probe
from polydiag.commissioning.plants._settings import Settings, Variances

_HORIZON = 20  # samples
_DECOUPLED = 1e4  # in units a sample: a disturbance that may move so far is as good as unknown
_ANYWHERE = 1e4  # in units: where a linear plant may start


def first_settings(plant: Plant, rows: Floats | None) -> Settings:
    """With the model's noise, and disturbances and missing inputs that may do anything."""
    m, nd, count = len(plant.outputs), len(plant.disturbances), len(plant.start)
    noise, point = sensor_noise(plant.model, rows), plant.model.operating_point
    centre = np.array([point.get(name, 0.0) for name in plant.signals])
    first = centre
    if rows is not None:
        centre = np.nanmean(rows, axis=0)
        first = np.array([column[np.isfinite(column)][0] for column in rows.T])
    sources, white = _correlated(plant, noise)
    settings = Settings(
        values=plant.nominal,
        covariance=np.diag(plant.doubts(plant.nominal) ** 2),
        variances=Variances(
            white, np.zeros(m), np.zeros(nd), np.zeros(count - nd), np.zeros(1), np.ones(1)
        ),
        poles=np.r_[np.ones(nd), np.zeros(m)],
        colour_sources=sources,
        signal_centre=centre,
        signal_unit=np.r_[noise, np.ones(len(plant.inputs))],
        input_pace=np.ones(len(plant.inputs)),
        hidden_centre=plant.start,
        hidden_unit=np.ones(count),
        hidden_doubt=np.eye(count),
    )
    probe, start = Probe(plant, settings), plant.start
    if not plant.is_linear and count:
        start = _plausible_start(probe, first, noise)
    units = _noticed(probe, first[m:], start, noise)
    input_unit, unit = np.split(units[: len(first) - m + count], [len(first) - m])
    fallback = np.where(start != 0, np.abs(start), 1.0)
    unit, input_unit = (
        np.where(np.isfinite(unit), unit, fallback),
        np.nan_to_num(input_unit, posinf=1.0),
    )
    pace, doubt = np.maximum(_DECOUPLED * input_unit / 30, 3), _ANYWHERE * unit
    doubt[:nd] = np.maximum(doubt[:nd], 10)
    if rows is not None:
        moves = np.nan_to_num(np.abs(np.diff(rows[:, m:], axis=0))).max(axis=0, initial=0)
        pace = np.where(moves > 0, moves, 0.01 * input_unit)
        input_unit = np.maximum(np.nanstd(rows[:, m:], axis=0), input_unit)
    if not plant.is_linear:
        unit = np.minimum(unit, fallback)
        doubt = np.where(start != 0, np.clip(30 * unit, 0.05 * fallback, 0.3 * fallback), 30 * unit)
        doubt[:nd] = np.maximum(doubt, 30 * unit)[:nd]
    return replace(
        settings,
        variances=settings.variances._replace(
            disturbances=np.maximum(_DECOUPLED * unit[:nd], 10) ** 2
        ),
        signal_unit=np.r_[noise, input_unit],
        input_pace=pace,
        hidden_centre=start,
        hidden_unit=unit,
        hidden_doubt=np.diag(doubt**2),
    )


def unsure_settings(plant: Plant, settings: Settings, error: float) -> Settings:
    """With no log, for parameters that may each be off by the share `error`."""
    sizes = plant.doubts(plant.nominal)
    covariance = np.diag((sizes * error / PARAMETER_DOUBT) ** 2)
    variances = settings.variances._replace(share=settings.variances.share + (error / 2) ** 2)
    return replace(
        settings, values=plant.nominal, covariance=covariance, variances=variances,
        uncertain=tuple(range(len(sizes))),
    )  # fmt: skip


def _correlated(plant: Plant, noise: Floats) -> tuple[Floats, Floats]:
    """R as sources that the sensors share, and the variance that each has to itself."""
    R = plant.model.noise.R
    if R is None or not np.triu(R, 1).any():
        return np.zeros((0, len(noise))), noise**2
    own = max(np.linalg.eigvalsh(R / np.outer(noise, noise))[0], 1e-6) * noise**2
    return square_root(R - np.diag(own)).T, own


def _noticed(probe: Probe, inputs: Floats, hidden: Floats, noise: Floats) -> Floats:
    """For each input, hidden signal and fault, the step that soon moves an output by its noise."""
    m, n = len(noise), len(probe.plant.states)
    slopes = np.nan_to_num(probe.slopes(inputs, hidden)[1])
    states = slice(len(inputs) + len(hidden) - n, len(inputs) + len(hidden))
    moved, largest = np.eye(slopes.shape[1]), np.zeros(slopes.shape[1])
    for _ in range(max(_HORIZON, n + 1)):
        largest = np.maximum(largest, np.linalg.norm(slopes[:m] @ moved / noise[:, None], axis=0))
        moved[states] += slopes[m:] @ moved
    with np.errstate(divide="ignore"):
        return 1 / largest


def _plausible_start(probe: Probe, first: Floats, noise: Floats) -> Floats:
    """Hidden signals that give the first outputs: near those declared, and else near rest."""
    plant, m = probe.plant, len(noise)
    names, nd = (*plant.disturbances, *plant.states), len(plant.disturbances)
    declared = np.array(
        [name in plant.model.initial | plant.model.operating_point for name in names]
    )
    low, high = np.hstack([np.outer([-np.inf, np.inf], np.ones(nd)), plant.ranges])
    best, least = plant.start, np.inf
    for default in (0.0, 1.0):  # a root or a ratio may have no slope, or no value, at zero
        guess = np.clip(np.where(declared | (plant.start != 0), plant.start, default), low, high)
        if not all(np.isfinite(part).all() for part in probe.slopes(first[m:], guess)):
            continue
        size = np.where(guess != 0, np.abs(guess), 1.0)
        unit = np.minimum(
            _noticed(probe, first[m:], guess, noise)[len(first) - m :][: len(names)], size
        )
        weights = np.r_[1 / noise, 0.1 * ~declared[nd:] / unit[nd:]]
        pull = np.where(declared & (guess != 0), 10 / size, np.where(declared, 0.1, 1e-4) / unit)

        def errors(
            x: Floats, weights: Floats = weights, pull: Floats = pull, guess: Floats = guess
        ) -> Floats:
            values = probe.slopes(first[m:], x)[0] - np.r_[first[:m], np.zeros(len(plant.states))]
            return np.r_[weights * values, pull * (x - guess)]

        def slopes(x: Floats, weights: Floats = weights, pull: Floats = pull) -> Floats:
            own = probe.slopes(first[m:], x)[1][:, len(first) - m :][:, : len(x)]
            return np.vstack([weights[:, None] * np.nan_to_num(own), np.diag(pull)])

        found = least_squares(errors, guess, slopes, (low, high), x_scale="jac", max_nfev=50)
        if found.cost < least:
            best, least = found.x, found.cost
        if declared.all() or least < m:
            break
    if not np.isfinite(least):
        raise Unsuited(
            f"The equations of {plant.model.name!r} have no value where the log starts. Give the "
            "states' values under [initial]."
        )
    return best
