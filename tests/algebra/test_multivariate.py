import itertools
import pickle

import numpy as np
import pytest
import sympy

from polydiag import PolydiagError
from polydiag.algebra.multivariate._limits import Work
from polydiag.algebra.multivariate._matrix import MultivariateMatrix, beside, diagonal
from polydiag.algebra.multivariate._null_rows import _by_cramer, null_rows
from polydiag.algebra.multivariate._order_search import OrderSearch
from polydiag.algebra.multivariate._rank import rank_in_box

a, b, c = sympy.symbols("a b c")


def matrix(rows):
    return MultivariateMatrix.from_sympy(sympy.Matrix(rows), "abc")


def affine(seed, rows, columns):
    numbers = np.random.default_rng(seed).integers(-3, 4, (rows, columns, 3)).tolist()
    return [[10 * x + 1 + y * a + z * b for x, y, z in row] for row in numbers]


def test_arithmetic_agrees_with_sympy():
    left, right = sympy.Matrix(affine(0, 2, 3)), sympy.Matrix(affine(1, 3, 2)) * c / 3
    result = matrix(left) @ matrix(right) - matrix(right.T * left.T).transpose()
    assert result.is_zero
    product = pickle.loads(pickle.dumps(matrix(left) @ matrix(right)))
    assert product.to_sympy() == (left * right).expand() and product.order == 3
    expected = np.array((left * right).subs({a: 0.3, b: -1, c: 0.5}), dtype=float)
    np.testing.assert_allclose(product.at({"a": 0.3, "b": -1, "c": 0.5}), expected)


def test_halves_and_chebyshev_terms_are_the_same_polynomial():
    terms = matrix([[(1 + a - 2 * b) ** 4 + a * c**3]]).terms
    points = np.random.default_rng(0).uniform(-1, 1, (20, 3))
    lower = points.copy()
    lower[:, 1] = (points[:, 1] - 1) / 2
    np.testing.assert_allclose(terms.half(1, -1).at(points), terms.at(lower), atol=1e-12)
    chebyshev = terms.chebyshev()
    basis = np.cos(chebyshev.powers * np.arccos(points)[:, None]).prod(axis=2)
    np.testing.assert_allclose(
        basis @ chebyshev.values.ravel(), terms.at(points).ravel(), atol=1e-12
    )


def solutions_by_brute_force(rows, order):
    """How many independent constant terms the dense system of Proposition 7 allows."""
    products = [
        a**i * b**j for i, j in itertools.product(range(order + 1), repeat=2) if i + j <= order
    ]
    vectors = [
        {
            (column, powers): value
            for column, entry in enumerate(row)
            for powers, value in sympy.Poly(product * entry, a, b).terms()
        }
        for product in products
        for row in rows
    ]
    keys = sorted(set().union(*vectors))
    system = np.array([[vector.get(key, 0) for key in keys] for vector in vectors], dtype=float)
    higher = np.linalg.matrix_rank(system[len(rows) :]) if order else 0
    return len(rows) - np.linalg.matrix_rank(system) + higher


@pytest.mark.parametrize("shape", [(2, 1), (3, 2), (4, 2), (5, 3), (4, 3)])
def test_the_search_finds_all_that_the_dense_system_has(shape):
    rows = affine(sum(shape), *shape)
    search = OrderSearch(matrix(rows), steps=1e7)
    for order in range(4):
        found = MultivariateMatrix(search.solutions(order), "abc", shape[0])
        assert found.shape[0] == found.exact_at().rank() == solutions_by_brute_force(rows, order)
        assert found.order <= order and (found @ matrix(rows)).is_zero
    assert found.shape[0] == shape[0] - shape[1]


def test_the_search_and_cramers_rule_agree_where_the_solution_is_unique():
    given = matrix(affine(3, 4, 3))
    searched = next(null_rows(given, 1, Work())).to_sympy()
    tracked = [list(row) for row in beside(given, diagonal(4, 4, 1, "abc")).entries]
    closed = MultivariateMatrix(_by_cramer(tracked, 3, Work()), "abc").to_sympy()
    ratios = {sympy.cancel(x / y) for x, y in zip(searched, closed, strict=True)}
    assert len(ratios) == 1 and ratios.pop().is_Rational


@pytest.mark.parametrize(
    ("rows", "rank", "kept"),
    [
        ([[2 + a, b], [c / 2, 2]], 2, True),
        ([[(5 + 4 * a) * (5 + 4 * b) * (5 + 4 * c)]], 1, True),
        ([[(a - b) ** 2 + sympy.Rational(1, 10)]], 1, True),
        ([[1 + 2 * a, 1 - 2 * a]], 1, True),
        ([[1 + a / 2, 2 + a], [2, 4], [b, 2 * b]], 1, True),
        ([[1 + a]], 1, False),
        ([[a]], 1, False),
        ([[(3 * a - 1) ** 2]], 1, False),
        ([[3 * a - 1, 5 * b + 2]], 1, False),
        ([[1, 2 * a], [b, 1]], 2, False),
        ([[3 * a - 1, 3 * a - 1 + (2 * b + 1) / 500, a * (2 * c - 1)]], 1, False),
    ],
)
def test_rank_in_the_box(rows, rank, kept):
    verdict = rank_in_box(matrix(rows), rank)
    assert verdict.kept is kept
    if not kept:
        assert all(abs(value) <= 1 for value in verdict.point.values())
        assert np.linalg.svd(matrix(rows).at(verdict.point))[1][rank - 1] < 1e-9


def test_refusals():
    with pytest.raises(PolydiagError, match=r"row 1, column 2: sin\(a\) is not a polynomial"):
        matrix([[1, sympy.sin(a)]])
    with pytest.raises(PolydiagError, match="do not fit"):
        matrix([[1, a]]) @ matrix([[1, a]])
    with pytest.raises(PolydiagError, match="Unknown variable"):
        matrix([[a]]).coefficient({"z": 1})
