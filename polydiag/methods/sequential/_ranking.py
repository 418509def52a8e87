"""Which consistent fault is likeliest, when neither its size nor its sign is known."""

from collections.abc import Iterable, Mapping

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.decision import Decision, Hypothesis, Ranking
from polydiag.methods.sequential._choice import Moments

_STRENGTHS = (5.0, 25.0, 125.0)  # in standard deviations, of the residual that reacts most
_NOISE_FLOOR = 0.05
_MISMATCH = 0.03  # how far a real fault may stray from the pattern learnt, as a share of it


def learnt_ranking(
    moments: Moments, weights: Floats, decision: Decision, recorded: Iterable[int]
) -> Ranking:
    """From the moments of the residuals that `weights` sums into those of the decision.

    A fault that was `recorded` may also look just as it did in its log.
    """
    normalized, normal = weights / decision.scale[:, None], moments.normal
    patterns = {}
    for fault, faulty in moments.faulty.items():
        shift = faulty.mean - normal.mean
        added = faulty.covariance - normal.covariance + np.outer(shift, shift)
        values, vectors = np.linalg.eigh(normalized @ added @ normalized.T)
        patterns[fault] = (vectors * values.clip(0)) @ vectors.T
    noise = normalized @ normal.covariance @ normalized.T
    noise += _NOISE_FLOOR * np.eye(len(noise))
    hypotheses = _stretched(noise, patterns, decision.signature.shape[1])
    for fault in recorded:
        faulty = moments.faulty[fault]
        mean = normalized @ faulty.mean - decision.center / decision.scale
        spread = normalized @ faulty.covariance @ normalized.T + np.diag(
            _NOISE_FLOOR + (_MISMATCH * mean) ** 2
        )
        hypotheses.append(_gaussian(fault, mean, spread))
    return Ranking(tuple(hypotheses))


def _gaussian(fault: int, mean: Floats, covariance: Floats) -> Hypothesis:
    """Its cost is minus twice the logarithm of the density."""
    root = np.linalg.cholesky(covariance)
    inverse = np.linalg.inv(root)
    return Hypothesis(fault, inverse, 2 * np.log(root.diagonal()).sum(), inverse @ mean)


def _stretched(noise: Floats, patterns: Mapping[int, Floats], faults: int) -> list[Hypothesis]:
    """Each fault is a Gaussian of mean zero, stretched along what it does to the residuals.

    `noise` is the covariance of the normalized residuals, and a pattern is the mean of s s' for
    the fault's effect s on them. Faults are scaled to equal strengths, so that only shapes compete.
    """
    hypotheses = []
    for fault in range(faults):
        pattern = patterns.get(fault, np.zeros_like(noise))
        pattern = pattern / (pattern.diagonal().max() or 1.0)
        pattern = pattern + _MISMATCH**2 * np.diag(pattern.diagonal())
        for strength in _STRENGTHS:
            hypotheses.append(_gaussian(fault, np.zeros(len(noise)), noise + strength**2 * pattern))
    return hypotheses
