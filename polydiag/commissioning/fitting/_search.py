"""The search for the most probable parameters and noise.

Each round takes a Gauss-Newton step in the parameters, and a Newton step in the variances by their
average information. The first rounds assume much process noise. The filter then follows the sensors
however wrong the model is, which keeps the search out of local minima, and holds an unstable plant.

A disturbance that is modelled wrongly bends the parameters until they explain it. So where there
are sensors to spare it is decoupled instead: its variance is made far too large, and the parameters
are judged by the squared surprises alone, which it then cannot move.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import lsq_linear

from polydiag._support.arrays import Floats
from polydiag.commissioning.fitting._estimation import Estimate
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.plants import Plant, Settings, Unsuited, Variances, first_settings

ROUNDS = 25
_SETTLED = 0.02  # for each thing estimated, a gain in log-likelihood that no longer matters
_CHEAP_ROUND = 4e7  # multiplications: a dearer round must gain more, up to what chance would
_LONGEST_STEP = 0.5  # of a parameter's own size
_FIRST_SHARE, _FIRST_POLE = 0.3, 0.5
_SLOWEST_COLOUR = 0.97  # a slower one would hide faults
_CAUTION = 2.0  # a variance stops falling where that gains under half of this, per e-fold
_MOST_SUBSTEPS, _WORTH_SUBSTEPS = 16, 0.01  # gain in log-likelihood a sample
# Of the steps in the parameters and in the noise, tried in turn: either may be the bad one.
_SHARES = ((1, 1), (0.4, 0.4), (0, 0.5), (0.3, 0), (0, 0.1), (0.03, 0))
_FARTHEST, _MOST_TRIED = 3.0, 25  # standard deviations of a dead time; values on either side
_WORTH_MOVING = 0.03  # in log-likelihood a sample: less may come of judging other rows
_TUNED, _NEARLY_SETTLED = 0.03, 20
FREEDOM = 30.0  # a decoupled disturbance may move this many times further than it does


def estimate(
    plant: Plant, rows: Floats, sample: Floats, decouple: bool, advance: Callable[[], None]
) -> Estimate:
    """The first rounds need only a `sample` of the rows. `advance` is called once a round."""
    settings = _wary(plant, first_settings(plant, rows), rows)
    count, limits = len(plant.parameters), _Limits(plant, settings, rows)
    decoupled = decouple and 0 < len(plant.disturbances) < len(plant.outputs)
    best = Estimate(plant, sample, settings, np.zeros(count), np.ones(count), decoupled)
    best = _improved(best, limits, advance, rough=True)
    best = replace(best, rows=rows, base=best.starting_anywhere(best.base))
    return _improved(best, limits, advance, rough=False)


def _improved(
    best: Estimate, limits: "_Limits", advance: Callable[[], None], rough: bool
) -> Estimate:
    plant, count = best.plant, len(best.width)
    order = len(plant.start) + len(plant.signals)
    dearness = len(best.rows) * order**2 * (3 * order + count) / _CHEAP_ROUND
    settled = (count + len(limits.first)) * np.clip(
        _SETTLED * dearness, _SETTLED * (1 + 3 * rough), 0.5
    )
    present = np.isfinite(best.rows[:, : len(plant.outputs)]).mean()
    gained = np.inf
    for round_ in range(ROUNDS):
        advance()
        best = _with_best_dead_times(best) if rough and round_ in (0, 3) else best
        if best.decoupled and round_ < (3 if rough else 1):
            best = _with_free_disturbances(best)
        elif not best.decoupled and round_ in (1, 3, 6):
            best = _with_best_poles(best)
        best = _with_enough_substeps(best) if rough and round_ in (0, 4) else best
        if not np.isfinite(best.cost) or best.run.settled.mean() < present / 2:
            raise Unsuited(
                f"The equations of {plant.model.name!r} break down on most of the log. "
                "Check their signs and units, and give [initial] and [ranges]."
            )
        tuned = not rough and gained < _NEARLY_SETTLED * settled
        step, covariance = best.solved(*best.information, _TUNED if tuned else 1.0)
        step /= max(1.0, np.max(np.abs(step[:count]) * limits.reach / best.width, initial=0))
        change, width = limits.step(best), _widened(best, covariance)
        if best.decoupled:
            # Half the squared step, in standard errors, is what it would gain.
            matters = step[:count] @ np.linalg.solve(covariance[:count, :count], step[:count])
            own = step * (np.arange(len(step)) < count)
            best, gain = _stepped(best, own * (matters > settled), 0 * change, width, settled, True)
            best, more = _stepped(best, step - own, change, width, settled)
        else:
            (best, gain), more = _stepped(best, step, change, width, settled), 0.0
        gained = abs(gain) + abs(more)
        if gained < settled and (tuned or (rough and round_ > 4)):
            break
    return best


def _stepped(
    origin: Estimate,
    step: Floats,
    change: Floats,
    width: Floats,
    slack: float,
    by_squares: bool = False,
) -> tuple[Estimate, float]:
    """As much of the steps as lowers the costs, and what that gains."""

    def cost(estimate: Estimate) -> float:
        run = estimate.scored(passing=by_squares)  # a step in the noise follows such a one
        return (run.squares if by_squares else run.costs).sum() + estimate.penalty(width)

    before = cost(origin)
    for values, noise in _SHARES:
        if (values * step).any() or (noise * change).any():
            if not by_squares:
                origin.run.release()
            trial = _moved(origin, values * step, noise * change, width)
            if (gain := before - cost(trial)) > -slack:
                return trial, gain
    return origin, 0.0


def _with_free_disturbances(estimate: Estimate) -> Estimate:
    v, m = estimate.base.variances, len(estimate.plant.outputs)
    run = estimate.run if estimate.run.is_made else replace(estimate.run, steps=None)
    a, b = (terms[2 * m :][: len(v.disturbances)] for terms in run.variance_terms())
    # A disturbance that the sensors cannot feel at all is left alone.
    growth = np.where(b > 1, np.clip(FREEDOM**2 * a / b.clip(1), 1, 1e6), 1)
    variances = v._replace(disturbances=v.disturbances * growth)
    return replace(estimate, base=replace(estimate.base, variances=variances))


def _wary(plant: Plant, settings: Settings, rows: Floats) -> Settings:
    nd, unit, m = len(plant.disturbances), settings.hidden_unit, len(plant.outputs)
    sensors = settings.signal_unit[:m] ** 2
    variances = Variances(
        0.7 * sensors, 0.3 * sensors, (10 * unit[:nd]) ** 2, (0.3 * unit[nd:]) ** 2,
        np.array([_FIRST_SHARE**2]), np.ones(1),
    )  # fmt: skip
    poles, sources = np.r_[np.ones(nd), np.full(m, _FIRST_POLE)], np.zeros((0, m))
    return replace(settings, variances=variances, poles=poles, colour_sources=sources)


def _moved(origin: Estimate, step: Floats, change: Floats, width: Floats) -> Estimate:
    count, old = len(width), origin.base
    nd = len(origin.plant.disturbances)
    poles = old.poles.copy()
    poles[nd:] = np.clip(poles + step[count:][: len(poles)], 0, _SLOWEST_COLOUR)[nd:]
    edges = np.cumsum([len(part) for part in old.variances])[:-1]
    variances = Variances(*np.split(np.concatenate(old.variances) * (1 + change), edges))
    # A colour keeps its strength as its pole moves.
    variances.colours[:] *= (1 - poles[nd:] ** 2) / (1 - old.poles[nd:] ** 2)
    base = replace(origin.base, variances=variances, poles=poles)
    return replace(origin, base=base, distances=origin.distances + step[:count], width=width)


def _widened(estimate: Estimate, covariance: Floats) -> Floats:
    """tau^2 = sum of t^2 over the number of directions that the log determines, for each kind."""
    width, kinds = estimate.width.copy(), np.array([p.kind for p in estimate.plant.parameters])
    determined = 1 - np.diag(covariance)[: len(width)] / width**2
    for kind in set(kinds):
        own = kinds == kind
        found = np.sum(estimate.distances[own] ** 2) / (determined[own].sum() + 1)
        width[own] = np.clip(np.sqrt(found), 1, 10)
    return width


def _with_best_poles(estimate: Estimate) -> Estimate:
    """Each disturbance between white noise and a random walk, by a parabola through three costs.

    Its pole acts mostly through the filter's gain, which the trackers take as fixed.
    """
    for index in range(len(estimate.plant.disturbances)):

        def at(pole: float, origin: Estimate = estimate, index: int = index) -> Estimate:
            poles = origin.base.poles.copy()
            poles[index] = pole
            return replace(origin, base=replace(origin.base, poles=poles))

        now = estimate.base.poles[index]
        poles = [now, *sorted((0.0, 0.5, 1.0), key=lambda pole: abs(pole - now))[1:]]
        trials = [estimate, *map(at, poles[1:])]
        bend, slope, _ = np.polyfit(poles, np.nan_to_num([trial.cost for trial in trials]), 2)
        trials += [at(np.clip(-slope / (2 * bend), 0, 1))] if bend > 0 else []
        estimate = min(trials, key=lambda trial: trial.cost)
    return estimate


def _with_best_dead_times(estimate: Estimate) -> Estimate:
    """A slope says nothing of a dead time that is many samples off, so those are tried in turn."""
    plant = estimate.plant

    def cost(distances: Floats) -> float:
        settings = replace(estimate.base, values=estimate.values_at(distances)[0])
        run = Pass(plant, settings, estimate.rows)
        judged = run.settled.any(axis=1)  # a longer dead time leaves fewer
        return run.costs[judged].mean() if judged.any() else np.inf

    best, first = estimate.distances, plant.lateness(plant.nominal)
    for unit in np.eye(len(best))[::-1]:
        samples = np.abs(plant.lateness(estimate.values_at(unit)[0]) - first).max()
        found, reach = best, _FARTHEST
        while reach * samples > _FARTHEST:
            offsets = np.linspace(-reach, reach, 2 * min(int(reach * samples), _MOST_TRIED) + 1)
            found, reach = min(found + offsets[:, None] * unit, key=cost), offsets[1] - offsets[0]
        if found is not best and cost(found) < cost(best) - _WORTH_MOVING:
            best = found
    return estimate if best is estimate.distances else replace(estimate, distances=best)


def _with_enough_substeps(estimate: Estimate) -> Estimate:
    plant = estimate.plant
    while 0 < plant.substeps < _MOST_SUBSTEPS and plant.states:
        before = estimate.scored(passing=False).costs.sum()
        plant.substeps *= 2
        finer = replace(estimate)
        gain = before - finer.scored(passing=True).costs.sum()
        if not gain > _WORTH_SUBSTEPS * len(estimate.rows):
            plant.substeps //= 2
            break
        estimate = finer
    return estimate


class _Limits:
    """How far a round may move the parameters, and how low the variances may go."""

    def __init__(self, plant: Plant, settings: Settings, rows: Floats) -> None:
        self.reach = np.array(
            [p.doubt / _LONGEST_STEP if p.relative else 0.2 for p in plant.parameters]
        )
        self.first = np.concatenate(settings.variances)
        self.least = 1e-10 * self.first
        for index, column in enumerate(rows.T[: len(plant.outputs)]):
            levels = np.unique(column[np.isfinite(column)])
            resolution = np.median(np.diff(levels)) if 1 < len(levels) < len(column) / 4 else 0
            self.least[index] = max(1e-3 * self.first[index], resolution**2 / 24)

    def step(self, estimate: Estimate) -> Floats:
        """Relative changes in the variances. Caution never lifts one beyond where it began."""
        run, m = estimate.run, len(estimate.plant.outputs)
        now, (a, b) = np.concatenate(run.settings.variances), run.variance_terms()
        caution = _CAUTION * np.clip(1 - now / self.first, 0, 1)
        fixed = np.arange(len(estimate.plant.disturbances) * estimate.decoupled) + 2 * m
        free, change = np.delete(np.arange(len(now)), fixed), np.zeros(len(now))
        curvature = run.variance_information() + _CAUTION / 2 * np.eye(len(now))
        root = np.linalg.cholesky(curvature[np.ix_(free, free)])
        target = np.linalg.solve(root, (a - b + caution)[free] / 2)
        lowest = np.clip(self.least / now - 1, -0.9, 10)[free]
        change[free] = lsq_linear(root.T, target, (lowest, 30), "bvls").x
        return change
