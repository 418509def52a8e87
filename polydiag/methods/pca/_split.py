"""The split of stacked windows into model and residual: equations (15) to (20) of the paper.

The whitened residuals are then rotated so that the first ones take up all that a constant offset
on any signal can cause. Tested on their own, these find a lasting fault among fewer degrees of
freedom. A second test takes all the residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import numbered
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.pca._drift import drifting_levels
from polydiag.methods.pca._moments import Moments, windows_of
from polydiag.methods.pca._summary import Summary

_EXACT = 1e-13  # a variance this small beside the largest is rounding
_SENSITIVITY_LOST = 0.1
_CLEAR_GAP = 2.0


@dataclass(frozen=True, eq=False)
class Relations:
    """Whitened residuals ``weights @ (window - mean)``. Each test takes the first of `sizes`."""

    weights: Floats
    mean: Floats
    sizes: tuple[int, ...]

    def generator(self, signals: tuple[str, ...], origin: Floats) -> tuple[WindowFilter, Floats]:
        """The filter on signals that were fitted less `origin`, and its residuals' mean."""
        means = self.mean.reshape(-1, len(signals))
        weights = self.weights.reshape(-1, *means.shape)
        names, level = numbered("r", len(weights)), means.mean(axis=0)
        center = self.weights @ (means - level).ravel()
        return WindowFilter(signals, names, weights, origin + level), center

    def norms(self, rows: Floats, window: int) -> Floats:
        """A row per window and a column per test; NaN where a sample is missing."""
        residuals = windows_of(rows, window) @ self.weights.T
        residuals -= self.weights @ self.mean
        parts = (residuals[:, :size] for size in self.sizes)
        return np.sqrt([np.einsum("ij,ij->i", part, part) for part in parts]).T


@dataclass(frozen=True, eq=False)
class Split:
    """The choices made on the whole log, with which any part of it can then be fitted.

    `basis` has rows that map a window to the scaled coordinates which are analyzed, `variances`
    are their principal values in ascending order, and the first `dimension` give the residuals.
    `offsets` has a column for each constant offset of the window that the first test takes up.
    """

    basis: Floats
    covariance: Floats
    variances: Floats
    dimension: int
    offsets: Floats

    @property
    def exact(self) -> int:
        """How many relations hold to rounding."""
        return int(np.count_nonzero(self.variances <= _floor(self.variances)))

    def fitted(self, moments: Moments) -> Relations:
        covariance, floor = self.basis @ moments.covariance @ self.basis.T, _floor(self.variances)
        variances, axes = np.linalg.eigh(covariance)
        still = axes[:, variances <= floor]
        if still.shape[1] > self.exact:
            # What moves only in the held-out block would be infinitely unlikely there.
            covariance += still @ (still.T @ self.covariance @ still) @ still.T
            variances, axes = np.linalg.eigh(covariance)
        weights = (axes / np.sqrt(variances.clip(floor)))[:, : self.dimension].T @ self.basis
        lasting = self.offsets.shape[1]
        if not 0 < lasting < self.dimension:
            return Relations(weights, moments.mean, (self.dimension,))
        rotation, _ = scipy.linalg.qr(weights @ self.offsets)
        return Relations(rotation.T @ weights, moments.mean, (lasting, self.dimension))


def whitening(summary: Summary, relations: Floats) -> Split:
    """A split that only whitens `relations`, rows on the window that are known to hold."""
    scales = np.tile(signal_scales(summary)[0], summary.window)
    basis = np.linalg.qr((relations * scales).T)[0].T / scales
    covariance = basis @ summary.moments.covariance @ basis.T
    variances = np.linalg.eigvalsh(covariance)
    return Split(basis, covariance, variances, len(basis), np.zeros((len(scales), 0)))


def _floor(variances: Floats) -> float:
    return _EXACT * max(float(variances[-1]), 1.0)


def signal_scales(summary: Summary) -> tuple[Floats, Flags]:
    """Each signal's standard deviation, or its size if it is constant, and which ones are."""
    variances = np.diag(summary.moments.covariance).reshape(summary.window, -1).mean(axis=0)
    spread, size = np.sqrt(variances.clip(0)), np.abs(summary.origin)
    constant = spread <= 1e-14 * size
    # Whitening can magnify 1e7 times, which must not bring out the last digits of a large value.
    scale = np.where(constant, np.where(size > 0, size, 1e-3), np.maximum(spread, 1e-7 * size))
    return scale, constant


def principal_split(summary: Summary, dimension: int | None, drift: bool) -> tuple[Split, Floats]:
    """The split, and the drifting levels that it is blind to: orthonormal, in scaled signals."""
    scale, window = signal_scales(summary)[0], summary.window
    signals, scales = len(scale), np.tile(scale, window)
    covariance = summary.moments.covariance / np.outer(scales, scales)
    levels = np.zeros((signals, 0))
    if drift:
        variances, axes = np.linalg.eigh(covariance)
        precision = axes / variances.clip(_floor(variances)) @ axes.T
        levels = drifting_levels(covariance, precision, summary.trend / scales, signals)
    kept = _complement(np.tile(levels, (window, 1)))
    if not kept.size:
        raise PolydiagError(
            "Every signal drifts, so window = 1 leaves nothing to watch. Use a longer window, or "
            "drift=False."
        )
    covariance = kept.T @ covariance @ kept
    variances, axes = np.linalg.eigh(covariance)
    if dimension is None:
        dimension = _chosen_dimension(variances, (kept @ axes).reshape(window, signals, -1))
    elif dimension > len(variances):
        raise PolydiagError(
            f"residuals = {dimension} is more than the {len(variances)} that a window of {window} "
            "has room for. Ask for fewer, or use a longer window."
        )
    levels = np.linalg.qr(levels)[0]
    offsets = np.tile(scale[:, None] * _complement(levels), (window, 1))
    return Split(kept.T / scales, covariance, variances, dimension, offsets), levels


def _complement(columns: Floats) -> Floats:
    return (
        scipy.linalg.qr(columns)[0][:, columns.shape[1] :] if columns.size else np.eye(len(columns))
    )


def _chosen_dimension(variances: Floats, axes: Floats) -> int:
    """Cut at the widest gap between principal values that leaves no signal much less watched.

    A signal's sensitivity, to a spike or to a constant offset, is a sum over the residuals. Exact
    relations are left out of it, so that a duplicated column is watched as if it stood alone.
    """
    exact = int(np.count_nonzero(variances <= _floor(variances)))
    noisy, axes = variances[exact:], axes[:, :, exact:]
    if len(noisy) < 2:
        return len(variances)
    sensitivity = (np.vstack([(axes**2).sum(axis=0), axes.sum(axis=0) ** 2]) / noisy).cumsum(axis=1)
    enough = (sensitivity >= (1 - _SENSITIVITY_LOST) * sensitivity[:, -1:] - 1e-6).all(axis=0)
    gaps = np.where(enough[:-1], noisy[1:] / noisy[:-1], 0.0)
    return exact + 1 + int(gaps.argmax()) if gaps.max() >= _CLEAR_GAP else len(variances)


def held_out_norms(summary: Summary, fitted: Callable[[Moments], Relations]) -> Floats:
    """The norms in each block of the log, by relations that were fitted to the other blocks."""
    norms = []
    for others, sample in summary.folds():
        if sample:
            relations = fitted(others)
            norms += [relations.norms(rows, summary.window) for rows in sample]
    return np.vstack(norms)


def require_enough(summary: Summary, values: int) -> None:
    """Refuse a log in which some fold has too few windows to estimate a covariance of `values`."""
    count, needed = summary.moments.count, int(1.25 * values) + 4 * summary.window + 20
    if count < needed or min(others.count for others, _ in summary.folds()) <= values:
        raise PolydiagError(
            f"The fault-free log is too short: it has {count:,} complete windows of "
            f"{summary.window} sample(s), and these signals need at least {needed:,}, spread over "
            "the log. Give a longer log, a shorter window, or fewer signals."
        )
