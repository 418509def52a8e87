"""Ranking faults by how well their known responses explain correlated Gaussian residuals."""

from collections.abc import Mapping

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.diagnosis.decision import Hypothesis, Ranking

_PENALTY = 4.0  # chi-square units for each dimension that a hypothesis is free to fit
_RIDGE = 1e-4  # residuals may be exactly dependent, and a model never is exactly right
_TRANSIENT_DIMENSIONS = 2
_PASSING_PENALTY = 3.0  # a fault spends less time in any one phase of its transient than settled
_MOST_PHASES, _SAME_DIRECTION, _FADED = 5, 0.1, 1e-4


def rank_by_response(
    correlation: Floats, signature: Flags, steps: Floats, learnt: Mapping[int, Floats]
) -> Ranking:
    """A fault may look like a settled step, a step's transient, a logged fault, or anything.

    `steps` holds the normalized step responses by time, residual and fault, and `learnt` the mean
    normalized residuals of faulty logs. "Anything" still leaves decoupled residuals quiet. It fits
    best but pays most, so that a fault whose usual shape explains the alarm comes first.
    """
    count, faults = signature.shape
    covariance = correlation + _RIDGE * np.eye(count)
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    hypotheses, size_gains = [], np.zeros((faults, count))
    for fault in np.flatnonzero(signature.any(axis=0)).tolist():
        sees = signature[:, fault]
        response = whiten @ (steps[:, :, fault] * sees).T
        shapes = [(np.linalg.svd(response, full_matrices=False)[0][:, :_TRANSIENT_DIMENSIONS], 0.0)]
        shapes += [(phase[:, None], _PASSING_PENALTY) for phase in _phases(response)]
        settled = response[:, -1]
        if np.linalg.norm(settled) > _FADED * np.abs(response).max():
            shapes.append((settled[:, None], 0.0))
            size_gains[fault] = settled @ whiten / (settled @ settled)
        if fault in learnt and (learnt[fault] * sees).any():
            shapes.append((whiten @ (learnt[fault] * sees)[:, None], 0.0))
        narrower = [
            (subspace, extra) for subspace, extra in shapes if subspace.shape[1] < sees.sum()
        ]
        for subspace, extra in [(whiten[:, sees], 0.0), *narrower]:
            free = subspace.shape[1]
            rest = np.linalg.qr(subspace, mode="complete")[0][:, free:]
            hypotheses.append(Hypothesis(fault, rest.T @ whiten, _PENALTY * free + extra))
    return Ranking(tuple(hypotheses), size_gains=size_gains)


def _phases(response: Floats) -> list[Floats]:
    """The directions in which a step's response lingers longest, but for the one it settles in."""
    lengths = np.linalg.norm(response, axis=0)
    visible = lengths > _FADED * lengths.max()
    directions = (response[:, visible] / lengths[visible]).T
    directions = directions[:: 1 + len(directions) // 500]
    near = np.abs(directions @ directions.T) > np.cos(_SAME_DIRECTION)
    uncovered = ~near[-1] if visible[-1] else np.ones(len(near), dtype=bool)
    phases: list[Floats] = []
    while uncovered.any() and len(phases) < _MOST_PHASES:
        best = near[:, uncovered].sum(axis=1).argmax()
        phases.append(directions[best])
        uncovered &= ~near[best]
    return phases
