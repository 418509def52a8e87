import random

import pytest
import sympy
from hypothesis import given
from random_polynomials import (
    EDGES,
    any_matrix,
    dense,
    has_constant_determinant,
    in_sympy,
    matrices,
    s,
    seeds,
    true_rank,
    unimodular,
)
from sympy.polys.matrices.normalforms import invariant_factors

from polydiag import algebra
from polydiag.algebra import PolyMatrix

FORMS = [algebra.reduced_form, algebra.popov_form, algebra.hermite_form, algebra.smith_form]


def nonzero_rows(M, found):
    """Checks what all forms share, and returns the nonzero rows as flint polynomials."""
    assert found.left @ M @ found.right == found.form
    assert has_constant_determinant(found.left) and has_constant_determinant(found.right)
    assert found.rank == true_rank(M)
    assert found.form[found.rank :].is_zero
    return [[found.form.entry(i, j) for j in range(M.shape[1])] for i in range(found.rank)]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("M", EDGES)
def test_empty_and_zero_matrices(form, M):
    assert nonzero_rows(M, form(M)) == []


@given(matrices)
def test_reduced_form(M):
    rank = len(nonzero_rows(M, found := algebra.reduced_form(M)))
    assert found.form.leading_row_coefficients().rank() == rank
    assert algebra.is_row_reduced(M) == (M.leading_row_coefficients().rank() == M.shape[0])


@pytest.mark.parametrize(("pivot", "choose"), [("first", min), ("last", max)])
@given(M=matrices)
def test_popov_form(M, pivot, choose):
    rows, places = nonzero_rows(M, algebra.popov_form(M, pivot=pivot)), []
    for row in rows:
        degree = max(x.degree() for x in row)
        j = choose(j for j, x in enumerate(row) if x.degree() == degree)
        assert row[j].leading_coefficient() == 1
        assert all(other[j].degree() < degree for other in rows if other is not row)
        places.append((degree, j))
    assert places == sorted(places)


@given(matrices)
def test_hermite_form(M):
    rows = nonzero_rows(M, algebra.hermite_form(M))
    pivots = [next(j for j, x in enumerate(row) if x) for row in rows]
    assert pivots == sorted(set(pivots))
    for i, j in enumerate(pivots):
        assert rows[i][j].leading_coefficient() == 1
        assert all(row[j].degree() < rows[i][j].degree() for row in rows[:i])


@pytest.mark.parametrize("form", [algebra.popov_form, algebra.hermite_form])
@given(seed=seeds)
def test_forms_are_unique(form, seed):
    M = any_matrix(seed)
    mixed = unimodular(random.Random(seed), M.shape[0]) @ M
    assert form(mixed).form == form(M).form
    by_columns = form(mixed.T, by="columns")
    assert by_columns.form == form(M).form.T == mixed.T @ by_columns.right


@given(seeds)
def test_smith_form_agrees_with_sympy(seed):
    M = any_matrix(seed, largest=3)
    rows = nonzero_rows(M, found := algebra.smith_form(M))
    assert not any(x for i, row in enumerate(rows) for j, x in enumerate(row) if i != j)
    expected = [f.monic().as_expr() for f in invariant_factors(in_sympy(M)) if f] if rows else []
    assert [found.form[i, i] for i in range(len(rows))] == expected


@given(seeds)
def test_smith_form_recovers_planted_factors(seed):
    draw = random.Random(seed)
    planted = PolyMatrix(sympy.diag(s * (s + 1), s**2, s + 1, 0))
    for M in (planted, unimodular(draw, 4) @ planted @ unimodular(draw, 4)):
        assert algebra.smith_form(M).form == PolyMatrix(sympy.diag(1, s**2 + s, s**3 + s**2, 0))


@pytest.mark.parametrize("form", FORMS)
def test_forms_with_parameters_specialize(form):
    a, b = sympy.symbols("a b")
    M = PolyMatrix([[s + a, b, 1], [a * s**2, s / b, s], [s + a + a * s**2, b + s / b, s + 1]])
    found = form(M)
    assert found.left @ M @ found.right == found.form
    assert found.rank == 2 and algebra.is_unimodular(found.left)
    if form is not algebra.reduced_form:  # the only one that is not unique
        values = {name: 3 + 4 * i for i, name in enumerate(found.form.parameters)}
        assert found.form.substitute(values) == form(M.substitute(a=3, b=7)).form


@given(seeds)
def test_greatest_common_divisors(seed):
    draw = random.Random(seed)
    inner, width = draw.randint(0, 3), draw.randint(0, 3)
    planted = dense(draw, inner, width, 1)
    parts = [dense(draw, draw.randint(0, 3), inner, 1) @ planted for _ in range(2)]
    found = algebra.right_gcd(*parts)
    assert [quotient @ found.divisor for quotient in found.quotients] == parts
    assert PolyMatrix.hstack(*found.multipliers) @ PolyMatrix.vstack(*parts) == found.divisor
    assert algebra.are_right_coprime(*found.quotients)
    left = algebra.left_gcd(*(part.T for part in parts))
    assert [(left.divisor @ quotient).T for quotient in left.quotients] == parts
    assert algebra.are_left_coprime(*left.quotients)


@given(seeds)
def test_irreducibility_means_a_trivial_smith_form(seed):
    M = any_matrix(seed, largest=3)
    factors = invariant_factors(in_sympy(M)) if all(M.shape) else ()
    trivial = len(factors) == min(M.shape) and all(f.degree() == 0 for f in factors)
    assert algebra.is_irreducible(M) == trivial
    assert algebra.is_unimodular(M) == (trivial and M.shape[0] == M.shape[1])


def test_coprimeness_sees_directions_and_not_only_determinants():
    D = sympy.diag(s, 1)
    assert algebra.are_right_coprime(D, sympy.diag(1, s))
    assert not algebra.are_right_coprime(D, [[s, 1]])
    assert not algebra.is_minimal_basis([[s, s**2]])
    assert not algebra.is_minimal_basis([[1, s], [0, 1]])


@given(seed=seeds)
def test_hermite_form_of_a_staircase_of_blocks_is_that_of_any_mixture(seed):
    """Steps of any height and width, so that blocks overflow, lack rank and leave gaps."""
    draw = random.Random(seed)
    starts = [draw.randrange(6) for _ in range(draw.randint(2, 6))]
    entries = [0, 1, s, s + 1, s**2 - 1, 2 * s + 3]
    M = PolyMatrix([[draw.choice(entries) * int(j >= k) for j in range(5)] for k in starts], s)
    nonzero_rows(M, found := algebra.hermite_form(M))
    assert found.form == algebra.hermite_form(unimodular(draw, len(starts)) @ M).form
