"""The most probable parameters and noise, given fault-free rows and the model's values as a prior.

With t the parameters' distances from the model in prior standard deviations, e the whitened
prediction errors and J their slopes, each round takes a Gauss-Newton step

    (J'J + I / tau^2) dt = J'e - t / tau^2,

and a Newton step on the variances, by their average information. `tau` widens the prior where the
log shows the model to be further off.

The first rounds assume much process noise. The filter then follows the sensors however wrong the
model is, which keeps the search out of local minima, and holds an unstable plant.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear

from polydiag._support.arrays import Floats
from polydiag.commissioning.fitting._passes import Pass
from polydiag.commissioning.plants import Plant, Settings, Unsuited, Variances, first_settings

ROUNDS = 25
_SETTLED = 0.02  # for each thing estimated, a gain in log-likelihood that no longer matters
_LONGEST_STEP = 0.5  # of a parameter's own size
_FIRST_SHARE, _FIRST_POLE, _POLE_DOUBT = 0.3, 0.5, 0.3
_SLOWEST_COLOUR = 0.97  # a slower one would hide faults
_CAUTION = 2.0  # a variance stops falling where that gains under half of this, per e-fold
_MOST_SUBSTEPS, _WORTH_SUBSTEPS = 16, 0.01  # gain in log-likelihood a sample
# Of the steps in the parameters and in the noise, tried in turn: either may be the bad one.
_SHARES = ((1, 1), (0.4, 0.4), (0, 0.5), (0.3, 0), (0, 0.1), (0.03, 0))
_TUNED = 0.03
_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point of the search. `distances` are t, and `width` is tau for each parameter."""

    plant: Plant
    rows: Floats
    base: Settings
    distances: Floats
    width: Floats

    @cached_property
    def _prior(self) -> tuple[Floats, np.ndarray]:
        parameters = self.plant.parameters
        return np.array([p.doubt for p in parameters]), np.array(
            [p.relative for p in parameters], bool
        )

    def values_at(self, distances: Floats) -> tuple[Floats, Floats]:
        """The parameters, and their slopes by the distances."""
        (doubt, relative), nominal = self._prior, self.plant.nominal
        values = np.where(
            relative, nominal * np.exp(relative * doubt * distances), nominal + doubt * distances
        )
        return values, np.where(relative, values, 1) * doubt

    @cached_property
    def run(self) -> Pass:
        values, steps = self.values_at(self.distances)
        return Pass(self.plant, replace(self.base, values=values), self.rows, steps)

    @cached_property
    def cost(self) -> float:
        return self.run.costs.sum() + self.penalty(self.width)

    def penalty(self, width: Floats) -> float:
        return float(np.sum((self.distances / width) ** 2) / 2)

    def normal_equations(self, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """J'J and J'e over some rows."""
        slopes = self.run.slopes[rows]
        J = slopes.reshape(slopes.shape[0] * slopes.shape[1], slopes.shape[2])
        return J.T @ J, J.T @ self.run.surprises[rows].ravel()

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        return self.normal_equations()

    def solved(self, JJ: Floats, Je: Floats, mistuning: float = 1.0) -> tuple[Floats, Floats]:
        """The Gauss-Newton step, and the covariance after it.

        `mistuning` is the prior width of the factors on the gains. Once the noise is about right,
        steps are longer with little of it, but standard errors are honest only with all of it.
        """
        width = np.r_[
            self.width,
            np.full(len(self.plant.disturbances), 1e-9),
            np.full(len(self.plant.outputs), _POLE_DOUBT),
            np.full(len(self.base.poles) + len(self.plant.states), mistuning),
        ]
        values, vectors = np.linalg.eigh(width[:, None] * JJ * width)
        covariance = width[:, None] * (vectors / (values.clip(0) + 1)) @ vectors.T * width
        return covariance @ (
            Je - np.pad(self.distances, (0, len(width) - len(self.width))) / width**2
        ), covariance

    @cached_property
    def inflation(self) -> float:
        """How much more the blocks of the log disagree about the parameters than they should."""
        edges = np.linspace(0, len(self.rows), _BLOCKS + 1).astype(int)
        pulls = np.einsum("kmp,km->kp", self.run.slopes, self.run.surprises)
        pulls = np.add.reduceat(pulls, edges[:-1])
        pulls -= pulls.mean(axis=0)
        covariance = self.solved(*self.information)[1]
        expected = np.sum(covariance * self.information[0])
        return (
            max(1.0, float(np.sum(pulls @ covariance * pulls) / expected)) if expected > 0 else 1.0
        )

    def starting_anywhere(self, settings: Settings) -> Settings:
        """For a filter that starts somewhere among the states that this one went through."""
        hidden = self.run.hidden[self.run.settled.any(axis=1)]
        centre = hidden.mean(axis=0)
        spread = (hidden - centre).T @ (hidden - centre) / len(hidden)
        size = np.abs(centre)
        least = np.diag(
            np.clip(10 * settings.hidden_unit, 0.02 * size, 0.1 * size + settings.hidden_unit) ** 2
        )
        doubt = settings.hidden_doubt if self.plant.is_linear else least + 9 * spread
        return replace(settings, hidden_centre=centre, hidden_doubt=doubt)

    def starting_at(self, settings: Settings, row: int) -> Settings:
        """For a filter that starts where this one was at a row."""
        if self.plant.is_linear or not self.run.settled[row].any():
            return settings
        doubt = np.diag(np.minimum(settings.hidden_unit**2, np.diag(settings.hidden_doubt) / 100))
        return replace(settings, hidden_centre=self.run.hidden[row], hidden_doubt=doubt)

    def departure(self, rows: slice) -> Floats:
        """How far these rows alone would move the parameters from their estimates."""
        JJ, Je = self.normal_equations(rows)
        return (self.solved(JJ, Je)[1] @ Je)[: len(self.width)] * self.values_at(self.distances)[1]

    def settings(self, without: slice | None = None) -> Settings:
        """With the parameters' covariance; or as they would be had some rows been left out."""
        (JJ, Je), count = self.information, len(self.width)
        distances = self.distances
        if without is not None:
            own = self.normal_equations(without)
            moved = self.solved(JJ - own[0], Je - own[1])[0] - self.solved(JJ, Je)[0]
            JJ, distances = JJ - own[0], distances + moved[:count]
        values, steps = self.values_at(distances)
        covariance = self.solved(JJ / self.inflation, Je)[1][:count, :count]
        return replace(self.base, values=values, covariance=covariance * np.outer(steps, steps))


def estimate(plant: Plant, rows: Floats, sample: Floats, advance: Callable[[], None]) -> Estimate:
    """The first rounds need only a `sample` of the rows. `advance` is called once a round."""
    settings = _wary(plant, first_settings(plant, rows), rows)
    count, limits = len(plant.parameters), _Limits(plant, settings, rows)
    best = Estimate(plant, sample, settings, np.zeros(count), np.ones(count))
    best = _improved(best, limits, advance, rough=True)
    return _improved(
        replace(best, rows=rows, base=best.starting_anywhere(best.base)),
        limits,
        advance,
        rough=False,
    )


def _improved(
    best: Estimate, limits: "_Limits", advance: Callable[[], None], rough: bool
) -> Estimate:
    plant, rows, count = best.plant, best.rows, len(best.width)
    settled = _SETTLED * (count + len(limits.first)) * (4 if rough else 1)
    for round_ in range(ROUNDS):
        advance()
        best = _with_enough_substeps(best) if rough and round_ in (0, 4) else best
        if (
            not np.isfinite(best.cost)
            or best.run.settled.mean() < 0.5 * np.isfinite(rows[:, : len(plant.outputs)]).mean()
        ):
            raise Unsuited(
                f"The equations of {plant.model.name!r} break down on most of the log. "
                "Check their signs and units, and give [initial] and [ranges]."
            )
        step, covariance = best.solved(*best.information, 1.0 if rough else _TUNED)
        step /= max(1.0, np.max(np.abs(step[:count]) * limits.reach / best.width, initial=0))
        change = limits.step(best.run)
        width = _widened(best, covariance)
        before = best.cost - best.penalty(best.width) + best.penalty(width)
        for values, noise in _SHARES:
            trial = _moved(best, values * step, noise * change, width)
            if trial.cost < before + settled:
                break
        else:
            break
        best = trial
        if abs(before - trial.cost) < settled and round_ > 4 * rough:
            break
    return best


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


def _with_enough_substeps(estimate: Estimate) -> Estimate:
    plant = estimate.plant
    while 0 < plant.substeps < _MOST_SUBSTEPS and plant.states:
        before = estimate.cost
        plant.substeps *= 2
        finer = replace(estimate)
        if not finer.cost < before - _WORTH_SUBSTEPS * len(estimate.rows):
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

    def step(self, run: Pass) -> Floats:
        """Relative changes in the variances. Caution never lifts one beyond where it began."""
        now, (a, b) = np.concatenate(run.settings.variances), run.variance_terms()
        caution = _CAUTION * np.clip(1 - now / self.first, 0, 1)
        root = np.linalg.cholesky(run.variance_information() + _CAUTION / 2 * np.eye(len(now)))
        target = np.linalg.solve(root, (a - b + caution) / 2)
        lowest = np.clip(self.least / now - 1, -0.9, 10)
        return lsq_linear(root.T, target, (lowest, 30), "bvls").x
