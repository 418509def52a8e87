"""Scaling a system's states so that its matrix is of even size."""

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats


def balanced(A: Floats) -> tuple[Floats, Floats]:
    """T^-1 A T, and the diagonal of T, which holds powers of two."""
    with np.errstate(invalid="ignore"):  # scipy casts the scales to integers, and may overflow
        A, (scale, _) = scipy.linalg.matrix_balance(A, permute=False, separate=True)
    return A, scale
