"""How slow a filter may be: the longer its start-up, the more its slowness must gain."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Protocol, TypeVar

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.linear.filters._merit import PLAIN, Goal, improvement

_WITHIN_REACH = 0.05  # patience cannot rescue a ratio that stays below this
# Start-ups, in samples and samples per state, and the gain that tripling the horizon must bring
# for each. Averaging three times as long gains only sqrt(3) on white noise.
_STARTUPS = np.array([(30, 4), (100, 8), (300, 12), (800, 12)])
_NEEDED = {
    "plain": (2.0, np.inf, np.inf, np.inf),
    "unknown": (2.0, 4.0, 12.0, np.inf),
    "faint": (1.5, 2.0, 4.0, 10.0),
}


class Rated(Protocol):
    @property
    def ratios(self) -> Floats: ...

    @property
    def order(self) -> int: ...


Candidate = TypeVar("Candidate", bound=Rated)


def paced(
    attempt: Callable[[float, Candidate | None], Candidate],
    horizons: Sequence[float],
    goal: Goal,
    startup: Callable[[Candidate], float],
) -> Candidate:
    """Try ever longer horizons, while the ratios gain enough for the start-up that it takes."""
    best = attempt(horizons[0], None)
    for last, horizon in pairwise(horizons if goal.faults else ()):
        lengths = _STARTUPS @ [1, best.order]
        if goal.sees_plainly(best.ratios) and 1.25 * startup(best) > lengths[0]:
            break
        slower = attempt(horizon, best)
        gain = improvement(best.ratios, slower.ratios) ** (np.log(3) / np.log(horizon / last))
        allowed = lengths[gain >= np.array(_NEEDED[_state(goal, best.ratios, slower.ratios)])]
        if not len(allowed) or startup(slower) > allowed.max():
            break
        best = slower
    return best


def _state(goal: Goal, now: Floats, slower: Floats) -> str:
    if goal.sees_plainly(now):
        return "plain"
    helped = (goal.decisive(now) < PLAIN) & (goal.decisive(slower) > _WITHIN_REACH)
    return "faint" if goal.noise_is_real and helped.any() else "unknown"
