import itertools
import random

import flint
import numpy as np
import pytest
import sympy
from hypothesis import given
from random_polynomials import EDGES, dense, matrices, s, true_rank

from polydiag import PolydiagError, algebra
from polydiag.algebra import PolyMatrix

R, L, K, J, b, ms, mu, ks, kt, c = sympy.symbols("R L K J b ms mu ks kt c")


def null_rows_up_to(M, degree):
    """The dimension of the null rows of at most `degree`, from the block Toeplitz matrix."""
    (rows, columns), parts = M.shape, M.coefficients()
    toeplitz = flint.fmpq_mat(rows * (degree + 1), columns * (degree + len(parts)))
    for shift, power, i, j in np.ndindex(degree + 1, len(parts), rows, columns):
        toeplitz[shift * rows + i, (shift + power) * columns + j] = parts[power][i, j]
    return toeplitz.nrows() - toeplitz.rank()


@given(matrices)
def test_the_basis_is_complete_and_of_least_degrees(M):
    N = algebra.left_null_basis(M)
    assert (N @ M).is_zero and algebra.is_minimal_basis(N)
    assert N.shape == (M.shape[0] - true_rank(M), M.shape[0])
    for degree in range(N.degree + 2):
        assert null_rows_up_to(M, degree) == sum(max(degree + 1 - d, 0) for d in N.row_degrees)


@pytest.mark.parametrize("pivot", ["first", "last"])
@given(M=matrices)
def test_the_echelon_way_and_the_hermite_way_agree(M, pivot):
    N = algebra.right_null_basis(M, pivot=pivot)
    assert (M @ N).is_zero
    assert algebra.right_null_basis(M, method="hermite", pivot=pivot) == N


@pytest.mark.parametrize("method", ["echelon", "hermite"])
@pytest.mark.parametrize("M", EDGES)
def test_everything_annihilates_nothing(M, method):
    assert algebra.left_null_basis(M, method=method) == PolyMatrix.identity(M.shape[0])


def test_chains_of_unequal_length():
    blocks = [sympy.Matrix(d + 1, d, lambda i, j: {0: s, 1: -1}.get(i - j, 0)) for d in (7, 1, 3)]
    assert algebra.left_null_basis(sympy.diag(*blocks)).row_degrees == (1, 3, 7)


def test_agreement_with_sage():
    sage = pytest.importorskip("passagemath_modules")
    ring = sage.PolynomialRing(sage.QQ, "s")

    def convert(M):
        entries = (M.entry(*place).coeffs() for place in np.ndindex(M.shape))
        return sage.matrix(ring, *M.shape, [ring([sage.QQ(str(x)) for x in e]) for e in entries])

    for seed in range(10):
        M = dense(random.Random(seed), 5, 3, 2)
        theirs = convert(M).minimal_kernel_basis(normal_form=True)
        assert set(map(tuple, convert(algebra.left_null_basis(M)))) == set(map(tuple, theirs))


def test_a_job_too_large_is_refused():
    draw = np.random.default_rng(0)
    pencil = PolyMatrix.from_coefficients([1e-300 * draw.normal(size=(101, 100)), np.eye(101, 100)])
    with pytest.raises(PolydiagError, match="floating point"):
        algebra.left_null_basis(pencil)


def system(A, Bu, Bd, C):
    """M and P in M [x; d] = P [y; u]."""
    A, Bu, Bd, C = map(sympy.Matrix, (A, Bu, Bd, C))
    M = sympy.Matrix([[C, sympy.zeros(C.rows, Bd.cols)], [A - s * sympy.eye(A.rows), Bd]])
    return PolyMatrix(M, s), PolyMatrix(sympy.diag(sympy.eye(C.rows), -Bu), s)


MOTOR = system([[-R / L, -K / L], [K / J, -b / J]], [1 / L, 0], [0, 0], [[0, 1]])
QUARTER_CAR = system(
    [
        [0, 1, 0, 0],
        [-ks / ms, -c / ms, ks / ms, c / ms],
        [0, 0, 0, 1],
        [ks / mu, c / mu, -(ks + kt) / mu, -c / mu],
    ],
    [0, 1 / ms, 0, -1 / mu],
    [0, 0, 0, kt / mu],
    [[1, 0, 0, 0], [0, 0, 1, 0]],
)


def test_the_motor_gives_the_textbook_equation():
    found = algebra.generic_null_basis(MOTOR[0], times=MOTOR[1], pivot="first")
    assert found.matrix == PolyMatrix([[(J * s + b) * (L * s + R) + K**2, -K]])
    assert set(found.conditions) == {J, K, L}


def test_the_quarter_car_gives_newtons_law_for_the_body():
    found = algebra.generic_null_basis(QUARTER_CAR[0], times=QUARTER_CAR[1], pivot="first")
    assert found.matrix == PolyMatrix([[ms * s**2 + c * s + ks, -c * s - ks, -1]])
    assert set(found.conditions) == {ms, mu, kt}  # without the tyre, the wheel gives a second one


@pytest.mark.parametrize("seed", range(12))
def test_substitution_is_right_wherever_no_condition_vanishes(seed):
    draw = random.Random(seed)
    M = dense(draw, 3, 2, 1) + dense(draw, 3, 2, 0) * K + dense(draw, 3, 2, 1) * b
    P = dense(draw, 3, 2, 1) + dense(draw, 3, 2, 0) * K
    found = algebra.generic_null_basis(M, times=P)
    for values in itertools.product([-1, 0, 1, 2], repeat=2):
        point = dict(zip((K, b), map(sympy.Integer, values), strict=True))
        if all(condition.xreplace(point) for condition in found.conditions):
            truth = algebra.left_null_basis(M.substitute(point)) @ P.substitute(K=point[K])
            ours, theirs = map(algebra.popov_form, (found.matrix.substitute(point), truth))
            assert ours.form == theirs.form[: theirs.rank]


def test_runaway_expressions_are_refused(monkeypatch):
    monkeypatch.setattr("polydiag.algebra.polynomials._parametric.MAX_TERM_PAIRS", 100)
    A = sympy.Matrix(4, 4, sympy.symbols("a:16"))
    with pytest.raises(PolydiagError, match="Give numbers to more"):
        algebra.observability_indices(A, [[1, 0, 0, 0]])
