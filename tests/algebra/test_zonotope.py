import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from polydiag import PolydiagError
from polydiag.algebra.zonotopes import _gauge as searches
from polydiag.algebra.zonotopes._zonotope import Zonotope

PAPER = [[2, -1, -1], [1, 1, 0]]


def factor_by_linprog(G, point):
    count = G.shape[1]
    limits = np.c_[np.r_[np.eye(count), -np.eye(count)], -np.ones(2 * count)]
    found = linprog(
        np.eye(count + 1)[-1], limits, np.zeros(2 * count), np.c_[G, 0 * point], point, (None, None)
    )
    return found.fun if found.status == 0 else np.inf


def awkward_generators(rng, dimension, count):
    """Small whole numbers give ties, and zero and parallel columns; a third of them are flat."""
    G = rng.integers(-2, 3, (dimension, count)) * (rng.random((dimension, count)) < 0.6) * 1.0
    if rng.random() < 0.3:
        return rng.normal(size=G.shape)
    if rng.random() < 0.5:
        G[-1] = G[0] - G[dimension // 2]
    return np.c_[G, -2 * G[:, 0], 0 * G[:, 0]]


def test_the_papers_example_has_its_three_strips():
    normals, widths = Zonotope(PAPER).strips()
    np.testing.assert_allclose(normals, [[1, -2], [1, 1], [0, 1]], atol=1e-12)
    np.testing.assert_allclose(widths, [4, 4, 2])


def test_distance_is_the_papers_formula():
    centre, normals, widths = np.array([0.5, -1.2]), np.array([[1, -2], [1, 1], [0, 1]]), [4, 4, 2]
    for scale in (1, 3):
        along = normals @ (scale * centre)
        i = np.argmin(widths / np.abs(along))
        unsigned = min(abs(along[i] - widths[i]), abs(along[i] + widths[i])) / widths[i]
        signed = Zonotope(PAPER, scale * centre).distance([0, 0])
        assert signed == pytest.approx(unsigned if scale == 3 else -unsigned)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4, 7])
def test_distance_and_membership_agree_with_linprog(dimension):
    rng = np.random.default_rng(dimension)
    for _ in range(20):
        G = awkward_generators(rng, dimension, rng.choice([1, 2, 4, 12, 45]))
        points = np.array([G @ rng.integers(-2, 3, G.shape[1]), rng.normal(size=dimension)])
        expected = np.array([factor_by_linprog(G, point) for point in points])
        units = 10.0 ** rng.integers(-6, 7, dimension)
        zonotope = Zonotope(units[:, None] * G, units)
        np.testing.assert_allclose(
            zonotope.distance(units * (points + 1)) + 1, expected, 1e-7, 1e-9
        )
        assert list(zonotope.contains(units * (points + 1))) == list(expected <= 1 + 1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
def test_the_strips_cut_out_the_zonotope(dimension):
    rng = np.random.default_rng(dimension)
    for _ in range(15):
        G = awkward_generators(rng, dimension, rng.integers(1, 6))
        zonotope = Zonotope(G)
        points = np.r_[rng.normal(size=(30, G.shape[1])) @ G.T, rng.normal(size=(10, dimension))]
        normals, widths = zonotope.strips()
        within = (np.abs(points @ normals.T) <= widths + 1e-9).all(axis=1)
        np.testing.assert_array_equal(within, zonotope.contains(points))


@pytest.mark.parametrize("dimension", [2, 3])
def test_strips_and_simplex_agree(dimension):
    rng = np.random.default_rng(0)
    sets = rng.normal(size=(dimension, 300)), rng.normal(size=(4, dimension, 300))
    radius = rng.random((dimension, 300))
    by_strips = searches.gauge(*sets, radius)
    np.testing.assert_allclose(searches._by_simplex(*sets, radius), by_strips, 1e-10)


def test_a_simplex_cut_short_never_overstates(monkeypatch):
    rng = np.random.default_rng(0)
    zonotope, points = Zonotope(rng.normal(size=(6, 20))), 9 * rng.normal(size=(50, 6))
    full = zonotope.distance(points)
    monkeypatch.setattr(searches, "pivot_limit", lambda dimension: 2)
    short = zonotope.distance(points)
    assert (short <= full + 1e-12).all() and (short < full - 0.01).any()


def test_vertices_are_the_hull_of_the_corners():
    G = np.random.default_rng(0).normal(size=(2, 6))
    corners = np.array(np.meshgrid(*[[-1, 1]] * 6)).reshape(6, -1).T @ G.T + [1, 2]
    hull = corners[ConvexHull(corners).vertices]
    vertices = Zonotope(G, [1, 2]).vertices()
    first = np.abs(vertices - hull[0]).sum(axis=1).argmin()
    np.testing.assert_allclose(np.roll(vertices, -first, axis=0), hull)


def test_a_point_is_a_zonotope():
    point = Zonotope(np.zeros((2, 0)), [1, 2])
    assert point.distance([[1, 2], [1, 2.1]]).tolist() == [-1, np.inf]
    assert point.strips()[1].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: Zonotope([1, 2]), "matrix"),
        (lambda: Zonotope([[np.nan]]), "NaN"),
        (lambda: Zonotope(PAPER, [1]), "2 values"),
        (lambda: Zonotope(PAPER).distance([1, 2, 3]), "2 coordinates"),
        (lambda: Zonotope(np.random.default_rng(0).random((9, 60))).strips(), "limit"),
    ],
)
def test_refusals(work, message):
    with pytest.raises(PolydiagError, match=message):
        work()
