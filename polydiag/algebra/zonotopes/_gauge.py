"""How far a zonotope must grow about its centre to reach the origin, for many zonotopes at once.

Each is ``centre + generators @ v + radius * e`` with v and e in the unit box. Every direction
alpha gives a lower bound ``|alpha . centre| / width(alpha)`` on that factor, and the best gives
the factor itself. Strips or the simplex method only propose directions, and the bound is always
computed from the original data, so a poor direction can lose sensitivity but never overstate.

The last axis of every array counts the zonotopes.
"""

import numpy as np

from polydiag._support.arrays import Floats

TINY = 1e-200  # added to widths, so that underflow cannot inflate a ratio
NUDGE = 1e-13  # parts the ties on which the simplex method would cycle
GOLDEN = 0.6180339887498949
_MOST_FOR_STRIPS = {2: 40, 3: 4}  # generators, by dimension; beyond, the simplex method is faster


def uses_strips(dimension: int, generators: int) -> bool:
    """Whether to try every strip, and not solve a linear program."""
    return generators <= _MOST_FOR_STRIPS.get(dimension, 0)


def pivot_limit(dimension: int) -> int:
    return 20 + 10 * dimension


def gauge(
    centre: Floats, generators: Floats, radius: Floats, ceiling: Floats | None = None
) -> Floats:
    """The factor, above 1 where the origin is outside, or `ceiling` if that is less.

    It is NaN where the data have overflowed.
    `centre` and `radius` are (dimension, n), and `generators` is (count, dimension, n).
    """
    count, dimension, _ = generators.shape
    width = radius + np.abs(generators).sum(axis=0)
    centre = centre / width
    ratio = np.abs(centre).max(axis=0)  # the box pre-test
    ratio[~np.isfinite(width).all(axis=0)] = np.nan
    ceiling = np.full_like(ratio, np.inf) if ceiling is None else ceiling
    open_cases = (ratio > 0) & (ratio < ceiling)
    if count and dimension > 1 and open_cases.any():
        chosen = slice(None) if open_cases.all() else open_cases
        scaled = centre[:, chosen], (generators / width)[..., chosen], (radius / width)[:, chosen]
        search = _by_strips if uses_strips(dimension, count) else _by_simplex
        ratio[chosen] = np.fmax(ratio[chosen], search(*scaled))
    return np.minimum(ratio, ceiling)


def _along(direction: Floats, centre: Floats, generators: Floats, radius: Floats) -> Floats:
    width = np.abs(np.einsum("gin,in->gn", generators, direction)).sum(axis=0)
    width += np.einsum("in,in->n", np.abs(direction), radius)
    return np.abs(np.einsum("in,in->n", direction, centre)) / (width + TINY)


def _by_strips(centre: Floats, generators: Floats, radius: Floats) -> Floats:
    """Proposition 12 of Ploix and Adrot. The strips along the axes were the box pre-test."""
    if len(centre) == 2:
        return _by_strips_in_plane(centre, generators, radius)
    edges = [*np.eye(3)[:, :, None], *generators]
    normals = (
        np.cross(edges[first], edges[second], axis=0)
        for second in range(3, len(edges))
        for first in range(second)
    )
    return np.max([_along(normal, centre, generators, radius) for normal in normals], axis=0)


def _by_strips_in_plane(centre: Floats, generators: Floats, radius: Floats) -> Floats:
    """`_along` for the normal of each generator. A cross product serves the widths of two."""
    x, y = generators[:, 0], generators[:, 1]
    widths = np.abs(y) * radius[0]
    widths += np.abs(x) * radius[1]
    widths += TINY
    for first in range(len(x) - 1):
        later = slice(first + 1, None)
        areas = y[first] * x[later]
        areas -= x[first] * y[later]
        np.abs(areas, out=areas)
        widths[later] += areas
        widths[first] += areas.sum(axis=0)
    reaches = y * centre[0]
    reaches -= x * centre[1]
    reaches /= widths
    return np.abs(reaches, out=reaches).max(axis=0)


def _by_simplex(centre: Floats, generators: Floats, radius: Floats) -> Floats:
    """Minimize the width along alpha, with alpha . centre held, by walking from facet to facet.

    This is a least-absolute-deviations problem, so each pivot takes a weighted median as its step.
    """
    size, cases = centre.shape
    tableau, weights = _first_tableau(centre, generators, radius)
    basic_weights = radius.T.copy()
    directions, active = np.empty((cases, size)), np.arange(cases)
    for _ in range(pivot_limit(size)):
        directions[active] = tableau[:, size, :size]
        rows, costs = tableau[:, :size], tableau[:, size + 1]
        slopes = np.einsum("nij,nj->ni", rows, weights * np.sign(costs))
        excess = np.abs(slopes) - basic_weights
        merit = excess / (np.einsum("nij,nj->ni", np.abs(rows), weights) + TINY)
        leaving = merit.argmax(axis=1)
        going = np.flatnonzero(merit.max(axis=1) > NUDGE)
        if not going.size:
            break
        slope, excess = slopes[going, leaving[going]], excess[going, leaving[going]]
        if going.size < active.size:
            tableau, weights, basic_weights = tableau[going], weights[going], basic_weights[going]
            active, leaving = active[going], leaving[going]
        each = np.arange(active.size)
        row = tableau[each, leaving]
        entering = _weighted_median(tableau[:, -1], row * np.sign(slope)[:, None], weights, excess)
        with np.errstate(all="ignore"):
            row /= row[each, entering, None]
            tableau -= tableau[each, :, entering, None] * row[:, None]
        tableau[each, leaving] = row
        basic_weights[each, leaving] = weights[each, entering]
    return _along(directions.T, centre, generators, radius)


def _first_tableau(centre: Floats, generators: Floats, radius: Floats) -> tuple[Floats, Floats]:
    """A column per axis and generator: its coordinates, its product with alpha, and that nudged.

    The walk starts from the axis that did best in the box pre-test.
    """
    size, cases = centre.shape
    each, best = np.arange(cases), np.abs(centre).argmax(axis=0)
    tableau = np.zeros((cases, size + 2, size + len(generators)))
    tableau[:, :size, :size] = np.eye(size)
    tableau[:, :size, size:] = generators.transpose(2, 1, 0)
    nudges = NUDGE * (0.5 + np.arange(1, len(generators) + 1) * GOLDEN % 1)
    tableau[:, size:] = tableau[each, best][:, None]
    tableau[:, -1, size:] += np.abs(generators).sum(axis=1).T * nudges
    tableau[:, :size] -= (centre / centre[best, each]).T[:, :, None] * tableau[:, size, None]
    return tableau, np.hstack([radius.T, np.ones((cases, len(generators)))])


def _weighted_median(costs: Floats, row: Floats, weights: Floats, excess: Floats) -> np.ndarray:
    """The column whose change of sign ends the descent."""
    with np.errstate(all="ignore"):
        steps = costs / row
    steps[~(steps > 0)] = np.inf
    order = steps.argsort(axis=1)
    climbed = np.take_along_axis(2 * weights * np.abs(row), order, axis=1).cumsum(axis=1)
    return order[np.arange(len(order)), (climbed >= excess[:, None]).argmax(axis=1)]
