"""Estimates with 95% confidence intervals, for counts whose samples are correlated within a log.

Wilson's interval for a share p of n trials, with c = t^2 / n for the quantile t, is

    (p + c/2 +- sqrt(c p (1 - p) + c^2/4)) / (1 + c).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit
from scipy.stats import binom


class Estimate(NamedTuple):
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def proportion(groups: Sequence[Sequence[tuple[int, int]]]) -> Estimate:
    """Hits over trials, from a (hits, trials) pair per log, the logs being grouped by fault.

    This is Wilson's interval for as many independent samples as would scatter like the logs do
    within their groups (Kish's effective sample size), but never for more than there are.
    """
    arrays = [np.array(group, dtype=float) for group in groups if len(group)]
    total = sum(array[:, 1].sum() for array in arrays)
    if not total:
        return Estimate()
    share = sum(array[:, 0].sum() for array in arrays) / total
    errors = [array[:, 0] - share * array[:, 1] for array in arrays if len(array) > 1]
    variance = sum(len(error) * error.var(ddof=1) for error in errors) / total**2
    effective = min(total, share * (1 - share) / variance) if variance else total
    quantile = stdtrit(max(sum(len(error) - 1 for error in errors), 1), 0.975)
    pull = quantile**2 / effective
    center = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    low, high = np.clip([center - reach, center + reach], [0, share], [share, 1]).tolist()
    return Estimate(float(share), low, high)


def median(values: Sequence[float]) -> Estimate:
    """The median, between the order statistics that hold it with 95% confidence."""
    if not len(values):
        return Estimate()
    ordered = sorted(values)
    outside = max(int(binom.ppf(0.025, len(ordered), 0.5)) - 1, 0)
    return Estimate(float(np.median(ordered)), ordered[outside], ordered[-1 - outside])
