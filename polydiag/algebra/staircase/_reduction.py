"""Orthogonal reduction of a rounded system to the state-space form of its left null space.

    x' = A x + G d + B w,  0 = C x + H d + D w   becomes   x' = A x + B w,  0 = C x + D w.

Unknown signals are deflated as in Emami-Naeini and Van Dooren (1982), and what remains goes
into the observability staircase. A step on k columns costs O(k n^2), so the whole costs O(n^3).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.algebra.staircase._observable import observable_part, rotate_to_front
from polydiag.algebra.staircase._perturbed_copies import NONZERO, Judge, margins
from polydiag.algebra.staircase._scaling import Copies, reaching_outputs


def with_signals(system: Copies, signals: Sequence[int]) -> Copies:
    """The system with only these signals, in this order."""
    chosen = list(signals)
    return replace(
        system, B=system.B[:, :, chosen], D=system.D[:, :, chosen], units=system.units[chosen]
    )


def eliminate(system: Copies, unknown: int, judge: Judge, negligible: float = 0.0) -> Copies:
    """The equations that remain once the first `unknown` signals appear in none of them.

    A direct term under `negligible` is dropped, though real, sooner than divided by.
    """
    A, C = system.A.copy(), system.C.copy()
    G, B = np.split(system.B.copy(), [unknown], axis=2)
    H, D = np.split(system.D, [unknown], axis=2)
    with progress("Eliminating unknown signals") as advance:
        while G.shape[2] and C.shape[1]:
            U, values, Vt, rank = judge.svd(H, "how directly an unknown signal acts")
            if rank and values[0, rank - 1] < negligible:
                rank = int(np.count_nonzero(values[0] >= negligible))
                judge.close_calls.append("how directly an unknown signal acts")
            G = G @ Vt.mT
            if rank:  # these constraints only tell the values of unknown signals
                gain = G[:, :, :rank] / values[:, None, :rank]
                C, D = U.mT @ C, U.mT @ D
                A, B = A - gain @ C[:, :rank], B - gain @ D[:, :rank]
                G, C, D = G[:, :, rank:], C[:, rank:], D[:, rank:]
            # A state that an unknown signal drives freely is itself an unknown signal.
            U, values, _ = np.linalg.svd(G, full_matrices=False)
            rank = judge.rank(values, "which states an unknown signal drives")
            rotate_to_front(U[:, :, :rank], A, B, C)
            G, H = A[:, rank:, :rank], C[:, :, :rank]
            A, B, C = A[:, rank:, rank:], B[:, rank:], C[:, :, rank:]
            advance()
    return replace(system, A=A, B=B, C=C, D=D, units=system.units[unknown:])


def tightened(system: Copies, known: int, judge: Judge) -> Copies:
    """The same system, with the first `known` columns of `D` of full row rank.

    A constraint without known signals fixes a state, whose equation then becomes a constraint.
    That differentiates the other signals: each round appends their next derivative.
    """
    A, B, C, D = system.A, system.B, system.C, system.D
    others, units = B.shape[2] - known, system.units
    while True:
        U, _, _, rank = judge.svd(D[:, :, :known], "which constraints hold known signals")
        if rank == D.shape[1]:
            return replace(system, A=A, B=B, C=C, D=D, units=units)
        C, D = U.mT @ C, U.mT @ D
        U, values, Vt, fixed = judge.svd(C[:, rank:], "which states are fixed")
        value = -(U.mT @ D[:, rank:])[:, :fixed] / values[:, :fixed, None]
        value[:, :, :known] = 0.0
        A, B, C = Vt @ A @ Vt.mT, Vt @ B, C[:, :rank] @ Vt.mT
        B, D = B + A[:, :, :fixed] @ value, D[:, :rank] + C[:, :, :fixed] @ value
        if np.any(margins(np.linalg.norm(value, axis=1), judge.rounding) > NONZERO):
            B, D = (np.pad(M, [(0, 0), (0, 0), (0, others)]) for M in (B, D))
            B[:, :fixed, known + others :] -= value[:, :, known:]
            units = np.concatenate([units, units[-others:]])
        C = np.concatenate([C[:, :, fixed:], A[:, :fixed, fixed:]], axis=1)
        D = np.concatenate([D, B[:, :fixed]], axis=1)
        A, B = A[:, fixed:, fixed:], B[:, fixed:]


def reachable_part(system: Copies, driving: Sequence[int], judge: Judge) -> Copies:
    """Drop the modes that the `driving` signals do not excite. No others drive what is left."""
    A, B, C = system.A, system.B[:, :, list(driving)], system.C
    kept = reaching_outputs(A[0].T, B[0].T)
    A, C, B, _ = observable_part(A[:, kept][:, :, kept].mT, C[:, :, kept].mT, B[:, kept].mT, judge)
    driven = np.zeros((*A.shape[:2], system.B.shape[2]))
    driven[:, :, list(driving)] = B.mT
    return replace(system, A=A.mT, B=driven, C=C.mT)


def controllable_part(system: Copies, judge: Judge) -> Copies:
    """Drop the modes that no signals obeying the constraints excite. `D` has full row rank."""
    rows, states = system.C.shape[1:]
    Q, R = np.linalg.qr(system.D.mT, mode="complete")
    forced = Q[:, :, :rows] @ np.linalg.solve(R[:, :rows].mT, system.C)
    identity = np.broadcast_to(np.eye(states), system.A.shape)
    A_free, B_free = system.A - system.B @ forced, system.B @ Q[:, :, rows:]
    kept: Floats = observable_part(A_free.mT, identity, B_free.mT, judge)[1]
    return replace(system, A=kept @ system.A @ kept.mT, B=kept @ system.B, C=system.C @ kept.mT)
