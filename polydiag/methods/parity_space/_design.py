"""The method "parity_space": Algorithm 1 of Hagenblad, Gustafsson and Klein."""

from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import listed, warn
from polydiag._support.names import numbered
from polydiag.commissioning import DesignRequest, known_signals
from polydiag.commissioning.ranking import (
    FEWEST_SPARE,
    MODEL_ANGLE,
    Background,
    FaultShape,
    rank_faults,
    span,
    spread_of,
)
from polydiag.commissioning.thresholds import (
    CROSS_VALIDATION,
    calibrated_on_norms,
    cross_validated,
    from_noise,
)
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Decision, ResidualTest
from polydiag.diagnosis.generators import Bank, WindowFilter, checked_values, each_log
from polydiag.methods import pca
from polydiag.methods.parity_space._parity import ParitySpace
from polydiag.methods.parity_space._profiles import (
    implied_window,
    profile_basis,
    profile_response,
    profiles_by_fault,
)
from polydiag.methods.parity_space._stacking import Stacker
from polydiag.methods.parity_space._window import space_for, stacker_for
from polydiag.methods.pca import look_ahead, marked_breaks, summarize
from polydiag.models import LinearModel
from polydiag.simulation import simulate

_LEAKAGE_ALLOWED = 1e-8


def design_parity_space(
    model: LinearModel,
    request: DesignRequest,
    *,
    window: int | None = None,
    decouple: Any = True,
    profile: Any = None,
) -> Diagnoser:
    """Whitened residuals over a window, a chi-square test, and isolation by angle.

    Parameters
    ----------
    window : int, optional
        By default the shortest that detects and isolates about as well as a long one.
    decouple : bool or list of names
        Every disturbance, none, or the disturbances and faults named.
    profile : str, array or mapping from faults to these, optional
        How faults vary within the window: ``"constant"``, ``"linear"``, ``"any"``, or a shape (or
        a column for each of several) with a value per sample. By default a fault is taken as
        constant unless only a varying one fits.
    """
    stacker = stacker_for(model, request.dt, decouple)
    profiles = profiles_by_fault(profile, model.faults)
    window = implied_window(profiles) if window is None else window
    sizes = np.array(list(model.fault_sizes.values()))
    space = space_for(stacker, window, sizes, request.false_alarm)
    generator = _generator(model, space)
    checks = {"leakage": _leakage(stacker, space, generator)}
    test = ResidualTest("chi_square", 0, space.dimension)
    decision = Decision((test,), np.atleast_2d(space.responses.any(axis=(1, 2))), rule=request.rule)
    spread = 1.0
    if request.normal is None:
        if stacker.has_noise:
            paths, effects = space.noise.transpose(1, 0, 2)[::-1], space.constant * sizes[:, None]
            decision = from_noise(decision, paths, request.false_alarm, effects=effects)
    elif stacker.has_noise:
        decision, spread = _from_log(decision, space, generator, request)
    else:
        decision, spread, space = _whitened_by_log(decision, space, generator, request)
        generator = _generator(model, space)
    shapes = [_shape(space, fault, given, decision) for fault, given in enumerate(profiles)]
    background = Background(space.dimension, spread=spread, angle=MODEL_ANGLE)
    decision = replace(decision, ranking=rank_faults(enumerate(shapes), len(shapes), background))
    return Diagnoser(
        generator.signals, model.faults, request.dt, (generator,), decision, "parity_space",
        model.name, checks, tuple(_notes(stacker, space, request)),
        {"window": space.window, "degrees_of_freedom": space.noisy, "decoupled": stacker.decoupled},
    )  # fmt: skip


def _generator(model: LinearModel, space: ParitySpace) -> WindowFilter:
    signals, offset = known_signals(model)
    weights = space.weights.reshape(space.dimension, space.window, len(signals))
    return WindowFilter(signals, numbered("r", space.dimension), weights, offset)


def _leakage(stacker: Stacker, space: ParitySpace, generator: WindowFilter) -> float:
    """What a noise-free simulation leaves in the residuals, relative to the terms that cancel."""
    model, leakage = stacker.model, space.leakage
    if stacker.is_solvable:
        rng, samples = np.random.default_rng(0), space.window + 3
        moved = {name: rng.standard_normal(samples) for name in stacker.decoupled}
        level = model.operating_point
        log = simulate(
            model, samples, dt=stacker.dt, noise=False, stabilize=False,
            disturbances={d: level[d] + moved.get(d, 0) for d in model.disturbances},
            faults={name: moved[name] for name in model.faults if name in moved},
            initial=dict(zip(model.initial, rng.standard_normal(model.states), strict=True)),
        )  # fmt: skip
        values = log[list(generator.signals)].to_numpy()
        residuals = generator.advance(generator.start(), values)[0][generator.startup :]
        terms = np.abs(generator.weights).sum(axis=1) @ (np.abs(values).max(axis=0) + 1e-6)
        leakage = float((np.abs(residuals) / terms).max())
    if not leakage <= _LEAKAGE_ALLOWED:
        warn(
            f"The residuals leak what they should decouple at {leakage:.1e} of the signals' size, "
            f"above the target of {_LEAKAGE_ALLOWED:g}. Large signals may raise false alarms: use "
            "a shorter window, or rescale the model."
        )
    return leakage


def _logs(generator: WindowFilter, request: DesignRequest) -> list[Floats]:
    return [checked_values(log, generator.signals, request.dt) for log in each_log(request.normal)]


def _from_log(
    decision: Decision, space: ParitySpace, generator: WindowFilter, request: DesignRequest
) -> tuple[Decision, float]:
    """The model's whitening stands, and the log corrects each residual's mean and spread."""
    bank = (generator,), generator.signals
    runs = [Bank(*bank).advance(values) for values in _logs(generator, request)]
    least = np.where(np.arange(space.dimension) < space.noisy, 1e-4, 1.0)
    decision = cross_validated(decision, runs, request.false_alarm, least, CROSS_VALIDATION)
    norms = np.concatenate([decision.statistics(*run)[run[1][:, 0], 0] for run in runs])
    return decision, spread_of(norms**2, space.dimension)


def _whitened_by_log(
    decision: Decision, space: ParitySpace, generator: WindowFilter, request: DesignRequest
) -> tuple[Decision, float, ParitySpace]:
    """For a model that states no noise, the log gives the residuals' covariance."""
    rows = (marked_breaks(values, np.array([0])) for values in _logs(generator, request))
    summary = summarize(*look_ahead(rows), space.window, request.false_alarm)
    pca.require_enough(summary, space.dimension)
    split = pca.whitening(summary, space.weights)
    relations, norms = split.fitted(summary.moments), pca.held_out_norms(summary, split.fitted)
    if split.exact:
        warn(
            "The fault-free log leaves some residuals at rounding level, so they will alarm on "
            "any real noise. Calibrate on a recorded log, or give the model its noise."
        )
    shift = np.tile(summary.origin - generator.offset, space.window)
    decision = replace(decision, center=relations.weights @ (relations.mean + shift))
    decision = calibrated_on_norms(decision, norms, request.false_alarm, CROSS_VALIDATION)
    scales = np.tile(pca.signal_scales(summary)[0], space.window)
    mixing = np.linalg.lstsq((space.weights * scales).T, (relations.weights * scales).T)[0].T
    spread = spread_of(norms[~np.isnan(norms)] ** 2, space.dimension)
    return decision, spread, space.mixed(mixing.astype(float), space.dimension - split.exact)


def _shape(space: ParitySpace, fault: int, profile: Any, decision: Decision) -> FaultShape:
    def response(given: Any) -> Floats:
        basis = profile_basis(given, space.window)
        return profile_response(space, fault, basis) / decision.scale[:, None]

    if profile is not None:
        return FaultShape(response(profile))
    constant, free = response("constant"), space.responses[fault] / decision.scale[:, None]
    # A fall-back that fits almost any residual would leave nothing to report as unknown.
    for varying in (free, response("linear")):
        if span(varying).shape[1] + FEWEST_SPARE <= space.dimension or not constant.any():
            return FaultShape(constant, varying)
    return FaultShape(constant)


def _notes(stacker: Stacker, space: ParitySpace, request: DesignRequest) -> list[str]:
    model, faults = stacker.model, np.array(stacker.model.faults, dtype=object)
    seen, lasting = space.responses.any(axis=(1, 2)), space.constant.any(axis=1)
    ignored = [name for name in model.disturbances if name not in stacker.decoupled]
    held = stacker.decoupled if model.dt is None and model.states else ()
    notes = [f"Window {space.window}."] + [
        f"{words}: {listed(names)}."
        for words, names in (
            ("Not detectable within the window", faults[~seen].tolist()),
            ("Detectable only while they change", faults[seen & ~lasting].tolist()),
            ("Not decoupled, so they can raise alarms", ignored),
            ("Decoupled as far as they are constant between samples", held),
            ("The model gives the faults' directions, so these logs are unused", request.faulty),
        )
        if names
    ]
    if stacker.has_noise and space.noisy < space.dimension:
        notes.append(f"No noise reaches the last {space.dimension - space.noisy} residual(s).")
    if model.noise.R is None and model.noise.bound is not None:
        notes.append("The bounded noise is taken as Gaussian, with the variance of uniform noise.")
    return notes
