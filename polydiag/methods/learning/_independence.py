"""How many independent samples a series is worth, for estimating its variance.

Bartlett's formula gives n / (1 + 2 sum_k rho_k^2). The sum stops where the autocorrelation rho
first turns negative, since beyond that it is noise, or a cycle that the log has seen many times.
A random walk is worth about 6 samples, however long it is.
"""

import numpy as np
from scipy import fft

from polydiag._support.arrays import Floats


def independent_samples(series: Floats) -> float:
    """Missing values are passed over."""
    series = series[np.isfinite(series)]
    if len(series) < 2 or not np.ptp(series):
        return float(max(len(series), 1))
    size = fft.next_fast_len(2 * len(series))
    covariances = fft.irfft(np.abs(fft.rfft(series - series.mean(), size)) ** 2, size)
    rho = covariances[1 : len(series)] / covariances[0]
    return float(len(series) / (1 + 2 * (rho[: np.argmax(rho < 0)] ** 2).sum()))
