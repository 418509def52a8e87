"""Random polynomial matrices for property tests: empty, zero and rank-deficient ones included."""

import random

import flint
import sympy
from hypothesis import strategies as st

from polydiag.algebra import PolyMatrix

s = sympy.Symbol("s")


def dense(draw, rows, columns, degree):
    def entry():
        length = draw.randint(0, degree + 1)
        return flint.fmpq_poly([draw.randint(-3, 3) for _ in range(length)], draw.choice([1, 1, 2]))

    if not rows:
        return PolyMatrix.zeros(0, columns)
    return PolyMatrix([[entry() for _ in range(columns)] for _ in range(rows)])


def unimodular(draw, size):
    result = PolyMatrix.identity(size)
    for _ in range(2 * size if size > 1 else 0):
        step = sympy.eye(size)
        step[tuple(draw.sample(range(size), 2))] = draw.randint(-2, 2) * s + draw.randint(-2, 2)
        result = result @ step
    return result


def any_matrix(seed, largest=4):
    draw = random.Random(seed)
    rows, columns, inner = (draw.choice([0, 1, *[*range(2, largest + 1)] * 3]) for _ in range(3))
    if draw.random() < 0.4:
        return dense(draw, rows, columns, 3)
    return dense(draw, rows, inner, 1) @ dense(draw, inner, columns, 2)


seeds = st.integers(0, 2**32)
matrices = seeds.map(any_matrix)
EDGES = [PolyMatrix.zeros(*shape) for shape in [(0, 0), (0, 2), (2, 0), (2, 3), (1, 1)]]


def in_sympy(matrix):
    """The matrix in sympy's own polynomial arithmetic, which shares no code with ours."""
    return matrix.to_sympy().to_DM(domain=sympy.QQ[s])


def true_rank(matrix):
    return in_sympy(matrix).to_field().rank() if all(matrix.shape) else 0


def has_constant_determinant(matrix):
    return not matrix.shape[0] or in_sympy(matrix).det().degree() == 0
