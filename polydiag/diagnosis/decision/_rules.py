"""Decision rules: how a test's statistic is followed over time before it meets its threshold.

Each rule turns the statistic into an indicator, and the test fires while that exceeds the
threshold. One calibration therefore serves them all.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError

MAX_PERSISTENCE = 10_000


@dataclass(frozen=True)
class Persistence:
    """Fire when at least `k` of the last `n` samples exceed the threshold."""

    k: int
    n: int

    def __post_init__(self) -> None:
        n = fields.whole_number(self.n, 1, MAX_PERSISTENCE, "n, in k-of-n persistence,")
        fields.settle(self, n=n, k=fields.whole_number(self.k, 1, n, "k, in k-of-n persistence,"))

    def __str__(self) -> str:
        return f"{self.k}-of-{self.n}"


@dataclass(frozen=True)
class Cusum:
    """Fire when the cumulative sum of a statistic's excess passes the threshold (Page's test).

    The excess is over the fault-free mean plus `allowance` standard deviations. The sum stays
    between zero and twice the threshold, so that an alarm ends soon after its fault does.
    """

    allowance: float = 0.5

    def __post_init__(self) -> None:
        fields.settle(self, allowance=fields.real(self.allowance, "allowance"))
        if self.allowance <= 0:
            raise PolydiagError(f"A CUSUM allowance must be positive, not {self.allowance:g}.")

    def __str__(self) -> str:
        return f"cusum:{self.allowance!r}"


Rule = Persistence | Cusum | None


def read_rule(given: Any) -> Rule:
    """A rule, or its name: "instant", "cusum", "cusum:0.25" or "3-of-5"."""
    if isinstance(given, Rule):
        return given
    text = given.strip().lower() if isinstance(given, str) else ""
    if text == "instant":
        return None
    if match := re.fullmatch(r"cusum(?::(\d*\.?\d+(?:e[-+]?\d+)?))?", text):
        return Cusum(float(match[1])) if match[1] else Cusum()
    if match := re.fullmatch(r"(\d{1,9})(?:[- ]of[- ]|/)(\d{1,9})", text):
        return Persistence(int(match[1]), int(match[2]))
    raise PolydiagError(
        f"Unknown rule {given!r:.40}. Give 'instant', 'cusum', k-of-n such as '3-of-5', or a "
        "Cusum or Persistence."
    )


def initial_memory(rule: Rule, tests: int) -> Floats:
    return np.zeros((rule.n - 1 if isinstance(rule, Persistence) else 1, tests))


def ceilings(thresholds: Floats) -> Floats:
    """Where a cumulative sum stops growing. A threshold of zero still needs room above it."""
    return np.where(thresholds > 0, 2 * thresholds, 1.0)


def indicators(
    rule: Rule, memory: Floats, statistics: Floats, ready: Flags, drift: Floats, ceiling: Floats
) -> Floats:
    """The indicator of each test, updating `memory`. Statistics are zero where not ready."""
    if rule is None or not len(statistics):
        return statistics
    if isinstance(rule, Cusum):
        steps = np.where(ready, np.clip(statistics - drift, -ceiling, ceiling), -ceiling)
        sums = _clamped_sums(steps, memory[0], ceiling)
        memory[0] = sums[-1]
        return sums
    from scipy.ndimage import rank_filter

    recent = np.vstack([memory, statistics])
    memory[:] = recent[len(statistics) :]
    origin = (rule.n - 1) // 2  # ends each window at its own sample
    ranked = [rank_filter(column, -rule.k, size=rule.n, origin=origin) for column in recent.T]
    return np.stack(ranked, axis=1)[rule.n - 1 :]


def _clamped_sums(steps: Floats, start: Floats, ceiling: Floats) -> Floats:
    """g(k) = clip(g(k - 1) + steps(k), 0, ceiling), in about sqrt(n) vector operations.

    Within a block, the path from any start is the plain sum, clipped between the paths that start
    at zero and at the ceiling. Those two are found for all blocks at once.
    """
    count, tests = steps.shape
    length = math.isqrt(count)
    blocks = np.pad(steps, ((0, -count % length), (0, 0))).reshape(-1, length, tests)
    bounds = np.empty((2, *blocks.shape))
    extremes = np.stack([np.zeros(tests), ceiling])[:, None]
    for offset in range(length):
        extremes = bounds[:, :, offset] = np.clip(extremes + blocks[:, offset], 0, ceiling)
    sums = blocks.cumsum(axis=1)
    for block, low, high in zip(sums, *bounds, strict=True):
        start = np.clip(block + start, low, high, out=block)[-1]
    return sums.reshape(-1, tests)[:count]
