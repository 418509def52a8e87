"""One relation: a line, products and trees that bend it, and trees for its spread, if they pay.

    x = sum_i w_i f_i + sum_ij w_ij f_i f_j + trees(f) + e,    |e| <= exp(trees(f)) mostly.

The trees are gradient-boosted (Friedman), for the mean and for a high quantile of log |e|. Each
part is judged by the errors of fits that did not see the rows in question.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from polydiag._support.arrays import Floats, Indices
from polydiag.diagnosis.generators.learnt import FEATURES
from polydiag.methods.learning._columns import NEVER
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._selection import Linear, Selector, log_variance, terms_of
from polydiag.methods.learning._trees import Trees, boosted, training_rows

LEVEL, SECOND, BY_MODE, CHANGE = "", " (2nd)", " by mode", " change"
_TRIAL, _MEAN_TREES, _SPREAD_TREES = 8, 50, 16
_FACTORS = 6
_NEARBY, _CALMEST = 9, 0.01  # errors that give a local variance, and its least share of the whole
_WORSE = 1.1  # times the whole variance, which a bend must not pass for the sake of calm stretches
_BENDING_PAYS = 0.8  # of the held-out variance may remain
_SPREAD_PAYS = 0.9  # of the held-out quantile loss may remain
_TAIL, _FEWEST_IN_TAIL = 0.015, 60
_NARROWEST = 0.1  # of the mean error


class Fit(NamedTuple):
    linear: Linear
    mean: Trees | None = None
    spread: Trees | None = None

    @property
    def bends(self) -> bool:
        return self.mean is not None or bool((self.linear.partners >= 0).any())


@dataclass(frozen=True, eq=False)
class Relation:
    """`fits` has one fit without each fold, and then one to all rows.

    Trees read the features `inputs`, and then the prediction so far. A CHANGE relation predicts
    the step from the sample before, and the others the signal itself.
    """

    samples: Samples
    signal: int
    role: str
    fits: list[Fit]
    inputs: Indices

    @property
    def target(self) -> Floats:
        rows = self.samples.features[:, self.signal * FEATURES :]
        return rows[:, 0] - rows[:, 1] if self.role == CHANGE else rows[:, 0]

    @property
    def floor(self) -> float:
        return float(self.samples.least_spread[self.signal])

    @cached_property
    def errors(self) -> Floats:
        """Each by the fit that did not see it."""
        pairs = zip(self.fits, self.samples.folds, strict=False)
        return self.target - np.concatenate([self.predicted(*pair) for pair in pairs])

    @cached_property
    def variance(self) -> float:
        squares = np.array([np.mean(self.errors[fold] ** 2) for fold in self.samples.folds])
        return float(np.exp(log_variance(squares, self.floor)))

    @property
    def unexplained(self) -> float:
        """The share of the target's variance that remains."""
        return self.variance / (float(self.target.var()) + 1e-30)

    def _local(self, errors: Floats) -> Floats:
        """The mean square of the errors around each."""
        least = self.floor**2 + _CALMEST * self.variance
        return uniform_filter1d(errors**2, _NEARBY).clip(0) + least

    def _remaining(self, errors: Floats, rows: slice = slice(None)) -> float:
        """The share of the variance that other errors have, as a geometric mean over time.

        That is their likelihood if the spread varies, and a few rough moments cannot rule it.
        """
        return float(np.exp(np.log(self._local(errors) / self._local(self.errors[rows])).mean()))

    def _or_better(self, other: Self) -> Self:
        pays = self._remaining(other.errors) < _BENDING_PAYS
        return other if pays and other.variance < _WORSE * self.variance else self

    def predicted(self, fit: Fit, rows: Indices | slice) -> Floats:
        linear = fit.linear.predict(self.samples.features)[rows]
        if fit.mean is None:
            return linear
        return linear.clip(*self._ends) + fit.mean.predict(self.tree_inputs(rows, linear))

    @cached_property
    def _ends(self) -> tuple[float, float]:
        return self.target.min(), self.target.max()

    def linear_range(self, fit: Fit) -> tuple[float, float]:
        """Under trees the line stops at the ends of the signal's range, where it may saturate."""
        return self._ends if fit.mean else (-NEVER, NEVER)

    def tree_inputs(self, rows: Indices | slice, predicted: Floats) -> Floats:
        return np.column_stack([self.samples.features[:, self.inputs][rows], predicted])

    def _training(self, fold: int) -> Indices:
        return training_rows(len(self.target), self.samples.folds[fold : fold + 1])

    def _bent(self, fold: int, count: int) -> Fit:
        fit, rows = self.fits[fold], self._training(fold)
        linear = self.predicted(fit, rows)
        inputs, errors = (
            self.tree_inputs(rows, linear),
            self.target[rows] - linear.clip(*self._ends),
        )
        return Fit(fit.linear, boosted(inputs, errors, count, 12))

    def bent(self) -> Self:
        """With products of its main features, and then with trees, where they pay."""
        return self._with_products()._with_trees()

    def _with_products(self) -> Self:
        rows, line = self.samples.features, self.fits[-1].linear
        main = line.features[np.argsort(-np.abs(line.weights) * rows[:, line.features].std(axis=0))]
        if self.variance <= 2 * self.floor**2 or not len(main):
            return self
        first, second = main[np.array(np.triu_indices(min(len(main), _FACTORS)))]
        features, partners = np.r_[main, first], np.r_[line.partners, second]
        table = np.column_stack([terms_of(rows, features, partners), self.target])
        columns = np.arange(table.shape[1])
        selector = Selector(table, columns, self.samples.folds, np.ones(len(columns)))
        fits = [
            Fit(fit._replace(features=features[fit.features], partners=partners[fit.features]))
            for fit in selector.fits(columns[-1], columns[:-1], self.floor)
        ]
        return self._or_better(replace(self, fits=fits))

    def _with_trees(self) -> Self:
        """With trees, if they do better on held-out rows. A few on two folds are tried first."""
        if self.variance <= 2 * self.floor**2 or not len(self.inputs):
            return self
        gains = []
        for fold in self._trial_folds():
            rows = self.samples.folds[fold]
            errors = self.target[rows] - self.predicted(self._bent(fold, _TRIAL), rows)
            gains.append(self._remaining(errors, rows))
        if np.mean(gains) > np.sqrt(_BENDING_PAYS) and min(gains) > _BENDING_PAYS:
            return self
        other = replace(self, fits=[self._bent(k, _MEAN_TREES) for k in range(len(self.fits))])
        return self._or_better(other)

    def _trial_folds(self) -> list[int]:
        return [1, len(self.samples.folds) - 2]

    def with_spread(self) -> Self:
        """With trees for the errors' size, if they predict its upper quantile on held-out rows."""
        if self.variance <= 2 * self.floor**2 or not len(self.inputs):
            return self
        least = max(_NARROWEST * np.abs(self.errors).mean(), self.floor)
        sizes = np.log(np.abs(self.errors).clip(least))
        level = 1 - min(max(_TAIL, _FEWEST_IN_TAIL / len(sizes)), 0.5)
        inputs = self.tree_inputs(slice(None), self.target - self.errors)

        @cache
        def trees(fold: int) -> Trees:
            rows = self._training(fold)
            return boosted(inputs[rows], sizes[rows], _SPREAD_TREES, 6, level)

        def loss_ratio(fold: int) -> float:
            rows, held = self._training(fold), self.samples.folds[fold]
            bounds = trees(fold).predict(inputs[held]), np.quantile(sizes[rows], level)
            excesses = (sizes[held] - bound for bound in bounds)
            varying, steady = (np.maximum(level * e, (level - 1) * e).mean() for e in excesses)
            return float(varying / (steady + 1e-30))

        for folds in (self._trial_folds(), range(len(self.samples.folds))):
            if np.median([*map(loss_ratio, folds)]) > _SPREAD_PAYS:
                return self
        return replace(
            self, fits=[fit._replace(spread=trees(k)) for k, fit in enumerate(self.fits)]
        )

    @cached_property
    def slopes(self) -> dict[int, float]:
        """How much the final prediction moves with each feature that it reads."""
        return self.slopes_of(self.fits[-1])

    def slopes_of(self, fit: Fit) -> dict[int, float]:
        found: dict[int, float] = {}
        for feature, partner, weight in zip(*fit.linear[:3], strict=True):
            for one, other in [(feature, partner), (partner, feature)][: 1 + (partner >= 0)]:
                size = self.samples.sizes[other] if other >= 0 else 1.0
                found[int(one)] = float(np.hypot(found.get(one, 0), weight * size))
        if fit.mean is None:
            return found
        rows = training_rows(len(self.target), [])[::4]
        *own, through = fit.mean.slopes(
            self.tree_inputs(rows, self.predicted(Fit(fit.linear), rows))
        )
        found = {feature: slope * np.hypot(1, through) for feature, slope in found.items()}
        for feature, slope in zip(self.inputs.tolist(), own, strict=True):
            if slope:
                found[feature] = float(np.hypot(found.get(feature, 0), slope))
        return found

    @cached_property
    def sources(self) -> Floats:
        """For each other signal, the variance that the prediction draws from it."""
        features = np.array(list(self.slopes), dtype=int)
        variances = self.samples.features[:, features].var(axis=0)
        drawn = np.square([*self.slopes.values()]) * variances
        found = np.bincount(features // FEATURES, drawn, len(self.samples.kinds)).astype(float)
        found[self.signal] = 0
        return found

    def main_sources(self, most: int) -> Indices:
        strongest = np.argsort(-self.sources)[:most]
        return strongest[self.sources[strongest] > 0.01 * self.variance]
