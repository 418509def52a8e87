"""The best estimate of some outputs of a system, given that its other outputs are zero.

With x' = A x + B v, constraints 0 = C1 x + D1 v and targets e = C2 x + D2 v, P solves

    P = A P A' + B B' - (A P C' + B D') S^-1 (A P C' + B D')',   S = C P C' + D D' - diag(0, g^2 I)

and the gains are K = (A P C1' + B D1') S11^-1 on the state and S21 S11^-1 on the estimate. The peak
gain from v to the error is under g where P >= 0 and S22 - S21 S11^-1 S12 < 0. For infinite g this
is Kalman's filter.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats
from polydiag._support.balancing import balanced
from polydiag.methods.linear.filters._injection import System, whitener
from polydiag.methods.linear.filters._tustin import to_continuous, to_discrete

_ABOVE_THE_LEAST = 1.004  # at the least error itself, a pole runs off to the stability boundary
_LARGEST_ERROR, _SMALLEST_ERROR = 1e3, 1e-6


def best_estimate(
    system: System, targets: int, noise: Floats, speed: float | None, decay: float, *, peak: bool
) -> System | None:
    """A stable filter for the last `targets` outputs, or None where the arithmetic finds none.

    `noise` maps v to the system's signals. A continuous system needs the `speed` of Tustin's map.
    The error has the least `peak` gain, or else the least variance. Modes that the best filter
    would leave slower than `decay` a step are hurried, where they can be.
    """
    A, B, C, D = system if speed is None else to_discrete(system, speed)
    if len(A):
        A, scale = balanced(A)
        B, C = B / scale[:, None], C * scale
    mixing = scipy.linalg.block_diag(whitener(D[:-targets] @ noise), np.eye(targets))
    system, found = System(A, B, C, D).mixed(mixing), None
    for rate in (0, decay, decay / 10, decay / 100):
        attempt = partial(_filter, system, targets, noise, np.exp(-rate))
        other = _least_level(attempt) if peak else attempt(np.inf)
        found = other or found
        if other is not None and (rate or _radius(other.A) < np.exp(-decay)):
            break
    return found if found is None or speed is None else to_continuous(found, speed)


def _radius(A: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def _least_level(attempt: Callable[[float], System | None]) -> System | None:
    low, high = _SMALLEST_ERROR, _LARGEST_ERROR
    if (best := attempt(high)) is None:
        return None
    while high > low * _ABOVE_THE_LEAST**0.5:
        middle = np.sqrt(low * high)
        if (found := attempt(middle)) is None:
            low = middle
        else:
            high, best = middle, found
    return attempt(high * _ABOVE_THE_LEAST**0.5) or best


def _filter(system: System, targets: int, noise: Floats, radius: float, g: float) -> System | None:
    A, B, C, D = system._replace(B=system.B @ noise, D=system.D @ noise)
    count = len(C) - targets
    R = D @ D.T
    R[count:, count:] -= np.eye(targets) * (g**2 if g < np.inf else 0)
    used = slice(None if g < np.inf else count)
    try:
        P = _solution(A / radius, B / radius, C[used], D[used], R[used, used])
        S = R + C @ P @ C.T
        gains = np.vstack([A @ P @ C[:count].T + B @ D[:count].T, S[count:, :count]])
        K, L = np.vsplit(np.linalg.solve(S[:count, :count], gains.T).T, [len(A)])
        left_over = np.linalg.eigvalsh(S[count:, count:] - L @ S[:count, count:])
    except (np.linalg.LinAlgError, ValueError):
        return None
    spectrum = np.linalg.eigvalsh(P)
    indefinite = spectrum.min(initial=0) < -1e-7 * spectrum.max(initial=0) - 1e-14
    if g < np.inf and (indefinite or left_over.max() >= 0):
        return None
    found = system.injected(np.pad(K, [(0, 0), (0, targets)]))
    return found.mixed(np.hstack([-L, np.eye(targets)])) if _radius(found.A) < 1 else None


def _solution(A: Floats, B: Floats, C: Floats, D: Floats, R: Floats) -> Floats:
    if not C.size:
        return np.zeros(A.shape)
    for balancing in (True, False):  # which mostly helps, but magnifies a rounded zero in C
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError, ValueError):
            P = scipy.linalg.solve_discrete_are(
                A.T, C.T, B @ B.T, (R + R.T) / 2, s=B @ D.T, balanced=balancing
            )
            cross = A @ P @ C.T + B @ D.T
            spread = A @ P @ A.T + B @ B.T
            miss = spread - cross @ np.linalg.solve(R + C @ P @ C.T, cross.T) - P
            # With a level too low there is no solution, yet one may come back.
            if np.linalg.norm(miss) <= 1e-6 * np.linalg.norm(spread) + 1e-20:
                return P
    raise np.linalg.LinAlgError
