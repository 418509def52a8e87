"""A diagnoser whose residuals are estimates of the faults, with their errors."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import sympy

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.estimation._errors import Estimates, measured, sizes_of
from polydiag.methods.estimation._filters import Estimation
from polydiag.methods.estimation._quantities import read_bandwidth, read_quantities
from polydiag.methods.linear.filters import (
    LinearDesign,
    NothingToSee,
    System,
    read_attenuated,
    with_faults_mixed,
)
from polydiag.models import LinearModel

_CLEAR = 8.0  # a fault's size over the noise that is worth some slowness to reach
_NARROWER = 0.5 ** np.arange(6)  # bandwidths to try for that, per sample


def design_estimator(
    model: LinearModel,
    request: DesignRequest,
    *,
    faults: Any = None,
    bandwidth: float | None = None,
    attenuate: Any = None,
) -> Diagnoser:
    """Filters that return the faults: exactly where that can be done, else with least peak error.

    The options are those of `estimator`.
    """
    wanted, bandwidth = read_quantities(faults, model), read_bandwidth(bandwidth)
    attenuated, strict = read_attenuated(attenuate, model), _opened(model, request)
    asked = [*compress(model.faults, np.any([row != 0 for row in wanted.values()], axis=0))]
    exact = {name: _exactly(strict, name, row, asked, bandwidth) for name, row in wanted.items()}
    rest = {name: row for name, row in wanted.items() if exact[name] is None}
    seen = _seen(strict) if strict else frozenset()
    if attenuate is None and any(set(compress(model.faults, row)) - seen for row in rest.values()):
        attenuated = read_attenuated(True, model)
    design = LinearDesign(model, request, attenuated=attenuated) if rest or not strict else strict
    seen = _seen(design)
    hidden = [name for name, row in rest.items() if not seen & set(compress(model.faults, row))]
    if hidden:
        sentence = f"{listed(hidden)} cannot be estimated, since no residual responds to it."
        if faults is not None:
            raise PolydiagError(f"{sentence} Add a sensor; analyze says more.")
        warn(sentence)
    made = [*filter(None, exact.values())]
    if rest := {name: row for name, row in rest.items() if name not in hidden}:
        made.append(_approximately(design, rest, asked, bandwidth))
    return measured(design, made, wanted)


def _opened(model: LinearModel, request: DesignRequest) -> LinearDesign | None:
    with suppress(NothingToSee):
        return LinearDesign(model, request)
    return None


def _filter(design: LinearDesign, names: Sequence[str], system: System) -> LinearFilter:
    A, B, C, D = system
    known = len(design.model.outputs + design.model.inputs)
    return design.filter(names, (A, B[:, :known], C, D[:, :known]))


def _seen(design: LinearDesign, blind: Sequence[str] = ()) -> frozenset[str]:
    """Despite these faults and the disturbances, and also once sampled."""
    return design.target(design.verdicts.seen(blind)).seen


def _inseparable(design: LinearDesign, faults: frozenset[str], blind: Sequence[str]) -> list[str]:
    """The other faults that cannot be decoupled as well, without a loss to `faults`."""
    blind, lasting = list(blind), design.verdicts.lasting(blind) & faults
    found: list[str] = []
    for other in design.model.faults:
        if other not in faults and other not in blind:
            trial = [*blind, other]
            harmless = faults <= _seen(design, trial) and lasting <= design.verdicts.lasting(trial)
            (blind if harmless else found).append(other)
    return found


def _exactly(
    design: LinearDesign | None,
    name: str,
    weights: np.ndarray,
    asked: list[str],
    bandwidth: float | None,
) -> Estimates | None:
    """None where no relation sees this sum of faults and none of the others `asked` for."""
    if design is None:
        return None
    faults, pivot = design.model.faults, int(np.flatnonzero(weights)[0])
    size = np.abs(weights.astype(float) * sizes_of(design.model)).max()
    mixing = np.array(sympy.eye(len(faults)))
    if (mixing[pivot] != weights).any():  # the sum takes the place of one of its terms
        mixing[pivot] = (mixing[pivot] * (1 + weights[pivot]) - weights) / weights[pivot]
        design = _opened(with_faults_mixed(design.model, mixing), design.request)
    own, others = frozenset([faults[pivot]]), [fault for fault in asked if fault != faults[pivot]]
    if design is None or not own <= _seen(design, others):
        return None
    absent = _inseparable(design, own, others)
    target = design.target(own.union(absent))
    estimation, noise, dt = Estimation(design, target.blind), design.noise, design.dt
    lagging = dt is None and estimation.lags(np.eye(len(faults))[pivot])
    first = bandwidth or (estimation.default_bandwidth if lagging else None)
    system, reference = estimation.exact(pivot, noise.factor, first)
    if (fitted := design.noise_in_log([_filter(design, [name], system)])) is not None:
        noise, (system, reference) = fitted, estimation.exact(pivot, fitted.factor, first)
    for narrower in _NARROWER / dt if dt and noise.is_real and bandwidth is None else ():
        if estimation.deviation(system, noise.factor) * _CLEAR <= size:
            break
        system, reference = estimation.exact(pivot, noise.factor, narrower)
    target = replace(target, seen=frozenset([*compress(faults, weights), *absent]))
    return Estimates(_filter(design, [name], system), [reference], absent, target)


def _approximately(
    design: LinearDesign, wanted: dict[str, np.ndarray], asked: list[str], bandwidth: float | None
) -> Estimates:
    estimation, weights = Estimation(design), np.array([*wanted.values()], dtype=float)
    absent = _inseparable(design, _seen(design).intersection(asked), ())
    sizes = sizes_of(design.model) * [fault not in absent for fault in design.model.faults]

    def made(factor: Floats, real: bool) -> Estimates:
        system, references = estimation.approximate(weights, sizes, factor, bandwidth, real=real)
        return Estimates(_filter(design, list(wanted), system), references, absent)

    noise = design.noise
    first = made(noise.factor, noise.is_real)
    fitted = design.noise_in_log([first.filter])
    return first if fitted is None else made(fitted.factor, True)
