"""One filter of least order from a minimal basis: its order, its tuning and its realization.

    r = phi(q) N(q) [y; u] / c(q),  with deg c = deg phi N,

for the basis N, a polynomial row phi and a stable c (Nyberg and Frisk, 1999).
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis.generators import LinearFilter
from polydiag.methods.linear.filters._gap import widest_gap
from polydiag.methods.linear.filters._injection import System
from polydiag.methods.linear.filters._merit import TINY, Goal, improvement
from polydiag.methods.linear.filters._slowness import paced
from polydiag.methods.linear.filters._tuning import Tuned, tune, with_poles
from polydiag.methods.linear.precise import Relations, output_normal

_HORIZONS = (12.0, 24.0, 72.0, 216.0)
_QUICKEST = 4.0
# A fault-free log must be this many times longer, for the thresholds drawn from it to be right.
_LOG_PER_STARTUP, _LOG_PER_MEMORY = 6, 200
_FIXED_HORIZON = 24.0  # where there is no start-up to weigh: in continuous time, or for set poles
_CONTINUOUS_STEP = 0.2  # of the relations' typical time constant
_DUST = 1e-7
_MISSED = 1e9  # a loss this large is that of a fault which only rounding shows
_LOSS_IF_FAINT, _LOSS_IF_UNKNOWN, _LOSS_OF_GAP = 4.0, 20.0, 1.02
_SLOWEST_IN_TUSTIN = 1e4  # steps; a continuous filter has no start-up to keep short


@dataclass(frozen=True, eq=False)
class Poles:
    """In the filter's own plane, each complex pole followed by its conjugate.

    A filter takes as many as it needs from the front. If `repeated`, they go round again.
    """

    values: np.ndarray
    repeated: bool

    @property
    def most(self) -> float:
        return np.inf if self.repeated else len(self.values)

    def first(self, order: int) -> np.ndarray:
        """One more than `order` where that would split a pair."""
        values = np.resize(self.values, order + 1)
        return values if order and values[order - 1].imag > 0 else values[:order]


@dataclass(frozen=True)
class Preferences:
    """`poles` is None where they are to be tuned. `log_length` is that of any fault-free log.

    `worst_case` asks for the widest gap, and not for the best ratio to random noise.
    """

    discrete: bool
    poles: Poles | None = None
    tolerated_loss: float | None = None
    log_length: float = np.inf
    worst_case: bool = False


@dataclass(frozen=True, eq=False)
class Choice:
    """`passed_over` is the least order that sees the faults, and what it would have cost."""

    system: System
    passed_over: tuple[int, float] | None = None


class TooFewPoles(PolydiagError):
    """Its argument is the order that is needed. The caller knows for which faults."""


def least_order_filter(relations: Relations, goal: Goal, wishes: Preferences) -> Choice:
    """The filter of least order that sees its faults plainly, or nearly as well as any other.

    Rows of low degree may miss a fault, miss its lasting effect, or see it only through an
    artefact of sampling. One comparison with the whole basis tells all three.
    """
    step = None if wishes.discrete else time_step(relations, goal, wishes.poles)
    if step is not None:
        relations, goal = relations.in_discrete_time(step), goal.in_discrete_time(step)
    orders, poles = sorted(set(relations.degrees)), wishes.poles
    wishes = wishes if goal.faults else replace(wishes, worst_case=False)
    if wishes.worst_case and poles is None and len(relations.rows) > 1:
        orders += [orders[-1] + 1, orders[-1] + 2]  # room for the weights to turn with frequency
    if poles is not None and poles.most < orders[-1]:
        free = replace(wishes, poles=None, tolerated_loss=np.inf)
        order = _chosen(relations, orders, goal, free, step)[0].order
        if order > poles.most:
            raise TooFewPoles(order)
        orders = [order]
    tuned, passed_over = _chosen(relations, orders, goal, wishes, step)
    given = None if poles is None or step is None else poles.first(tuned.order)
    return Choice(tuned.realized(step, given), passed_over)


def _chosen(
    relations: Relations, orders: list[int], goal: Goal, wishes: Preferences, step: float | None
) -> tuple[Tuned, tuple[int, float] | None]:
    designed = cache(lambda order: _designed(relations, order, goal, wishes, step))
    usual = _LOSS_IF_FAINT if goal.noise_is_real else _LOSS_IF_UNKNOWN
    usual = _LOSS_OF_GAP if wishes.worst_case else usual
    stops_if_plain = wishes.tolerated_loss is None and not wishes.worst_case
    tolerated, passed_over = min(wishes.tolerated_loss or usual, _MISSED), None
    for order in orders[:-1]:
        tuned = designed(order)
        if stops_if_plain and goal.sees_plainly(tuned.ratios):
            return tuned, passed_over
        loss = _loss(tuned, designed(orders[-1]))
        if loss <= tolerated:
            return tuned, passed_over
        if loss < _MISSED:
            passed_over = passed_over or (order, loss)
    return designed(orders[-1]), passed_over


def _loss(lower: Tuned, higher: Tuned) -> float:
    worst = (higher.ratios / (lower.ratios + TINY)).max(initial=0)
    return np.inf if worst > _MISSED else improvement(lower.ratios, higher.ratios)


def _designed(
    relations: Relations, order: int, goal: Goal, wishes: Preferences, step: float | None
) -> Tuned:
    horizon = _FIXED_HORIZON * max(1, order / 8)
    poles = None if wishes.poles is None else wishes.poles.first(order)
    if poles is not None and step is not None:
        poles = (2 + step * poles) / (2 - step * poles)
    if wishes.worst_case:
        radius = np.exp(-1 / (_HORIZONS[-1] if step is None else _SLOWEST_IN_TUSTIN))
        space = goal.space(relations, order if poles is None else len(poles))
        return widest_gap(space, goal, poles, radius)
    if poles is not None:
        return with_poles(relations, poles, goal, horizon)
    space = goal.space(relations, order)
    if step is not None or not order:
        return tune(space, goal, horizon)

    def startup(tuned: Tuned) -> float:
        slowest = -1 / np.log(np.abs(tuned.poles).max() + TINY)
        samples = max(_startup(tuned.poles), 1.5 * slowest)
        needed = max(_LOG_PER_STARTUP * samples, _LOG_PER_MEMORY * tuned.memory)
        return samples if needed <= wishes.log_length else np.inf

    first = float(np.clip(wishes.log_length / (2 * _LOG_PER_MEMORY), _QUICKEST, _HORIZONS[0]))
    horizons = [first, *(horizon for horizon in _HORIZONS if horizon >= 2 * first)]
    return paced(partial(tune, space, goal), horizons, goal, startup)


def _startup(poles: np.ndarray) -> int:
    A, C = output_normal(poles, discrete=True)
    return LinearFilter(("y",), ("r",), A, C.T, C, np.ones((1, 1)), np.zeros(1), 1.0).startup


def time_step(relations: Relations, goal: Goal, poles: Poles | None = None) -> float:
    """The step by which continuous relations are tuned as if they were discrete.

    It stands for the sensors' bandwidth, without which no noise would have a finite variance.
    """
    if poles is not None:
        return _CONTINUOUS_STEP / float(np.exp(np.log(np.abs(poles.values)).mean()))
    rough = relations.typical_root() or 1.0
    speed = relations.typical_root(goal.noise)
    # The noisy signals' polynomials tell the speed best, but not if they are mere integrators.
    return _CONTINUOUS_STEP / (speed if speed > _DUST * rough else rough)
