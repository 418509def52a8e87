"""Matrix fractions and structure indices from state-space matrices.

The null basis [D, X] of [C; A - sI] gives C (sI - A)^-1 = D^-1 X and drops unobservable modes.
Uncontrollable modes are cut off beforehand, on constant matrices, which is far cheaper than
dividing out a polynomial gcd afterwards.
"""

from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag.algebra._limits import require_krylov
from polydiag.algebra.pencils._weierstrass import subsystems
from polydiag.algebra.polynomials import (
    Constant,
    Field,
    MatrixFraction,
    PolyMatrix,
    Variable,
    from_constants,
    left_null_basis,
    read_constants,
    steered_popov,
)


def left_mfd_from_state_space(
    A: Any, B: Any, C: Any, D: Any = None, *, E: Any = None, variable: Variable = "s"
) -> MatrixFraction:
    """The irreducible left fraction of C (sE - A)^-1 B + D.

    The realization need not be minimal. D is zero and E the identity if left out; sE - A must
    be regular. Matrices are read as by `weierstrass`, and may hold symbols.
    """
    field, system = _read(A=A, B=B, C=C, D=D, E=E)
    return _fraction(*system, field=field, variable=variable)


def right_mfd_from_state_space(
    A: Any, B: Any, C: Any, D: Any = None, *, E: Any = None, variable: Variable = "s"
) -> MatrixFraction:
    """The irreducible right fraction of C (sE - A)^-1 B + D. See `left_mfd_from_state_space`."""
    field, (A, B, C, D, E) = _read(A=A, B=B, C=C, D=D, E=E)
    return _fraction(A.T, C.T, B.T, D.T, E.T, field=field, variable=variable).T


def observability_indices(A: Any, C: Any) -> tuple[int, ...]:
    """The observability indices of a pair, ascending; 0 for each output that repeats others.

    Their sum is the dimension of the observable part.
    """
    field, (A, _, C, _, _) = _read(A=A, C=C)
    return _observing_basis(A, C, field, None).row_degrees


def controllability_indices(A: Any, B: Any) -> tuple[int, ...]:
    """The controllability indices of a pair, ascending. See `observability_indices`."""
    field, (A, B, _, _, _) = _read(A=A, B=B)
    return _observing_basis(A.T, B.T, field, None).row_degrees


def _read(**given: Any) -> tuple[Field, list[Constant]]:
    given = {name: M for name, M in given.items() if M is not None or name in "ABC"}
    field, matrices = read_constants(**given)
    found = dict(zip(given, matrices, strict=True))
    n = len(found["A"])
    m = found["B"].shape[1] if "B" in found else 0
    p = len(found["C"]) if "C" in found else 0
    shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "E": (n, n)}
    for name, matrix in found.items():
        if matrix.shape != shapes[name]:
            raise PolydiagError(
                f"{name} has shape {matrix.shape}, but the other matrices call for "
                f"{shapes[name]}. Check its rows and columns."
            )
    found.setdefault("E", field.identity(n))
    return field, [found.get(name, field.zeros(*shape)) for name, shape in shapes.items()]


def _observing_basis(A: Constant, C: Constant, field: Field, variable: Variable) -> PolyMatrix:
    slope = np.vstack([field.zeros(*C.shape), -field.identity(len(A))])
    pencil = from_constants([np.vstack([C, A]), slope], field, variable)
    return left_null_basis(pencil, pivot="first")


def _fraction(
    A: Constant,
    B: Constant,
    C: Constant,
    D: Constant,
    E: Constant,
    *,
    field: Field,
    variable: Variable,
) -> MatrixFraction:
    direct = [D]
    if (field.identity(len(A)) != E).any():
        A, N, B, fast_B, C, fast_C, index = subsystems(E, A, B, C, field)
        direct += [field.zeros(*D.shape)] * index
        for power in range(index):
            direct[power] = direct[power] - field.product(fast_C, fast_B)
            fast_B = field.product(N, fast_B)
    A, B, C = _controllable_part(A, B, C, field)
    basis = _observing_basis(A, C, field, variable)
    denominator, X = basis[:, : len(C)], basis[:, len(C) :]
    numerator = X @ from_constants([B], field, X.variable)
    numerator += denominator @ from_constants(direct, field, X.variable)
    both = steered_popov(PolyMatrix.hstack(denominator, -numerator), len(C) + D.shape[1])
    return MatrixFraction(-both[:, len(C) :], both[:, : len(C)], "left")


def _controllable_part(
    A: Constant, B: Constant, C: Constant, field: Field
) -> tuple[Constant, Constant, Constant]:
    require_krylov(len(A))
    blocks, reached = [B.T], -1
    while True:
        basis, pivots = field.echelon(np.vstack(blocks))
        if len(pivots) in (reached, len(A)):
            return field.product(A[pivots], basis.T), B[pivots], field.product(C, basis.T)
        reached = len(pivots)
        for _ in range((len(A) - reached) // max(B.shape[1], 1) + 1):
            blocks.append(field.product(blocks[-1], A.T))
