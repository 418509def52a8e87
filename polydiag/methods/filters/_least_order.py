"""One filter of least order from a minimal basis: its order, its tuning and its realization."""

from dataclasses import dataclass

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.diagnosis._linear_filter import LinearFilter
from polydiag.methods.filters._balls import Balls, bilinear, product
from polydiag.methods.filters._merit import TINY, Goal, improvement
from polydiag.methods.filters._options import Poles
from polydiag.methods.filters._orthonormal import StateSpace, output_normal, realize
from polydiag.methods.filters._pace import paced
from polydiag.methods.filters._relations import Relations
from polydiag.methods.filters._tuning import Space, Tuned, tune, with_poles

_HORIZONS = (8.0, 24.0, 72.0, 216.0)
_CONTINUOUS_HORIZON, _CONTINUOUS_STEP = 24.0, 0.2  # the step is in the relations' time constants
_MISSED = 1e9  # a loss this large is that of a fault which only rounding shows
_STARTUP, _STARTUP_PER_STATE = 300, 12


@dataclass(frozen=True)
class Preferences:
    """`poles` is None where they are to be tuned. The start-up limit is one from a short log."""

    discrete: bool
    poles: Poles | None
    tolerated_loss: float
    longest_startup: float = np.inf


@dataclass(frozen=True, eq=False)
class Choice:
    """`passed_over` is the least order that sees the faults, and what it would have cost."""

    system: StateSpace
    passed_over: tuple[int, float] | None = None


def least_order_filter(relations: Relations, goal: Goal, wishes: Preferences) -> Choice:
    """The filter of least order whose ratios are within `tolerated_loss` of the highest order's.

    Rows of low degree may miss a fault, miss its lasting effect, or see it only through an
    artefact of sampling. One comparison with the whole basis tells all three.
    """
    step = None if wishes.discrete else time_step(relations, wishes.poles)
    sampled = relations if step is None else relations.in_discrete_time(step)
    *lower, highest = sorted(set(relations.degrees))
    if wishes.poles is not None and wishes.poles.most < highest:
        return _within_poles_given(sampled, goal, wishes, step)
    best, horizon = _designed(sampled, highest, goal, wishes, step)
    passed_over = None
    for order in lower:
        space = _space(sampled, order, goal, wishes)
        rival = _at_horizon(space, horizon, wishes, step)
        loss = _loss(rival, best)
        if loss <= min(wishes.tolerated_loss, _MISSED):
            best = rival
            break
        if loss < _MISSED:
            passed_over = passed_over or (order, loss)
    return Choice(_realized(best, relations.signals, wishes, step), passed_over)


def _loss(lower: Tuned, higher: Tuned) -> float:
    worst = (higher.ratios / (lower.ratios + TINY)).max(initial=0)
    return np.inf if worst > _MISSED else improvement(lower.ratios, higher.ratios)


def _within_poles_given(
    relations: Relations, goal: Goal, wishes: Preferences, step: float | None
) -> Choice:
    """The highest order that the user's poles allow, if it sees the faults."""
    assert wishes.poles is not None
    orders, horizon = sorted(set(relations.degrees)), _HORIZONS[1]
    reference = tune(Space(relations, orders[-1], goal), horizon)
    needed = next(
        order
        for order in orders
        if order == orders[-1]
        or _loss(tune(Space(relations, order, goal), horizon), reference) < _MISSED
    )
    if needed > wishes.poles.most:
        raise TooFewPoles(needed)
    space = _space(relations, needed, goal, wishes)
    return Choice(
        _realized(_at_horizon(space, horizon, wishes, step), relations.signals, wishes, step)
    )


class TooFewPoles(PolydiagError):
    """Its argument is the order that is needed. The caller knows for which faults."""


def _space(relations: Relations, order: int, goal: Goal, wishes: Preferences) -> Space:
    return Space(relations, order if wishes.poles is None else len(wishes.poles.first(order)), goal)


def _at_horizon(space: Space, horizon: float, wishes: Preferences, step: float | None) -> Tuned:
    if wishes.poles is None:
        return tune(space, horizon)
    poles = wishes.poles.first(space.order)
    return with_poles(
        space, poles if step is None else (2 + step * poles) / (2 - step * poles), horizon
    )


def _designed(
    relations: Relations, order: int, goal: Goal, wishes: Preferences, step: float | None
) -> tuple[Tuned, float]:
    space = _space(relations, order, goal, wishes)
    if wishes.poles is not None or step is not None:
        horizon = _CONTINUOUS_HORIZON * max(1, order / 8)
        return _at_horizon(space, horizon, wishes, step), horizon
    longest = min(_STARTUP + _STARTUP_PER_STATE * order, wishes.longest_startup)
    return paced(
        lambda horizon, start: tune(space, horizon, start),
        _HORIZONS if order else _HORIZONS[:1],
        goal,
        lambda tuned: _startup(tuned.poles) <= longest,
    )


def _startup(poles: np.ndarray) -> int:
    A, C = output_normal(poles, discrete=True)
    return LinearFilter(("y",), ("r",), A, C.T, C, np.ones((1, 1)), np.zeros(1), 1.0).startup


def time_step(relations: Relations, poles: Poles | None = None) -> float:
    """The step by which continuous relations are tuned as if they were discrete.

    It stands for the sensors' bandwidth, without which no noise would have a finite variance.
    """
    if poles is not None:
        return _CONTINUOUS_STEP / float(np.exp(np.log(np.abs(poles.values)).mean()))
    logs, count = 0.0, 0
    for column in (column for row in relations.rows for column in row.T):
        powers = [power for power, term in enumerate(column) if not term.contains(0)]
        if len(powers) > 1:  # the outer coefficients give the roots' geometric mean
            logs += float(abs(column[powers[0]] / column[powers[-1]]).log())
            count += powers[-1] - powers[0]
    return _CONTINUOUS_STEP / float(np.exp(logs / max(count, 1)))


def _realized(tuned: Tuned, signals: int, wishes: Preferences, step: float | None) -> StateSpace:
    numerator, poles = tuned.numerator[:, :signals], tuned.poles
    if step is None:
        return realize(numerator, poles, discrete=True)
    if wishes.poles is None:
        return continuous_filter(numerator, poles, step)
    return realize(_continuous(numerator, step), wishes.poles.first(len(poles)), discrete=False)


def continuous_filter(numerator: Balls, poles: np.ndarray, step: float) -> StateSpace:
    """Undo Tustin's substitution in a numerator and its poles, and realize them."""
    return realize(
        _continuous(numerator, step), 2 / step * (poles - 1) / (poles + 1), discrete=False
    )


def _continuous(numerator: Balls, step: float) -> Balls:
    return product(bilinear(len(numerator) - 1, (2, step), (2, -step)), numerator)
