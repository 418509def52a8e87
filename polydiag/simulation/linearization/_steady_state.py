"""The steady state that some given values imply: F(v) = 0, with derivatives and faults at zero."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import brentq, least_squares

from polydiag._support.arrays import Flags, Floats
from polydiag._support.balancing import equilibrated
from polydiag._support.errors import PolydiagError, listed, warn
from polydiag.simulation.linearization._slopes import Slopes

_SOLVED = 1e-9  # of the size of an equation's terms
_ROUGHLY_STEADY = 1e-3
_SINGULAR = 1e-9
_GUESSES = (1.0, 0.1, 30.0, 300.0, -1.0, 1e4, 1e6, 0.0)
_DISTANCES = np.geomspace(1e-12, 1e12, 241)


def steady_state(slopes: Slopes, point: Mapping[str, float]) -> Floats:
    """A value for each of the symbols. What `point` leaves open takes the model's own value."""
    model, origin = slopes.system.model, [slopes.system.origin[x] for x in slopes.symbols]
    names = np.array([name for name, _ in origin], dtype=object)
    is_rate = np.array([order > 0 for _, order in origin])
    stated = dict.fromkeys(model.disturbances, 0.0) | model.initial | model.operating_point
    values = np.array([0.0 if order else point.get(name, 0.0) for name, order in origin])
    free = ~is_rate & ~np.isin(names, [*point, *model.faults])
    assumed = []
    # Fix one at a time until the rest is determined: first disturbances, then what has a value.
    order = [*model.disturbances, *model.operating_point, *stated, *model.inputs, *names]
    for name in dict.fromkeys(order):
        (j,) = np.flatnonzero((names == name) & ~is_rate)
        if not free[j]:
            continue
        if name not in model.disturbances:
            still_open = _open(slopes, values, free)
            if not still_open.any():
                break
            if not still_open[j]:
                continue
            if name not in stated and name in model.inputs:
                raise PolydiagError(
                    f"The point leaves {listed(names[still_open])} of {model.name!r} open. Give "
                    f"a value for {name!r}, or for something that it determines."
                )
            assumed += [] if name in stated else [name]
        free[j], values[j] = False, stated.get(name, slopes.system.inside(slopes.symbols[j], 0.0))
    found, error = _solved(slopes, values, free)
    if error.max() > _SOLVED:
        moving = is_rate & np.isin(names, model.unknowns)
        found = _not_steady(slopes, values, free | moving, error, names[~free & ~is_rate])
    if assumed:
        taken = ", ".join(f"{name} = {found[names == name][0]:g}" for name in assumed)
        warn(f"No steady state of {model.name!r} fixes {listed(assumed)}, so {taken} was taken.")
    return found


def _open(slopes: Slopes, values: Floats, free: Flags) -> Flags:
    """The free symbols that can move without breaking an equation, to first order."""
    found, error = _solved(slopes, values, free)
    if error.max() > _ROUGHLY_STEADY:  # fixing more cannot help
        return np.zeros_like(free)
    jacobian = np.nan_to_num(slopes.at(found)[1][:, free], posinf=1e100, neginf=-1e100)
    directions = scipy.linalg.null_space(equilibrated(jacobian), _SINGULAR)
    movable = free.copy()
    movable[free] = np.abs(directions).sum(axis=1) > 1e-6
    return movable


def _not_steady(
    slopes: Slopes, values: Floats, free: Flags, error: Floats, fixed: Floats
) -> Floats:
    """A point typed with a few digits is nearly steady. Any other is not one to linearize at."""
    model = slopes.system.model
    found, left = _solved(slopes, values, free)
    if error.max() <= _ROUGHLY_STEADY and left.max() <= _ROUGHLY_STEADY:
        return found
    broken = np.array(list(slopes.system.equations))[error >= error.max() / 10].tolist()
    given = [name for name in fixed if name not in model.faults]
    raise PolydiagError(
        f"No steady state of {model.name!r} was found with {listed(given) or 'nothing'} fixed: "
        f"{listed(broken)} cannot be met. Give fewer or other values, or put rough values of the "
        "unknowns under [initial], where the search starts."
    )


def _solved(slopes: Slopes, values: Floats, free: Flags) -> tuple[Floats, Floats]:
    """The best values found from several starts, and each equation's relative error."""
    system, best = slopes.system, (values, np.full(len(slopes.pattern), np.inf))
    symbols = [x for x, is_free in zip(slopes.symbols, free, strict=True) if is_free]
    low, high = system.bounds(symbols)
    # Unequal guesses, since a flow between equal levels has no finite slope.
    spread = 1 - np.arange(len(symbols)) / (2 * len(symbols) + 3)
    for attempt, size in enumerate((_GUESSES[0], *_GUESSES)):
        guess = system.inside if attempt else system.guess
        guesses = size * (spread[::-1] if attempt == 1 else spread)
        trial = values.copy()
        trial[free] = np.clip([*map(guess, symbols, guesses)], low, high)
        with np.errstate(all="ignore"):
            trial = _one_by_one(slopes, trial, free)
            for _ in range(2 * bool(symbols)):  # the second round weighs the equations as they end
                trial = _improved(slopes, trial, free, (low, high))
            error = np.nan_to_num(np.abs(slopes.at(trial)[0]) / _sizes(slopes, trial), nan=np.inf)
        best = min(best, (trial, error), key=lambda pair: pair[1].max())
        if error.max() <= _SOLVED:
            break
    return best


def _one_by_one(slopes: Slopes, values: Floats, free: Flags) -> Floats:
    """Solve each equation that has a single symbol left, for its root nearest to the guess.

    A search over many decades finds roots that no local method reaches from a guess of 1.
    """
    left, tried = free.copy(), np.zeros(len(slopes.pattern), dtype=bool)
    while (ready := ~tried & ((slopes.pattern & left).sum(axis=1) == 1)).any():
        i = int(ready.argmax())
        tried[i], j = True, int((slopes.pattern[i] & left).argmax())

        def error(x: Any, i: int = i, j: int = j) -> Any:
            rows = np.where(np.arange(len(values)) == j, np.reshape(x, (-1, 1)), values)
            return slopes.errors(rows)[:, i].reshape(np.shape(x))

        grid = np.r_[values[j] - _DISTANCES, values[j] + _DISTANCES, -_DISTANCES, 0, _DISTANCES]
        grid = np.unique(grid.clip(*slopes.system.bounds([slopes.symbols[j]])))
        signs = np.sign(error(grid))
        if len(crossings := np.flatnonzero(np.abs(np.diff(signs)) > 0)):
            k = crossings[np.abs(grid[crossings] - values[j]).argmin()]
            with suppress(ValueError, RuntimeError):
                values[j], left[j] = brentq(error, grid[k], grid[k + 1], xtol=1e-30), False
    return values


def _sizes(slopes: Slopes, values: Floats) -> Floats:
    """How large each equation's terms are. A variable near zero counts as small, not as nothing."""
    jacobian = np.nan_to_num(np.abs(slopes.at(values)[1]), posinf=0.0)
    steady = [not slopes.system.origin[x][1] for x in slopes.symbols]
    return jacobian @ (np.abs(values) + 1e-6 * np.array(steady)) + 1e-100


def _improved(slopes: Slopes, values: Floats, free: Flags, bounds: tuple[Floats, Floats]) -> Floats:
    sizes, trial = _sizes(slopes, values), values.copy()

    def errors(moved: Floats) -> Floats:
        trial[free] = moved
        return slopes.at(trial)[0] / sizes

    def jacobian(moved: Floats) -> Floats:
        trial[free] = moved
        return np.nan_to_num(slopes.at(trial)[1][:, free] / sizes[:, None], posinf=0, neginf=0)

    try:
        trial[free] = least_squares(
            errors, values[free], jacobian, bounds, x_scale="jac", xtol=1e-15, ftol=1e-12,
            gtol=None, max_nfev=300,
        ).x  # fmt: skip
    except (ValueError, np.linalg.LinAlgError):  # the equations are undefined at this start
        return values
    return trial
