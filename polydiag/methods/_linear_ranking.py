"""Ranking faults by how well their known responses explain correlated Gaussian residuals."""

from collections.abc import Mapping

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.diagnosis._ranking import Hypothesis, Ranking

_PENALTY = 4.0  # chi-square units for each dimension that a hypothesis is free to fit
_RIDGE = 1e-4  # residuals may be exactly dependent, and a model never is exactly right
_TRANSIENT_DIMENSIONS = 2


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
        subspaces = [whiten[:, sees]]
        settled = response[:, -1]
        if np.linalg.norm(settled) > 1e-6 * np.abs(response).max():
            subspaces.append(settled[:, None])
            size_gains[fault] = settled @ whiten / (settled @ settled)
        if fault in learnt and (learnt[fault] * sees).any():
            subspaces.append(whiten @ (learnt[fault] * sees)[:, None])
        shapes = np.linalg.svd(response, full_matrices=False)[0]
        subspaces.append(shapes[:, :_TRANSIENT_DIMENSIONS])
        for position, subspace in enumerate(subspaces):
            free = subspace.shape[1]
            if position == 0 or free < sees.sum():
                rest = np.linalg.qr(subspace, mode="complete")[0][:, free:]
                hypotheses.append(Hypothesis(fault, rest.T @ whiten, _PENALTY * free))
    return Ranking(tuple(hypotheses), size_gains=size_gains)
