"""The fault-to-noise ratios of a residual, and one figure of merit for them all.

A step fault is judged twice: by its mean response over the first `horizon` samples, which with
exponential weights is the gain at z = exp(1 / horizon), and by the residual that it leaves for
ever, the gain at z = 1. The first keeps a filter quick, and counts the faults that fade. The merit
is half the mean of the ratios' logarithms and half their soft minimum. For a fault that swings at
some frequency, both points turn by its angle.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.methods.linear.precise import Relations, Space

# Times 1 / horizon, in the s-plane. The second guards against a zero of the gain at the first.
# The last is just off 0, where the relations of a mode that is assumed at rest lose rank.
_POINTS = np.array([1, 1 + 1j, 1e-12])
_EARLY, _LASTING = [[0.7, 0.3, 0]], [[0, 0, 1]]
_STARTS = 256
_HOPELESS = 0.03  # a ratio this far under the typical one does not steer the soft minimum further
PLAIN = 8.0  # standard deviations: a fault this far out is over any usual threshold in every sample
TINY = 1e-200


@dataclass(frozen=True, eq=False)
class Goal:
    """`noise` maps unit white noises to the signals and process noise.

    `frequencies` are those at which the faults are judged, per sample or in continuous time.
    With none, a fault is a step.
    """

    noise: Floats
    noise_is_real: bool
    faults: list[int]
    sizes: Floats
    lasting: Flags
    frequencies: tuple[float, ...] = ()

    @property
    def angles(self) -> Floats:
        return np.array(self.frequencies or [0.0])

    def space(self, relations: Relations, order: int) -> Space:
        return Space(relations, order, self.noise, self.faults)

    def points(self, horizon: float) -> np.ndarray:
        return np.exp(_POINTS / horizon + 1j * self.angles[:, None]).ravel()

    def in_discrete_time(self, step: float) -> Self:
        """After Tustin's substitution."""
        angles = 2 * np.arctan(np.array(self.frequencies) * step / 2)
        return replace(self, frequencies=tuple(angles))

    def decisive(self, ratios: Floats) -> Floats:
        """For each fault, the lasting ratio if it has one, else the early one."""
        fading = np.tile(~self.lasting, len(self.angles))
        early, lasting = np.split(ratios, [len(fading)])
        return np.concatenate([early[fading], lasting])

    def sees_plainly(self, ratios: Floats) -> bool:
        return self.noise_is_real and bool((self.decisive(ratios) >= PLAIN).all())


class Sensitivity:
    """Of uncorrelated residuals of variance 1, given their gains by point, residual and fault."""

    def __init__(self, gains: np.ndarray, goal: Goal) -> None:
        self.gains = (gains * goal.sizes).transpose(1, 0, 2).reshape(gains.shape[1], -1)
        each, every = np.eye(len(goal.faults)), np.eye(len(goal.angles))
        early, lasting = np.kron(every, _EARLY), np.kron(every, _LASTING)
        # From squared gains to squared ratios: the early ones, then the lasting ones.
        self.terms = np.vstack([np.kron(early, each), np.kron(lasting, each[goal.lasting])])
        best = self.terms @ (np.abs(self.gains) ** 2).sum(axis=0) + TINY
        typical = np.median(best) if best.size else 0.0
        self._lift = np.log(np.maximum(1, _HOPELESS**2 * typical / best))

    def ratios(self, weights: Floats) -> Floats:
        return np.sqrt(self.terms @ np.abs(weights @ self.gains) ** 2) / np.linalg.norm(weights)

    def merit(self, squares: Floats) -> tuple[Floats, Floats]:
        """For rows of squared ratios: the merit, and its derivatives by their logarithms."""
        logs = np.log(squares + TINY)
        lifted = logs + self._lift
        least = lifted.min(axis=-1, keepdims=True)
        shares = np.exp(least - lifted)
        total = shares.sum(axis=-1, keepdims=True)
        value = logs.mean(axis=-1) + (least - np.log(total))[..., 0]
        return value / 4, (1 / logs.shape[-1] + shares / total) / 4

    def good_weights(self, rival: Floats | None = None) -> Floats:
        """The best of `rival` and many signed sums of the faults' own best directions.

        Each fault has a plane of weights that miss it, which no gradient leads across.
        """
        count = len(self.gains)
        if count == 1 or not self.terms.size:
            return np.full(count, count**-0.5)
        directions = self.gains.real[:, self.terms.any(axis=0)].T
        directions = directions / (np.linalg.norm(directions, axis=1, keepdims=True) + TINY)
        rng = np.random.default_rng(0)
        trials = rng.standard_normal((_STARTS, len(directions))) @ directions
        trials += 1e-3 * rng.standard_normal(trials.shape)
        if rival is not None:
            trials[0] = rival
        trials /= np.linalg.norm(trials, axis=1, keepdims=True)
        return trials[self.merit(np.abs(trials @ self.gains) ** 2 @ self.terms.T)[0].argmax()]


def improvement(old: Floats, new: Floats) -> float:
    """The factor by which ratios gained: half on their geometric mean, half on the weakest."""
    if not old.size:
        return 1.0
    before, after = np.log(old + TINY), np.log(new + TINY)
    return float(np.exp((after.mean() - before.mean() + after.min() - before.min()) / 2))
