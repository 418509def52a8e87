"""Means and covariances of columns in which some values are missing or wild."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Gaussian:
    mean: Floats
    covariance: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Gaussian":
        """Population moments. A NaN is left out of its own column's mean and variance."""
        present = ~np.isnan(rows)
        counts = np.maximum(present.sum(axis=0), 1)
        mean = np.where(present, rows, 0).sum(axis=0) / counts
        centred = np.where(present, rows - mean, 0) / np.sqrt(counts)
        # Rounding in the mean would lend a constant column a little variance.
        centred[:, np.fmax.reduce(rows) == np.fmin.reduce(rows)] = 0
        return cls(mean, centred.T @ centred)

    def __add__(self, other: "Gaussian") -> "Gaussian":
        """The sum of independent variables."""
        return Gaussian(self.mean + other.mean, self.covariance + other.covariance)

    def __getitem__(self, columns: Any) -> "Gaussian":
        return Gaussian(self.mean[columns], self.covariance[np.ix_(columns, columns)])


def finite_mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """The mean of what is not NaN, or NaN where there is nothing."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis) / np.isfinite(values).sum(axis)


def tamed(values: Floats, spreads: float) -> Floats:
    """Columns clipped to so many robust standard deviations, which a few outliers do not move."""
    median = np.nanmedian(values, axis=0)
    reach = spreads * np.nanquantile(np.abs(values - median), 0.95, axis=0) / 1.96
    reach = np.where(reach > 0, reach, np.inf)
    return np.clip(values, median - reach, median + reach)
