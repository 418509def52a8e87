"""Which constant signals violate a rounded system's relations for ever.

    H(0) x = F has no solution,  where H(q) = [A - qE, B; C, D] on the states and unknown signals.

The left null space at the origin is read off the pencil there. A zero at the origin would add
null vectors that belong to no relation, so any such zero is divided out first.
"""

from collections.abc import Sequence

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra._scale_factors import surroundings
from polydiag.algebra.staircase._normal_ranks import Response
from polydiag.algebra.staircase._perturbed_copies import (
    EPSILON,
    NONZERO,
    Judge,
    Verdict,
    verdict_on,
)

_ILL_CONDITIONED = 1e5  # errors amplified by more than this may swamp a real effect
_CANCELLED = 1e-4
_DEVIATIONS = 4.5  # of a sum of rounding errors, which chance seldom exceeds


def verdicts_at_rest(
    sampled: Response, unknown: Sequence[int], asked: Sequence[int]
) -> list[Verdict]:
    """For each signal `asked` about, whether a constant value of it violates some relation.

    `unknown` lists independent columns of `sampled`.
    """
    system = sampled.system
    equations, states = system.A.shape[1:]
    signals = system.B.shape[2]
    whole = np.block([[system.A, system.B], [system.C, system.D]])
    chosen = [*np.setdiff1d(np.arange(states), sampled.free)] + [
        states + j if j < signals else sampled.free[j - signals] for j in unknown
    ]
    slope = np.zeros_like(whole)
    slope[:, :equations, :states] = -(np.eye(states) if system.E is None else system.E)
    constant, slope, judge = whole[:, :, chosen], slope[:, :, chosen], Judge(system.rounding)
    for zeros in range(states + 1):  # noqa: B007
        U, _, Vt, rank = judge.svd(constant, "a zero at rest")
        if rank == len(chosen):
            break
        constant, slope = constant @ Vt.mT, slope @ Vt.mT
        constant[:, :, rank:], slope[:, :, rank:] = slope[:, :, rank:], 0.0
    blind, columns = U[:, :, len(chosen) :], whole[:, :, [states + j for j in asked]]
    unexplained = blind @ (blind.mT @ columns)
    spread = np.linalg.norm(unexplained - unexplained[0], axis=1).max(axis=0)
    margin = np.linalg.norm(unexplained[0], axis=0) / (spread + EPSILON)
    if not judge.close_calls and spread.max(initial=0.0) < _ILL_CONDITIONED * system.rounding:
        # A very slow pole leaves low margins too, but without any cancellation.
        shift = system.shift / system.rate * np.abs(slope[0])
        cancelled = _shares(constant[0], shift, columns[0], blind[0]) < _CANCELLED
        return list(map(verdict_on, margin, cancelled * sampled.columns.suspected))
    unsure = margin <= NONZERO
    if not (zeros or system.shift):
        deviations = _deviations(constant[0], columns[0], blind[0]) / system.rounding
        margin = np.maximum(margin, unsure * deviations * NONZERO / _DEVIATIONS)
    verdicts = (verdict_on(value, 0.0) for value in margin)
    return [v._replace(doubt="close") if on else v for v, on in zip(verdicts, unsure, strict=True)]


def _shares(H: Floats, shift: Floats, F: Floats, blind: Floats) -> Floats:
    """Each column's distance from the range of `H`, over the terms that cancel to leave it."""
    x = np.linalg.lstsq(H, F, rcond=0)[0]
    terms = np.abs(blind.T) @ ((np.abs(H) + shift) @ np.abs(x) + np.abs(F))
    return np.linalg.norm(blind.T @ F, axis=0) / (np.linalg.norm(terms, axis=0) + EPSILON**2)


def _deviations(H: Floats, F: Floats, blind: Floats) -> Floats:
    """Each column's distance from the range of `H`, over the deviation that unit errors give it.

    Extended precision leaves only the data's own errors, so this sees about ten times further
    into the noise than the copies do, with less to spare.
    """
    x = np.linalg.lstsq(H, F, rcond=0)[0]
    missed = (F - H.astype(np.longdouble) @ x).astype(float)
    errors = np.maximum(np.abs(H), surroundings(H) / 4 * (H != 0))
    variance = (blind**2).sum(axis=1) @ (errors**2 @ x**2 + F**2)
    return np.linalg.norm(blind.T @ missed, axis=0) / (np.sqrt(variance) + np.sqrt(EPSILON))
