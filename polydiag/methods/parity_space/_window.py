"""The parity space that the user asked for, with its window chosen where none is given.

A longer window averages more noise and separates similar faults, but is slower to start and to
forget. The choice is the shortest window that does about as well as one 20 samples past the least.
A plant that is sampled fast hardly moves in that time, so there the window is doubled until the
faults show.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, listed, require_known, warn
from polydiag._support.fields import whole_or_none
from polydiag._support.names import signal_names
from polydiag._support.progress import progress
from polydiag.commissioning.ranking import FEWEST_SPARE, span
from polydiag.methods.parity_space import _probabilities as probabilities
from polydiag.methods.parity_space._parity import ParitySpace, parity_space
from polydiag.methods.parity_space._stacking import Stacker
from polydiag.models import LinearModel, kind_of, step_for

_EXTRA_SAMPLES, _MOST_RESIDUALS = 20, 300
_MISSED = 0.9  # a fault that alarms on a smaller share of samples asks for a longer window
_TOLERANCE = 0.01  # of the probability of an alarm with the right diagnosis
_GROWTH_CHOSEN, _GROWTH_TRUSTED = 1e4, 1e8  # of an unstable mode; each costs as many digits

Spaces = Callable[[int], ParitySpace]


def stacker_for(model: LinearModel, dt: Any, decouple: Any) -> Stacker:
    """`decouple` is True for every disturbance, False for none, or names, faults among them."""
    if kind_of(model) != "LinearModel":
        raise PolydiagError(
            f"The parity space needs a LinearModel, not a {type(model).__name__}. "
            "Linearize the model, or choose another method."
        )
    if isinstance(decouple, bool):
        decouple = model.disturbances if decouple else ()
    names = signal_names(decouple, "decouple")
    require_known(names, [*model.disturbances, *model.faults], "signal to decouple:")
    return Stacker(model, step_for(model, dt), names)


def space_for(stacker: Stacker, window: Any, sizes: Floats, false_alarm: float) -> ParitySpace:
    """The parity space over `window`, or over the one chosen for faults of these `sizes`."""
    window = whole_or_none(window, 1, None, "window")
    spaces = cache(lambda length: parity_space(stacker, length))
    if window is None:
        return _chosen(stacker, spaces, sizes, false_alarm)
    if window > stacker.longest:
        raise PolydiagError(
            f"window = {window} is past the limit of {stacker.longest} samples for a model of this "
            "size. Use a shorter one."
        )
    if not spaces(window).dimension:
        first = _least(lambda length: spaces(length).dimension > 0, _complete(stacker, spaces))
        raise PolydiagError(
            f"{stacker.model.name!r} has no parity relation within window = {window}. "
            f"Use a window of at least {first}, or leave it out."
        )
    if (window - 1) * np.log(stacker.growth) > np.log(_GROWTH_TRUSTED):
        warn(
            f"An unstable mode grows more than {_GROWTH_TRUSTED:.0e} times within window = "
            f"{window}, so rounding may show in the residuals. Use a shorter window."
        )
    return spaces(window)


def _complete(stacker: Stacker, spaces: Spaces) -> int:
    """A window that shows every fault that any window shows, as far as the limits allow."""
    model = stacker.model
    enough = (model.states + 1) * (2 if model.is_descriptor else 1)
    window = min(enough, stacker.longest, _samples_to_grow(stacker, _GROWTH_TRUSTED**2))
    if spaces(window).dimension:
        return window
    if window < enough:
        raise PolydiagError(
            f"{model.name!r} has no parity relation within the limit of {window} samples. "
            "Sample faster if it is unstable, or else reduce the model."
        )
    remedy = "Add a sensor, or decouple fewer: decouple=False." if stacker.decoupled else ""
    free = f" free of {listed(stacker.decoupled)}" if stacker.decoupled else ""
    raise PolydiagError(f"{model.name!r} has no parity relation{free}. {remedy or 'Add a sensor.'}")


def _samples_to_grow(stacker: Stacker, factor: float) -> int:
    return 1 + int(np.log(factor) / max(np.log(stacker.growth), 1e-6))


def _least(suffices: Callable[[int], bool], longest: int) -> int:
    """The least window that suffices, by doubling and then bisection: short ones are cheap."""
    bound = 1
    while bound < longest and not suffices(bound):
        bound *= 2
    return bisect_left(range(longest), True, bound // 2 + 1, min(bound, longest), key=suffices)


def _chosen(stacker: Stacker, spaces: Spaces, sizes: Floats, false_alarm: float) -> ParitySpace:
    def shown(window: int) -> int:
        space = spaces(window)
        return space.responses.any(axis=(1, 2)).sum() + (space.dimension > 0)

    with progress("Choosing the window") as advance:
        complete = _complete(stacker, spaces)
        least = _least(lambda window: shown(window) >= shown(complete), complete)
        longest = min(least + _EXTRA_SAMPLES, _samples_to_grow(stacker, _GROWTH_CHOSEN))
        best = spaces(max(least, min(longest, stacker.longest)))
        if stacker.has_noise:
            best = _long_enough(stacker, spaces, best, sizes, false_alarm)
        confused, success = _confusions(best), _success(best, sizes, false_alarm)
        for space in map(spaces, _candidates(least, best.window)):
            advance()
            good = not stacker.has_noise or (
                (_success(space, sizes, false_alarm) >= success - _TOLERANCE).all()
            )
            if good and (_confusions(space) <= confused).all():
                return space
    return best


def _long_enough(
    stacker: Stacker, spaces: Spaces, best: ParitySpace, sizes: Floats, false_alarm: float
) -> ParitySpace:
    """`best`, or one some doublings longer if that finds a fault which it would miss."""
    most = min(stacker.longest, _samples_to_grow(stacker, _GROWTH_CHOSEN))
    space, missed = best, best.constant.any(axis=1) & (_alarm(best, sizes, false_alarm) < _MISSED)
    while missed.any() and space.window < most and space.dimension < _MOST_RESIDUALS:
        space = spaces(min(2 * space.window, most))
        if (found := missed & (_alarm(space, sizes, false_alarm) > 1 - _TOLERANCE)).any():
            best, missed = space, missed & ~found
    return best


def _candidates(window: int, longest: int) -> Iterator[int]:
    while window < longest:
        yield window
        window += 1 + window // 12


def _alarm(space: ParitySpace, sizes: Floats, false_alarm: float) -> Floats:
    threshold = probabilities.chi_square_threshold(false_alarm, space.noisy)
    vectors = space.constant * sizes[:, None]
    return probabilities.detection_probability(vectors, space.noisy, threshold)


def _success(space: ParitySpace, sizes: Floats, false_alarm: float) -> Floats:
    """For each constant fault, about the probability of an alarm with the right diagnosis."""
    losses = probabilities.pairwise_losses(space.constant * sizes[:, None], space.noisy)
    return _alarm(space, sizes, false_alarm) * (1 - losses).prod(axis=0)


def _confusions(space: ParitySpace) -> Flags:
    """What no size of fault overcomes: a row per fault, of what can hide it or pass for it."""
    bases = [span(response) for response in space.responses]
    inside = [
        [np.abs(own - other @ (other.T @ own)).max(initial=0) < 1e-6 for other in bases]
        for own in bases
    ]
    return np.column_stack(
        [
            np.reshape(inside, (len(bases), len(bases))),
            probabilities.parallel(space.constant),
            ~space.constant.any(axis=1),
            [basis.shape[1] + FEWEST_SPARE > space.dimension for basis in bases],
        ]
    )
