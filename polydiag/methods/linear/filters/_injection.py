"""Making a discrete observable form stable by output injection, in doubles and in O(n^3).

A Riccati equation fails on large models, whose weakly observable modes need enormous gains. Here
each slow or unstable mode is mirrored in turn, in a Schur form, by an all-pass section.
The mode's state is rescaled to the section's, so no large number ever appears.
Newton steps towards the Kalman gain then start from a stable and well scaled filter.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced

_NEWTON_STEPS, _WORTH_A_STEP = 12, 0.05
_DOUBLINGS = 40
_MARGIN = 1.25  # modes are mirrored about a boundary this much inside the one that selects them


class System(NamedTuple):
    """x' = A x + B w, r = C x + D w. With the plant's state in x, r is zero."""

    A: Floats
    B: Floats
    C: Floats
    D: Floats

    def injected(self, K: Floats) -> "System":
        return self._replace(A=self.A - K @ self.C, B=self.B - K @ self.D)

    def mixed(self, weights: Floats) -> "System":
        return self._replace(C=weights @ self.C, D=weights @ self.D)


def whitener(factor: Floats) -> Floats:
    """W such that W factor has orthonormal rows, as far as its rank allows."""
    scale = np.linalg.norm(factor, axis=1, keepdims=True)
    scale[scale == 0] = 1.0
    U, values, _ = np.linalg.svd(factor / scale)
    values = np.pad(values, (0, len(U) - len(values)))
    return U.T / np.maximum(values, 1e-8)[:, None] / scale.T


class SchurForm:
    """A system, less the noise that its residuals show directly, in real Schur form."""

    def __init__(self, system: System, noise: Floats) -> None:
        system = system.mixed(whitener(system.D @ noise))
        A, B, C, D = system.injected(system.B @ noise @ (system.D @ noise).T)
        if len(A):
            A, scale = balanced(A)
            A, Z = scipy.linalg.schur(A)
            B, C = Z.T @ (B / scale[:, None]), C * scale @ Z
        self.system = System(A, B, C, D)
        pairs = np.sqrt(np.abs(np.diag(A, 1) * np.diag(A, -1)))
        self.poles = np.diag(A) + 1j * (np.append(pairs, 0) + np.append(0, pairs))[: len(A)]

    def stabilized(self, decay: float) -> System:
        """With every mode decaying at this rate per sample, or faster."""
        slow = np.abs(self.poles) > np.exp(-decay)
        if not slow.any():
            return self.system
        A, Z, *_, count, _, _, failed = scipy.linalg.lapack.dtrsen(
            slow, self.system.A, np.eye(len(slow)), job="N"
        )
        if failed:
            raise np.linalg.LinAlgError("the modes could not be sorted")
        system, moved = System(A, Z.T @ self.system.B, self.system.C @ Z, self.system.D.copy()), 0
        while moved < count:
            size = 2 if moved + 1 < len(A) and A[moved + 1, moved] else 1
            _mirror(system, slice(moved, moved + size), _MARGIN * decay)
            moved += size
        return system


def _mirror(system: System, block: slice, decay: float) -> None:
    """Move one block's poles, in place. The states before it form a lower triangular cascade."""
    (A, B, C, D), done, rest = system, slice(block.start), slice(block.stop, None)
    if block.start:  # stop the block from driving the cascade, so that its rows are free
        X, scale, _ = scipy.linalg.lapack.dtrsyl(
            A[done, done].T, A[block, block], -A[done, block], trana="T", isgn=-1
        )
        X /= scale
        A[done, rest] -= X @ A[block, rest]
        B[done] -= X @ B[block]
        C[:, block] += C[:, done] @ X
        A[done, block] = 0.0
    visibility = np.linalg.norm(C[:, block])
    seen = C[:, block] / visibility if visibility else np.ones_like(C[:, block])
    T, own, K, J = _section(A[block, block], seen, decay)
    C[:, block] = np.linalg.solve(T.T, seen.T).T
    A[block], B[block] = visibility * T @ A[block] - K @ C, visibility * T @ B[block] - K @ D
    A[block, block] = own
    C[:], D[:] = J @ C, J @ D


def _section(L: Floats, C: Floats, decay: float) -> tuple[Floats, Floats, Floats, Floats]:
    """For one block: a change of its states, its new matrix, the gain, and a factor on r."""
    back = np.exp(-decay) * np.linalg.inv(L)
    gramian = scipy.linalg.solve_discrete_lyapunov(back.T, (C @ back).T @ (C @ back))
    T = np.linalg.cholesky(gramian + 1e-15 * np.trace(gramian) * np.eye(len(L))).T
    L, C = np.vsplit(np.linalg.solve(T.T, np.vstack([T @ L, C]).T).T, [len(L)])
    values, vectors = np.linalg.eigh(np.eye(len(C)) + C @ C.T)
    J = vectors / np.sqrt(values) @ vectors.T
    K = L @ C.T @ J @ J
    own, Z = scipy.linalg.schur((L - K @ C).T)
    return Z.T @ T, own.T, Z.T @ K, J


def state_covariance(A: Floats, B: Floats) -> Floats:
    """By Smith's doubling, which takes matrix products alone."""
    P: Floats = B @ B.T
    for _ in range(_DOUBLINGS):
        P += A @ P @ A.T
        A = A @ A
        A[np.abs(A) < 1e-60] = 0.0  # subnormal numbers are slow
        if not np.abs(A).max(initial=0) > 1e-4:
            break
    return P


def towards_kalman(system: System, noise: Floats, decay: float) -> System:
    """Newton steps to the Kalman filter whose memory fades at `decay`."""
    last = np.inf
    for _ in range(_NEWTON_STEPS if len(system.A) else 0):
        A, B, C, D = system.A, system.B @ noise, system.C, system.D @ noise
        P = state_covariance(A * np.exp(decay), B * np.exp(decay))
        cross, spread = A @ P @ C.T + B @ D.T, C @ P @ C.T + D @ D.T
        size = np.linalg.slogdet(spread)[1]
        if not size < last - _WORTH_A_STEP:
            break
        system, last = system.injected(cross @ np.linalg.pinv(spread, hermitian=True)), size
    return system
