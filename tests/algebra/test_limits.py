"""Work too large for the machine is refused before anything dense is built."""

import flint
import numpy as np
import pytest
import scipy.sparse
from sympy.abc import s

from polydiag import PolydiagError, algebra
from polydiag.algebra import PolyMatrix, _limits

HUGE = scipy.sparse.eye(50_000)
LONG = [[s**10000 + 1], [s**9999 + 2]]


def dense(rows, columns, degree):
    numbers = np.random.default_rng(0).integers(-9, 10, (rows, columns, degree + 1)).tolist()
    return PolyMatrix([[flint.fmpq_poly(entry) for entry in row] for row in numbers])


REFUSALS = {
    "power": (lambda: PolyMatrix([[(s + 10**2000) ** 4000]]), "128 MB"),
    "many high powers": (lambda: PolyMatrix([[s**10000] * 50] * 50), "128 MB"),
    "sparse": (lambda: PolyMatrix(HUGE), "50,000 by 50,000"),
    "identity": (lambda: PolyMatrix.identity(10**6), "entries"),
    "outer product": (lambda: dense(2000, 1, 0) @ dense(1, 2000, 0), "entries"),
    "long product": (lambda: dense(4, 4, 5000) * 10**50000, "128 MB"),
    "value": (lambda: dense(4, 4, 5000)(10**50000), "128 MB"),
    "null basis": (lambda: algebra.left_null_basis(LONG), "order up to 10,000"),
    "wide null basis": (lambda: algebra.left_null_basis(dense(5000, 1, 0)), "entries"),
    "fraction": (lambda: algebra.left_mfd([[1 / (s**10000 + 1)]]), "order up to 10,000"),
    "transform": (lambda: algebra.popov_form(dense(5000, 1, 0)), "entries"),
    "reduction": (lambda: algebra.reduced_form(LONG), "a minute"),
    "quotient": (lambda: algebra.hermite_form([[1, s**9000], [0, s + 10**900]]), "128 MB"),
    "resultant": (lambda: algebra.smith_form(dense(3, 3, 2000)), "a minute"),
    "determinant": (lambda: dense(150, 150, 5).determinant(), "a minute"),
    "exact pencil": (lambda: algebra.weierstrass(HUGE, HUGE), "50,000 by 50,000"),
    "rounded pencil": (lambda: algebra.split_pencil(HUGE, HUGE), "50,000 by 50,000"),
    "zonotope": (lambda: algebra.Zonotope(np.ones((50_000, 2))).strips(), "50,000 by 50,000"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_hopeless_work_is_refused(name):
    work, message = REFUSALS[name]
    with pytest.raises(PolydiagError, match=message):
        work()


@pytest.mark.parametrize("form", [algebra.popov_form, algebra.hermite_form, algebra.smith_form])
def test_a_normal_form_is_stopped_by_the_work_that_it_takes_not_by_its_size(form, monkeypatch):
    monkeypatch.setattr(_limits, "MOST_WORK", 2e7)
    assert form(PolyMatrix.identity(20) * (s**4 + 1)).rank == 20
    with pytest.raises(PolydiagError, match="a minute"):
        form(dense(20, 18, 4))


def test_high_degrees_alone_are_no_obstacle():
    assert PolyMatrix([[s**10000, 1], [1, s**10000]]).determinant() == s**20000 - 1
