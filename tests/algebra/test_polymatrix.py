import pickle
import random
from decimal import Decimal
from fractions import Fraction

import flint
import numpy as np
import pytest
import sympy
from hypothesis import given
from random_polynomials import EDGES, dense, in_sympy, matrices, s, seeds, true_rank

from polydiag import PolydiagError, algebra
from polydiag.algebra import PolyMatrix

k, m, z = sympy.symbols("k m z")


@given(seeds)
def test_arithmetic_agrees_with_sympy(seed):
    draw = random.Random(seed)
    rows, inner, columns = (draw.randint(1, 3) for _ in range(3))
    A, B, C = (
        dense(draw, rows, inner, 2),
        dense(draw, rows, inner, 2),
        dense(draw, inner, columns, 2),
    )
    assert in_sympy((A - B * 2 + s * A) @ C) == (
        in_sympy(A) * sympy.QQ[s](s + 1) - in_sympy(B) - in_sympy(B)
    ) * in_sympy(C)


@given(matrices)
def test_rank_and_determinant_agree_with_sympy(M):
    assert M.rank() == true_rank(M)
    size = min(M.shape)
    expected = in_sympy(M[:size, :size]).det().as_expr() if size else 1
    assert M[:size, :size].determinant() == expected


def test_rank_is_not_fooled_by_the_point_that_it_tries():
    assert PolyMatrix([[s - 7919]]).rank() == 1


@pytest.mark.parametrize("M", [*EDGES, PolyMatrix([[s**2 / 3, 1]]), PolyMatrix([[k * z / m, 1]])])
def test_round_trips(M):
    assert PolyMatrix(M.to_sympy(), M.variable) == M
    assert PolyMatrix.from_coefficients(M.coefficients(), M.variable) == M
    assert pickle.loads(pickle.dumps(M)) == M
    assert hash(M.T.T) == hash(M)
    assert (M @ M.T).shape == (M.shape[0],) * 2


def test_numbers_are_read_as_typed():
    entries = [0.1, np.float32(0.1), Decimal("0.1"), Fraction(1, 10), flint.fmpq(1, 10), 0.1 * s]
    assert list(PolyMatrix([entries])(1)) == [sympy.Rational(1, 10)] * 6


def test_degrees_slices_and_stacks():
    M = PolyMatrix([[s**2, 1, 0], [0, 0, 0], [2, 3 * s, 0]])
    assert (M.row_degrees, M.column_degrees, M.degree) == ((2, -1, 1), (2, 1, -1), 2)
    assert M.leading_row_coefficients().tolist() == [[1, 0, 0], [0, 0, 0], [0, 3, 0]]
    assert M[-1, 1] == 3 * s
    assert M[[2, 0], :1] == PolyMatrix([[2], [s**2]])
    assert PolyMatrix.hstack(M[:, :1], M[:, 1:]) == PolyMatrix.vstack(*M) == M
    assert np.eye(3) @ M == sympy.eye(3) @ M == M
    np.testing.assert_allclose(M(2j), [[-4, 1, 0], [0, 0, 0], [2, 6j, 0]])


def test_an_entry_handed_out_is_a_copy():
    M = PolyMatrix([[s]])
    M.entry(0, 0)[0] = 5
    assert M[0, 0] == s


def test_parameters():
    M = PolyMatrix([[s + k / m, 1], [k, m * s]])
    assert M.parameters == (k, m)
    assert sympy.expand(M.determinant() - M.to_sympy().det()) == 0
    assert PolyMatrix([[0, k], [s, 1]]).determinant() == -k * s
    assert M.substitute(k=1, m=0.5) == PolyMatrix([[s + 2, 1], [1, s / 2]])
    assert M.primitive()[0] == PolyMatrix([[m * s + k, m]])
    assert (PolyMatrix([[k * s]]) + PolyMatrix([[s / m]]))[0, 0] == s * (k * m + 1) / m
    with pytest.raises(PolydiagError, match="denominator is zero"):
        M.substitute(m=0)


def test_a_hidden_identity_among_coefficients_is_refused():
    root = sympy.sqrt(2)
    assert PolyMatrix([[root, 1], [1, root * s]]).rank() == 2
    with pytest.raises(PolydiagError, match="identity among sqrt"):
        PolyMatrix([[root, 1], [2, root]]).rank()


def test_printing():
    M = PolyMatrix([[1 - s**2, 0], [s / 2, 3]])
    assert str(M) == "[-s**2 + 1  0]\n[      s/2  3]"
    assert r"- s^{2} + 1 & 0 \\ \frac{s}{2} & 3" in M.latex()
    assert "0.333333" in str(PolyMatrix([[flint.fmpq(10**5000, 3 * 10**5000 + 1)]]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PolyMatrix([[1, 2], [3]]), "row 2 has 1 entries"),
        (lambda: PolyMatrix([1, 2]), "list of rows"),
        (lambda: PolyMatrix([["s + 1"]]), "not a real number"),
        (lambda: PolyMatrix([[1, np.nan]]), "row 1, column 2"),
        (lambda: PolyMatrix([[1 / s]]), "not a polynomial"),
        (lambda: PolyMatrix([[sympy.exp(-s)]]), "not rational in s"),
        (lambda: PolyMatrix([[s**10**9]]), "exponent"),
        (lambda: PolyMatrix([[k + m]]), "variable="),
        (lambda: PolyMatrix([[s]]) + PolyMatrix([[z]]), "one variable"),
        (lambda: PolyMatrix([[s, 1]]) @ PolyMatrix([[s, 1]]), "Cannot multiply"),
        (lambda: PolyMatrix([[s]]) * PolyMatrix([[s]]), "Use @"),
        (lambda: PolyMatrix([[s, 1]]).determinant(), "square"),
        (lambda: PolyMatrix.from_coefficients([[[1]], [[1, 2]]]), "one shape"),
        (lambda: PolyMatrix.from_coefficients([[[s]]]), "another variable"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(PolydiagError, match=message):
        make()


def test_every_public_name_loads():
    assert [getattr(algebra, name).__name__ for name in algebra.__all__] == algebra.__all__
