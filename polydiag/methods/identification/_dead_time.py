"""Dead times, from the weights that a long autoregression gives to each input's latest values.

A dead time of d samples makes the first d weights w of an input on an output zero, whatever the
noise and the feedback. With L L' their covariance and t = L^-1 w, leaving out the first d adds
t_1^2 + ... + t_d^2 to the squared errors. It takes the d for which that is furthest below price d.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Floats, Indices
from polydiag.methods.identification._subspace import gram_of, lagged

_PRICE = 4.0
_SHORTEST = 4  # a shorter one is left to the states, which also take a fraction of a sample
_WORTHWHILE = 10  # if all are shorter, a few states do as well and leave the model plain matrices
_CLEAR = 30.0  # what the later weights must earn beyond their price, or the input has no effect


def dead_times(logs: Sequence[Floats], inputs: int, longest: int) -> list[Indices]:
    """Guesses at the samples by which each input acts late, and each output shows late."""
    rows, width = lagged(logs, longest)[0], logs[0].shape[1]
    present, past = np.hsplit(rows - rows.mean(axis=0), [width])
    covariance = scipy.linalg.inv(gram_of(past))
    weights = covariance @ (past.T @ present[:, inputs:])
    weights /= (present[:, inputs:] - past @ weights).std(axis=0) + 1e-6
    paths = np.empty((inputs, width - inputs))
    for k in range(inputs):
        root = np.linalg.cholesky(covariance[k::width, k::width])
        t = scipy.linalg.solve_triangular(root, weights[k::width], lower=True)
        saved = np.cumsum(np.pad(_PRICE - t**2, ((1, 0), (0, 0))), axis=0)
        # The first clear fall ends it. Later weights that are zero again must not count.
        ended = np.logical_or.accumulate(np.maximum.accumulate(saved) - saved > _CLEAR)
        paths[k] = np.where(ended[-1], np.where(ended, -np.inf, saved).argmax(axis=0), np.inf)
    before = _notable(paths.min(axis=1))
    after = _notable((paths - before[:, None]).min(axis=0, initial=np.inf))
    guesses = {(*before, *0 * after), (*before, *after)}
    return [np.array(guess) for guess in sorted(guesses) if max(guess) >= _WORTHWHILE]


def _notable(samples: Floats) -> Indices:
    return np.where(np.isfinite(samples) & (samples >= _SHORTEST), samples, 0).astype(int)
