"""Long fault-free runs of the tests' statistics, made of filtered white noise.

A model gives the filter. So does a log: noise convolved with the log itself is Gaussian and has the
log's own auto- and cross-covariances at every lag, however coloured, with no order to choose.
"""

from dataclasses import replace

import numpy as np
from scipy import fft

from polydiag._support.arrays import Floats
from polydiag.diagnosis.decision import Decision

_BLOCK, _LONGEST_FILTER = 4096, 2**16
_MOST_SAMPLES, _MOST_STATISTICS, _MOST_VALUES = 2e6, 1e7, 4e7


def affordable(tests: int, residuals: int) -> int:
    """The samples that a few seconds allow. Errors average out over many tests."""
    return int(max(min(_MOST_SAMPLES, _MOST_STATISTICS / tests, _MOST_VALUES / residuals), 1e5))


def filtered_noise(
    decision: Decision, paths: Floats, samples: int, uniform: int = 0, mean: Floats | None = None
) -> Floats:
    """`paths` holds the residuals' impulse responses, by time, residual and source of noise.

    The sources have unit variance: the last `uniform` are uniform, and the others Gaussian. The
    statistic of a single residual keeps its sign.
    """
    signed = tuple(replace(test, one_sided=test.size == 1) for test in decision.tests)
    decision = replace(decision, tests=signed)
    length, rng = fft.next_fast_len(max(_BLOCK, 2 * len(paths))), np.random.default_rng(0)
    spectra, sources = fft.rfft(paths, length, axis=0), paths.shape[2]
    ready, blocks = np.ones((length, paths.shape[1]), dtype=bool), []
    for _ in range(-(-samples // length)):
        draws = rng.standard_normal((length, sources))
        draws[:, sources - uniform :] = rng.uniform(-(3**0.5), 3**0.5, (length, uniform))
        noise = fft.irfft(np.einsum("fic,fc->fi", spectra, fft.rfft(draws, axis=0)), length, 0)
        blocks.append(
            decision.statistics(noise + (decision.center if mean is None else mean), ready)
        )
    return np.vstack(blocks)


def like_residuals(decision: Decision, residuals: Floats) -> Floats:
    """Statistics of noise with the mean, the covariance and the colour of these residuals."""
    mean = residuals.mean(axis=0)
    # Each stretch of a long log filters a source of its own.
    sources = -(-len(residuals) // _LONGEST_FILTER)
    pieces = (residuals - mean)[: len(residuals) // sources * sources].reshape(
        sources, -1, len(mean)
    )
    paths = pieces[:: -(-sources // 8)].transpose(1, 2, 0)
    paths = (
        paths
        * residuals.std(axis=0)[:, None]
        / np.linalg.norm(paths, axis=(0, 2)).clip(1e-300)[:, None]
    )
    return filtered_noise(decision, paths, affordable(len(decision.tests), len(mean)), mean=mean)


def like_norms(norms: Floats) -> Floats:
    """Where only norms were kept: those of as many like Gaussian processes as fit their shape.

    The square of such a norm has the square of their autocorrelation.
    """
    energies, rng = norms**2, np.random.default_rng(0)
    mean, variance = energies.mean(axis=0), energies.var(axis=0).clip(1e-300)
    # A sum of unequal squares is more skewed than chi-square, so the count follows the skewness.
    skewness = np.mean(((energies - mean) / np.sqrt(variance)) ** 3, axis=0).clip(1e-3)
    counts = np.minimum(2 * mean**2 / variance, 8 / skewness**2).clip(1, 64).round().astype(int)
    blocks = affordable(len(counts), counts.sum()) // _BLOCK
    power = np.abs(fft.rfft(energies - mean, 2 * len(norms) + _BLOCK, axis=0)) ** 2
    correlation = fft.irfft(power, axis=0)[: _BLOCK // 2 + 1] / (len(norms) * variance)
    correlation *= np.minimum.accumulate(correlation > 1 / np.sqrt(len(norms)))
    gains = np.sqrt(fft.hfft(np.sqrt(correlation), axis=0)[: len(correlation)].clip(0))
    columns = []
    for gain, count in zip(gains.T, counts, strict=True):
        draws = (fft.rfft(rng.standard_normal((count, _BLOCK))) for _ in range(blocks))
        columns.append(np.concatenate([(fft.irfft(gain * d) ** 2).sum(axis=0) for d in draws]))
    made = np.column_stack(columns)
    made = (made - made.mean(axis=0)) / made.std(axis=0).clip(1e-300)
    return np.sqrt((mean + np.sqrt(variance) * made).clip(0))
