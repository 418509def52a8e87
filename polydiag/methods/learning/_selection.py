"""Sparse linear regression: forward selection, stopped by cross-validation.

Each step adds the feature that most reduces the squared error, by one more row of a Cholesky
factor of the covariance. The selection is made afresh without each fold, so a fold's errors are
honest. Their measure is the mean over the folds of the log of the mean square, which one odd fold
cannot rule.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polydiag._support.arrays import Floats, Indices

_MOST_TERMS = 16
_WORTH = 0.015  # the share of the variance that each term must explain


class Linear(NamedTuple):
    """A term is its feature, times its partner unless that is -1."""

    features: Indices
    partners: Indices
    weights: Floats
    intercept: float

    def predict(self, rows: Floats) -> Floats:
        return terms_of(rows, self.features, self.partners) @ self.weights + self.intercept


def terms_of(rows: Floats, features: Indices, partners: Indices) -> Floats:
    terms = rows[:, features]
    terms[:, partners >= 0] *= rows[:, partners[partners >= 0]]
    return terms


class Selector:
    """The moments of `columns` of `rows`: of each fold, of the rest without it, and of all."""

    def __init__(
        self, rows: Floats, columns: Indices, folds: Sequence[slice], prices: Floats
    ) -> None:
        self.columns, self._prices = columns, prices
        parts = (rows[fold][:, columns] for fold in folds)
        sums = [(len(part), part.sum(axis=0), part.T @ part) for part in parts]
        whole: list[Any] = [sum(terms) for terms in zip(*sums, strict=True)]
        rests: list[Any] = [[a - b for a, b in zip(whole, own, strict=True)] for own in sums]
        self._held = [_moments(*own) for own in sums]
        self._trained = [_moments(*rest) for rest in [*rests, whole]]

    def fits(self, target: int, allowed: Indices, floor: float) -> list[Linear]:
        """A fit without each fold and then one to all rows."""
        y, free = (
            int(np.searchsorted(self.columns, target)),
            np.isin(self.columns, allowed) / self._prices,
        )
        paths = [_path(covariance, y, free, floor) for _, covariance in self._trained]
        errors = np.empty((len(self._held), _MOST_TERMS + 1))
        for fold, (mean, covariance) in enumerate(self._held):
            chosen, weights = paths[fold]
            used, mix = [*chosen, y], np.vstack([-weights, np.ones(_MOST_TERMS + 1)])
            bias = (mean - self._trained[fold][0])[used] @ mix
            errors[fold] = bias**2 + (mix * (covariance[np.ix_(used, used)] @ mix)).sum(axis=0)
        scores = log_variance(errors, floor)
        length = int(
            np.argmin(scores + _WORTH * np.mean([self._cost(path[0]) for path in paths], axis=0))
        )
        fits = []
        for (chosen, weights), (mean, _) in zip(paths, self._trained, strict=True):
            used, own = chosen[:length], weights[:length, length]
            fits.append(
                Linear(
                    self.columns[used],
                    np.full(len(used), -1),
                    own,
                    float(mean[y] - mean[used] @ own),
                )
            )
        return fits

    def _cost(self, chosen: list[int]) -> Floats:
        return np.r_[0, self._prices[chosen], np.ones(_MOST_TERMS - len(chosen))].cumsum()


def log_variance(squares: Floats, floor: float) -> Floats:
    """From a mean square for each fold. One that is far below the others counts for no more."""
    least = floor**2 + 0.1 * np.median(squares, axis=0).clip(0)
    return np.log(np.maximum(squares, least)).mean(axis=0)


def _moments(count: int, total: Floats, products: Floats) -> tuple[Floats, Floats]:
    mean = total / count
    return mean, products / count - np.outer(mean, mean)


def _path(covariance: Floats, y: int, free: np.ndarray, floor: float) -> tuple[list[int], Floats]:
    """The features in the order chosen, and a column of their weights for each number of terms."""
    left, shared = covariance.diagonal().copy(), covariance[y].copy()
    least = 1e-9 * left + 1e-12
    factor, chosen = np.zeros((_MOST_TERMS, len(left))), list[int]()
    for row in factor:
        gains = np.where(left > least, free * shared**2 / np.maximum(left, least), 0)
        best = int(gains.argmax())
        if gains[best] <= _WORTH / 4 * max(left[y], floor**2):
            break
        row[:] = (covariance[best] - factor[:, best] @ factor) / np.sqrt(left[best])
        left, shared = left - row**2, shared - row[y] * row
        chosen.append(best)
    count = len(chosen)
    steps = np.zeros((count, _MOST_TERMS + 1))
    steps[:, 1 : count + 1] = np.linalg.inv(np.triu(factor[:count, chosen])) * factor[:count, y]
    return chosen, steps.cumsum(axis=1)
