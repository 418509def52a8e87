"""The exact Weierstrass decomposition of a regular pencil.

    V <- {x : A x in E V} from the whole space,  W <- {x : E x in A W} from zero,
    P = [V, W],  Q = [E V, A W]^-1.

Wong's two sequences of subspaces lead to the slow and the fast subspace by null spaces alone. No
eigenvalue is needed, so the work stays within the rationals (Berger, Ilchmann and Trenn, 2012).
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import flint
import numpy as np
import sympy

from polydiag._support.errors import PolydiagError, warn
from polydiag._support.text import Printable
from polydiag.algebra._limits import MOST_WORK, Work
from polydiag.algebra.pencils._split_pencil import NOT_REGULAR, require_square
from polydiag.algebra.polynomials import RATIONALS, Constant, Field, PolyMatrix, read_constants

_TYPED_DIGITS = 12


@dataclass(frozen=True, repr=False)
class Weierstrass(Printable):
    """Q E P = diag(I, N) and Q A P = diag(A1, I), as sympy matrices.

    `index` is the least k with N^k = 0, and 0 where E is invertible.
    """

    Q: sympy.ImmutableMatrix
    P: sympy.ImmutableMatrix
    A1: sympy.ImmutableMatrix
    N: sympy.ImmutableMatrix
    index: int

    def __str__(self) -> str:
        lines = [f"{self.A1.rows} slow and {self.N.rows} fast states, index {self.index}"]
        for name, matrix in (("A1", self.A1), ("N", self.N)):
            if 0 < matrix.rows <= 12:
                lines += [f"{name} =", str(PolyMatrix(matrix, sympy.Dummy()))]
        return "\n".join(lines)


def weierstrass(E: Any, A: Any) -> Weierstrass:
    """Split the regular pencil sE - A exactly into its slow and its fast part.

    Parameters
    ----------
    E, A
        Square matrices of one size: lists, numpy, scipy.sparse, sympy or `flint.fmpq_mat`. Floats
        are read as typed. With symbols, the result holds for all but special values of them.

    Returns
    -------
    Weierstrass
        A1 and N are not brought to Jordan form, which for A1 would leave the rationals.

    See Also
    --------
    split_pencil : The same in floating point, for rounded or large pencils.
    """
    field, (exact_E, exact_A) = read_constants(E=E, A=A)
    *matrices, index = _decompose(exact_E, exact_A, field)
    if _looks_rounded(E) or _looks_rounded(A):
        warn(
            "The pencil holds rounded numbers, and exact arithmetic may take a constraint for a "
            "very fast mode. Use split_pencil, or give fractions."
        )
    Q, P, A1, N = map(field.to_sympy, matrices)
    return Weierstrass(Q, P, A1, N, index)


class Subsystems(NamedTuple):
    """``x1' = A1 x1 + B1 u`` and ``N x2' = x2 + B2 u``, with ``y = C1 x1 + C2 x2``."""

    A1: Constant
    N: Constant
    B1: Constant
    B2: Constant
    C1: Constant
    C2: Constant
    nilpotency: int


def subsystems(E: Constant, A: Constant, B: Constant, C: Constant, field: Field) -> Subsystems:
    """The slow and the fast part of ``E x' = A x + B u``, ``y = C x``."""
    Q, P, A1, N, index = _decompose(E, A, field)
    B1, B2 = np.vsplit(field.product(Q, B), [len(A1)])
    C1, C2 = np.hsplit(field.product(C, P), [len(A1)])
    return Subsystems(A1, N, B1, B2, C1, C2, index)


def _decompose(
    E: Constant, A: Constant, field: Field
) -> tuple[Constant, Constant, Constant, Constant, int]:
    _require_feasible(E, A, field)
    size, times = len(E), field.product
    slow, _ = _limit(A, E, field.identity(size), field)
    fast, index = _limit(E, A, field.zeros(size, 0), field)
    P, n = np.hstack([slow, fast]), slow.shape[1]
    if P.shape[1] != size or len(field.echelon(P)[1]) < size:
        raise PolydiagError(NOT_REGULAR)
    Q = field.solve(np.hstack([times(E, slow), times(A, fast)]), field.identity(size))
    if Q is None:
        raise PolydiagError(NOT_REGULAR)
    new_E, new_A = times(times(Q, E), P), times(times(Q, A), P)
    if any(any(M[:n, n:].flat) or any(M[n:, :n].flat) for M in (new_E, new_A)):
        raise PolydiagError("The decomposition failed its own check. Please report this pencil.")
    return Q, P, new_A[:n, :n], new_E[n:, n:], index


def _limit(F: Constant, G: Constant, basis: Constant, field: Field) -> tuple[Constant, int]:
    """The limit of S -> {x : F x is in G S}, and the number of steps that changed S."""
    steps, work = 0, Work("The exact decomposition")
    while True:
        work.spend(2000 * F.size, min(steps**2, len(F)))
        normals = field.kernel(field.product(G, basis).T).T
        following = field.kernel(field.product(normals, F))
        if following.shape == basis.shape:
            return following, steps
        basis, steps = following, steps + 1


def _require_feasible(E: Constant, A: Constant, field: Field) -> None:
    require_square(E.shape, A.shape)
    if field is not RATIONALS:
        return
    whole, _ = flint.fmpq_mat(np.hstack([E, A]).tolist()).numer_denom()
    bits = sum(x.bit_length() for x in whole.entries())
    if bits * len(E) ** 2 > MOST_WORK:
        raise PolydiagError(
            f"An exact decomposition of this pencil of {len(E)} states would take too long. "
            "Use split_pencil, which works in floating point."
        )


def _looks_rounded(given: Any) -> bool:
    entries = given.toarray() if hasattr(given, "toarray") else np.array(given, dtype=object)
    floats = {float(x) for x in entries.flat if isinstance(x, float | sympy.Float)}
    return any(len(Decimal(str(x)).normalize().as_tuple().digits) > _TYPED_DIGITS for x in floats)
