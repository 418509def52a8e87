"""How fast a parameter may move, given that it also moves between the samples.

The filters take one value for each step, so the motion within it leaks. That is measured: the plant
is integrated in parts of a sample while one parameter swings, and the rate is sought at which the
inputs and disturbances, with no noise, leave a tolerable residual.
"""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag.commissioning import DesignRequest
from polydiag.diagnosis.generators import ScheduledFilters, checked_values, each_log, residual_runs
from polydiag.methods.scheduled._schedule import Schedule
from polydiag.programs import Runner
from polydiag.simulation import stabilizing_gain

_SAMPLES, _PARTS, _ROUNDS = 120, 4, 6
_SWING, _FIRST, _FASTEST = 0.25, 0.01, 0.2  # shares of the span: the amplitude, and steps a sample
_OF_NOISE, _OF_FAULTS = 0.3, 0.01  # what may leak: the first raises 1% of false alarms by a third
_NO_LEAK, _CLEARLY = 1e-3, 0.98


def moves_smoothly(
    held: ScheduledFilters, smooth: ScheduledFilters, request: DesignRequest
) -> bool:
    """Whether the fault-free log is better explained by motion between the samples."""
    runs = (residual_runs([f], f.signals, request.normal, request.dt) for f in (held, smooth))
    steps, curves = (sum((z[ready] ** 2).sum() for z, ready in run) for run in runs)
    return bool(curves < _CLEARLY * steps)


def logged_rates(plan: Schedule, request: DesignRequest) -> dict[str, float]:
    """The highest of each parameter in the fault-free log, if there is one."""
    if request.normal is None:
        return {}
    logs = (checked_values(log, plan.names, request.dt) for log in each_log(request.normal))
    steps = np.fmax.reduce(np.abs(np.vstack([np.diff(x, axis=0) for x in logs])), initial=0)
    return dict(zip(plan.names, (steps / (request.dt or 1)).tolist(), strict=True))


def rate_bounds(
    plan: Schedule, held: ScheduledFilters, filters: ScheduledFilters, request: DesignRequest,
    *, noisy: bool,
) -> dict[str, float]:  # fmt: skip
    """Per second, for each parameter that leaks. `held` gives the plant; `filters` are tried."""
    trial = _Swings(plan, held, filters, request, noisy)
    steps = {name: trial.fastest(name) for name in plan.names}
    return {name: float(f"{step / trial.dt:.2g}") for name, step in steps.items() if step < np.inf}


class _Swings:
    def __init__(
        self, plan: Schedule, held: ScheduledFilters, filters: ScheduledFilters,
        request: DesignRequest, noisy: bool,
    ) -> None:  # fmt: skip
        model = plan.model
        self.plan, self.values, self.filters, self.noisy = plan, held.values, filters, noisy
        self.dt, self.entries = held.values["hold"], Runner(held.values["coefficients"])
        sizes = np.ones(len(model.inputs + model.disturbances))
        if request.normal is not None and model.inputs:
            logs = [checked_values(x, model.inputs, self.dt) for x in each_log(request.normal)]
            apart = np.vstack(logs) - [model.operating_point[name] for name in model.inputs]
            sizes[: len(model.inputs)] = np.sqrt(np.mean(np.nan_to_num(apart) ** 2, axis=0))
        faults = [model.fault_sizes[name] for name in model.faults]
        white = np.random.default_rng(0).standard_normal((_SAMPLES, len(sizes) + len(faults)))
        self.healthy = white * np.pad(sizes, (0, len(faults)))
        self.faulty = white * np.pad(faults, (len(sizes), 0))

    def fastest(self, name: str) -> float:
        """The step a sample. The leak grows as its first or second power."""
        low, high = self.plan.spans[name]
        span = high - low or abs(high) or 1.0
        step, best = _FIRST * span, 1e-12 * span
        for _ in range(_ROUNDS):
            excess = max(self.excess(name, step, _SWING * span, end) for end in (low, high))
            best = max(best, step / max(excess, 1))
            if excess < _NO_LEAK and step == _FASTEST * span:
                return np.inf
            if 0.8 < excess < 1.25 or best >= _FASTEST * span:
                break
            step = min(step / max(excess, 1e-3) ** 0.8, _FASTEST * span)
        return best

    def excess(self, name: str, step: float, swing: float, end: float) -> float:
        """The leak over what is tolerable, for a swing in the half of the span at this end."""
        path = np.tile(np.array([*self.plan.points[0].values()], float), (_SAMPLES, _PARTS + 1, 1))
        times = np.arange(_SAMPLES)[:, None] + np.r_[0, np.arange(_PARTS) + 0.5] / _PARTS
        centre = (end + np.mean(self.plan.spans[name])) / 2
        path[..., self.plan.names.index(name)] = centre + swing * np.sin(times * step / swing)
        with np.errstate(all="ignore"):
            plant = self.sampled(path)
            leak = self.residuals(plant, path[:, 0], self.healthy)
            if self.noisy:
                return float(leak.max() / _OF_NOISE)
            seen = self.residuals(plant, path[:, 0], self.faulty)
        return float(np.max(leak / (_OF_FAULTS * np.where(seen > 0, seen, np.inf))))

    def sampled(self, path: Floats) -> Floats:
        """[A, B; C, D] for each sample, from the values at its start and amid each of its parts."""
        values, n = self.values, self.plan.model.states
        flat, width = path.reshape(-1, path.shape[2]), n + self.healthy.shape[1]
        plants = np.tile(values["nominal"], (len(flat), 1, 1))
        plants[:, values["rows"], values["columns"]] = self.entries.run(
            np.zeros(values["slots"]), flat
        )
        plants = np.nan_to_num(plants[..., :width], posinf=0, neginf=0)
        plants = plants.reshape(*path.shape[:2], -1, width)
        slopes = np.pad(plants[:, 1:, :n], [(0, 0), (0, 0), (0, width - n), (0, 0)])
        step: Floats = np.eye(width)
        for part in scipy.linalg.expm(slopes * self.dt / _PARTS).swapaxes(0, 1):
            step = part @ step
        return np.concatenate([step[:, :n], plants[:, 0, n:]], axis=1)

    def residuals(self, plant: Floats, points: Floats, causes: Floats) -> Floats:
        """Each test's typical size. An unstable plant is held by feedback."""
        n, known = self.plan.model.states, len(self.plan.model.inputs)
        first = np.nan_to_num(plant[0, :n])
        gain = stabilizing_gain(first[:, :n], first[:, n : n + known])
        x, rows = np.zeros(n), []
        for matrix, point, w in zip(plant, points, causes.copy(), strict=True):
            w[:known] -= 0 if gain is None else gain @ x
            x, y = np.split(matrix @ np.concatenate([x, w]), [n])
            rows.append([*y, *w[:known], *point])
        z = self.filters.advance(self.filters.start(), rows + self.values["offset"])[0]
        sizes = np.linalg.norm(np.nan_to_num(z).reshape(len(z), self.values["filters"], -1), axis=2)
        # Not the largest, which may come from passing a value at which the model is undefined.
        return np.quantile(sizes, 0.7, axis=0)
