"""Covariance matrices that may be singular or badly scaled."""

import numpy as np

from polydiag._support.arrays import Floats


def square_root(covariance: Floats) -> Floats:
    """A matrix L with L L' = covariance."""
    scale = np.sqrt(np.diag(covariance).clip(0))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    values[values < 1e-14] = 0
    return scale[:, None] * (vectors * np.sqrt(values)) @ vectors.T
