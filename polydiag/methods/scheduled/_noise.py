"""The noise that the filters are tuned for, and the thresholds that it leaves."""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import collecting
from polydiag.commissioning import DesignRequest
from polydiag.commissioning.thresholds import NOISE_BASIS, Run, calibrated
from polydiag.diagnosis.decision import Decision
from polydiag.diagnosis.generators import KernelGenerator, checked_values, each_log, residual_runs
from polydiag.methods.linear.filters import LinearDesign, Target
from polydiag.methods.scheduled._filters import scheduled_filters
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.simulation import simulate

_MOST_WORK = 2e9  # multiplications, to set thresholds by simulation
_NOISE_ROUNDS, _QUIETEST = 5, 1e-9


def sensor_noise(plan: Schedule, frozen: LinearDesign) -> tuple[Floats, list[str]]:
    """The model's covariance, or else the log's with a note, or else an assumption."""
    if frozen.request.normal is not None and not frozen.noise.is_real:
        note = "The filters are tuned for the noise in the fault-free log."
        return _noise_in_log(plan, frozen.request), [note]
    sensors = frozen.noise.factor[: len(plan.model.outputs)]
    return sensors @ sensors.T, []


def with_thresholds(
    decision: Decision, plan: Schedule, filters: KernelGenerator, request: DesignRequest
) -> Decision:
    """From the fault-free log, or else by simulating the model's noise."""
    if request.normal is not None:
        runs = residual_runs([filters], filters.signals, request.normal, request.dt)
        return calibrated(decision, runs, request.false_alarm)
    with collecting():  # Gaussian tails bear being extrapolated
        runs = _simulated(plan, filters, request)
        return calibrated(decision, runs, request.false_alarm, NOISE_BASIS)


def _noise_in_log(plan: Schedule, request: DesignRequest) -> Floats:
    """Sensor noises under which a filter that decouples no fault has residuals of unit size.

    An output that only serves to find a disturbance tells nothing, and follows the others.
    """
    model, detector = plan.model, Target(frozenset(), frozenset(), ())
    logs = [checked_values(log, model.outputs, request.dt) for log in each_log(request.normal)]
    spread = np.ma.masked_invalid(np.vstack(logs)).std(axis=0).filled(0)
    deviations = spread = np.where(spread > 0, spread, 1.0)
    for _ in range(_NOISE_ROUNDS):
        trial = scheduled_filters(plan, [detector], request.dt, np.diag(deviations**2))
        runs = residual_runs([trial], trial.signals, request.normal, request.dt)
        sizes = np.sqrt((np.vstack([z[ready.all(axis=1)] for z, ready in runs]) ** 2).mean(axis=0))
        telling = sizes > 1e-5 * sizes.max()
        sizes = np.where(telling, sizes, np.median(sizes[telling]) if telling.any() else 1.0)
        deviations = np.maximum(deviations * sizes, _QUIETEST * spread)
    return np.diag(deviations**2)


def _simulated(plan: Schedule, filters: KernelGenerator, request: DesignRequest) -> list[Run]:
    """Fault-free runs at values across the spans."""
    values = filters.values
    affordable = _MOST_WORK / (values["filters"] * values["height"] ** 2 * values["span"])
    samples = max(min(1000 / request.false_alarm, affordable, 500_000), 5000) // len(plan.points)
    runs = []
    for seed, point in enumerate(plan.points):
        log = simulate(plan.model.substitute(point), int(samples), dt=request.dt, seed=seed)
        log = log.assign(**{name: float(value) for name, value in point.items()})
        runs += residual_runs([filters], filters.signals, log, request.dt)
    return runs
