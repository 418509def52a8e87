"""Scaling a matrix so that its rows and columns are of even size."""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats


def balanced(A: Floats) -> tuple[Floats, Floats]:
    """T^-1 A T, and the diagonal of T, which holds powers of two."""
    with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, and may overflow
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return A, scale


def equilibrated(matrix: Floats) -> Floats:
    """Rows and columns scaled to a largest entry of about 1, so that units do not decide a rank."""
    for axis in (1, 0, 1, 0):
        matrix = matrix / np.abs(matrix).max(axis=axis, keepdims=True, initial=1e-300)
    return matrix
