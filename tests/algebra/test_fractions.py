import random

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from random_polynomials import dense, s, seeds

from polydiag import PolydiagError, algebra
from polydiag.algebra import PolyMatrix


def sparse(draw, rows, columns):
    return sympy.Matrix(rows, columns, lambda *_: draw.choice([0, 0, 0, 1, -1, 2]))


def plant(seed):
    """Sparse enough to be uncontrollable or unobservable more often than not."""
    draw = random.Random(seed)
    n, m, p = draw.randint(0, 4), draw.randint(0, 3), draw.randint(0, 3)
    return [sparse(draw, *shape) for shape in [(n, n), (n, m), (p, n), (p, m)]]


def transfer(A, B, C, D, E=None):
    pencil = s * (sympy.eye(A.rows) if E is None else E) - A
    field = sympy.QQ.frac_field(s)
    if not (A.rows and all(D.shape)):
        return D
    C, pencil, B, D = (M.to_DM(domain=field) for M in (C, pencil, B, D))
    return (C * pencil.inv() * B + D).to_Matrix()


def indices_from_ranks(block, count, width):
    """Each rise in rank is the number of indices that are at least that high."""
    ranks = [0] + [block(k).rank() for k in range(1, count + 1)]
    return tuple(sorted(int(np.sum(np.diff(ranks) > i)) for i in range(width)))


@given(seeds)
def test_fractions_from_state_space_and_from_the_transfer_matrix_agree(seed):
    A, B, C, D = plant(seed)
    G = transfer(A, B, C, D)
    left, right = algebra.left_mfd(G), algebra.right_mfd(G)
    assert left == algebra.left_mfd_from_state_space(A, B, C, D)
    assert right == algebra.right_mfd_from_state_space(A, B, C, D)
    assert left.denominator @ right.numerator == left.numerator @ right.denominator
    assert algebra.are_left_coprime(left.denominator, left.numerator)
    assert algebra.are_right_coprime(right.denominator, right.numerator)
    assert algebra.is_row_reduced(left.denominator)
    for fraction in (left, right):
        assert (fraction.to_sympy() - G).applyfunc(sympy.cancel).is_zero_matrix


@given(seeds)
def test_indices_agree_with_ranks_of_constant_matrices(seed):
    A, B, C, D = plant(seed)
    n = A.rows

    def seen(k):
        return sympy.Matrix.vstack(C[:0, :], *(C * A**i for i in range(k)))

    def reached(k):
        return sympy.Matrix.hstack(B[:, :0], *(A**i * B for i in range(k)))

    assert algebra.observability_indices(A, C) == indices_from_ranks(seen, n, C.rows)
    assert algebra.controllability_indices(A, B) == indices_from_ranks(reached, n, B.cols)
    left = algebra.left_mfd_from_state_space(A, B, C, D)
    assert left.indices == indices_from_ranks(lambda k: seen(k) * reached(n), n, C.rows)
    assert left.mcmillan_degree == (seen(n) * reached(n)).rank()


@settings(max_examples=15)
@given(seeds)
def test_descriptor_systems_give_improper_fractions(seed):
    draw = random.Random(seed)
    E, A = sympy.Matrix(4, 4, lambda i, j: int(j == i + 1)), sympy.eye(4)
    E[0, 0] = 1
    B, C, D = sparse(draw, 4, 2), sparse(draw, 2, 4), sparse(draw, 2, 2)
    G = transfer(A, B, C, D, E)
    assert algebra.left_mfd_from_state_space(A, B, C, D, E=E) == algebra.left_mfd(G)
    assert algebra.right_mfd_from_state_space(A, B, C, D, E=E) == algebra.right_mfd(G)


def test_the_mcmillan_degree_counts_poles_by_direction_and_at_infinity():
    assert algebra.left_mfd([[1 / s, 1 / s], [1 / s, 1 / s]]).mcmillan_degree == 1
    assert algebra.left_mfd([[1 / s, 0], [0, 1 / s]]).mcmillan_degree == 2
    assert algebra.right_mfd([[s**2 + 1 / (s + 1)]]).mcmillan_degree == 3


@pytest.mark.parametrize("pivot", ["first", "last"])
@given(seed=seeds)
def test_both_routes_of_the_paper_give_one_basis(seed, pivot):
    draw = random.Random(seed)
    p, m, d = draw.randint(1, 3), draw.randint(0, 2), draw.randint(0, 2)
    G = dense(draw, p, m + d, 1).to_sympy().applyfunc(lambda x: x / draw.choice([1, s, s**2 + s]))
    M = sympy.Matrix.vstack(G, sympy.eye(m, m + d))
    N = algebra.rational_null_basis(M, pivot=pivot)
    assert (N @ PolyMatrix(M * (s**2 + s))).is_zero and algebra.is_minimal_basis(N)
    assert algebra.decoupling_basis(G[:, :m], G[:, m:], pivot=pivot) == N


def test_fractions_with_parameters():
    k, m = sympy.symbols("k m")
    fraction = algebra.left_mfd_from_state_space([[0, 1], [-k / m, 0]], [[0], [1 / m]], [[1, 0]])
    assert fraction == algebra.left_mfd([[1 / (m * s**2 + k)]])
    assert fraction.to_sympy()[0, 0] == 1 / (m * s**2 + k)


def test_a_wrong_shape_is_named():
    with pytest.raises(PolydiagError, match=r"C has shape \(1, 2\)"):
        algebra.left_mfd_from_state_space([[1]], [[1]], [[1, 0]])
