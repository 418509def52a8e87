"""How slow a filter may be: a longer memory is taken only where it pays."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from polydiag._support.arrays import Floats
from polydiag.methods.filters._merit import Goal, improvement

# Averaging three times as long gains sqrt(3) on white noise. More than that is noise from
# differentiating, which is worth a wait to be rid of.
_WORTH_WAITING, _WORTH_WAITING_IF_FAINT = 2.4, 1.6
_FAINT, _PLAIN = 6.0, 50.0  # ratios at which a fault of typical size is often missed, and never


class Rated(Protocol):
    @property
    def ratios(self) -> Floats: ...


Candidate = TypeVar("Candidate", bound=Rated)


def paced(
    attempt: Callable[[float, Candidate | None], Candidate],
    horizons: Sequence[float],
    goal: Goal,
    affordable: Callable[[Candidate], bool],
) -> tuple[Candidate, float]:
    """Try ever longer horizons, while the ratios gain enough and the start-up is `affordable`."""
    best, reached = attempt(horizons[0], None), horizons[0]
    for horizon in horizons[1:] if goal.faults else ():
        weakest = best.ratios.min() if goal.noise_is_real else _FAINT
        if weakest > _PLAIN:
            break
        slower = attempt(horizon, best)
        # Patience cannot rescue a ratio that is tiny.
        needed = _WORTH_WAITING_IF_FAINT if _FAINT / 10 < weakest < _FAINT else _WORTH_WAITING
        if improvement(best.ratios, slower.ratios) < needed or not affordable(slower):
            break
        best, reached = slower, horizon
    return best, reached
