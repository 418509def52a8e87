"""Making an observable form stable by output injection, in doubles and in O(n^3).

A Riccati equation fails on large models, whose weakly observable modes need enormous gains. Here
each slow or unstable mode is mirrored in turn, in a Schur form, by an all-pass section (compare
Varga, 1998). The mode's state is rescaled to the section's, so no large number ever appears.
Newton steps towards the Kalman gain then start from a stable and well scaled filter.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats

_NEWTON_STEPS, _WORTH_A_STEP = 12, 0.05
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

    def __init__(self, system: System, noise: Floats, *, discrete: bool) -> None:
        system = system.mixed(whitener(system.D @ noise))
        A, B, C, D = system.injected(system.B @ noise @ (system.D @ noise).T)
        if len(A):
            A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
            A, Z = scipy.linalg.schur(A)
            B, C = Z.T @ (B / scale[:, None]), C * scale @ Z
        self.system, self.discrete = System(A, B, C, D), discrete
        pairs = np.sqrt(np.abs(np.diag(A, 1) * np.diag(A, -1)))
        self.poles = np.diag(A) + 1j * (np.append(pairs, 0) + np.append(0, pairs))[: len(A)]

    def stabilized(self, decay: float) -> System:
        """With every mode decaying at this rate or faster, per sample or per second."""
        slow = np.abs(self.poles) > np.exp(-decay) if self.discrete else self.poles.real > -decay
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
            _mirror(system, slice(moved, moved + size), _MARGIN * decay, self.discrete)
            moved += size
        return system


def _mirror(system: System, block: slice, decay: float, discrete: bool) -> None:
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
    T, own, K, J = _section(A[block, block], seen, decay, discrete)
    C[:, block] = np.linalg.solve(T.T, seen.T).T
    A[block], B[block] = visibility * T @ A[block] - K @ C, visibility * T @ B[block] - K @ D
    A[block, block] = own
    C[:], D[:] = J @ C, J @ D


def _section(L: Floats, C: Floats, decay: float, discrete: bool) -> tuple[Floats, ...]:
    """For one block: a change of its states, its new matrix, the gain, and a factor on r."""
    size, J = len(L), np.eye(len(C))
    if discrete:
        back = np.exp(-decay) * np.linalg.inv(L)
        gramian = scipy.linalg.solve_discrete_lyapunov(back.T, (C @ back).T @ (C @ back))
    else:
        gramian = scipy.linalg.solve_continuous_lyapunov((L + decay * np.eye(size)).T, C.T @ C)
    T = np.linalg.cholesky((gramian + gramian.T) / 2 + 1e-15 * np.trace(gramian) * np.eye(size)).T
    L, C = np.linalg.solve(T.T, (T @ L).T).T, np.linalg.solve(T.T, C.T).T
    K = C.T
    if discrete:
        values, vectors = np.linalg.eigh(J + C @ C.T)
        J = vectors / np.sqrt(values) @ vectors.T
        K = L @ C.T @ J @ J
    own, Z = scipy.linalg.schur((L - K @ C).T)
    return Z.T @ T, own.T, Z.T @ K, J


def state_covariance(A: Floats, B: Floats, *, discrete: bool) -> Floats:
    if not B.size:
        return np.zeros_like(A)
    if not discrete:
        return scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    P = B @ B.T
    for _ in range(40):  # Smith's doubling
        P, A = P + A @ P @ A.T, A @ A
        A[np.abs(A) < 1e-60] = 0.0  # subnormal numbers are slow
        if not np.abs(A).max() > 1e-6:
            break
    return P


def towards_kalman(system: System, noise: Floats, decay: float, *, discrete: bool) -> System:
    """Newton steps (Kleinman, Hewer) to the Kalman filter whose memory fades at `decay`."""
    last = np.inf
    for _ in range(_NEWTON_STEPS if len(system.A) else 0):
        A, B, C, D = system.A, system.B @ noise, system.C, system.D @ noise
        if discrete:
            P = state_covariance(A * np.exp(decay), B * np.exp(decay), discrete=True)
            cross, spread = A @ P @ C.T + B @ D.T, C @ P @ C.T + D @ D.T
            size = np.linalg.slogdet(spread)[1]
        else:
            P = state_covariance(A + decay * np.eye(len(A)), B, discrete=False)
            cross, spread = P @ C.T + B @ D.T, D @ D.T
            size = np.log(abs(np.sum(C @ P * C)) + 1e-300)
        if not size < last - _WORTH_A_STEP:
            break
        system, last = system.injected(cross @ np.linalg.pinv(spread, hermitian=True)), size
    return system
