"""The Kullback-Leibler divergence of Gaussians: (9) of Eriksson and Sundström."""

from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.moments import Gaussian
from polydiag.diagnosis.signals import TIME_NAMES, signal_matrix

RANK_TOLERANCE = 1e-10  # on the eigenvalues of a correlation matrix
LEAST_RATIO = 1e-300  # of two variances, so that a residual which sticks has a finite divergence


def combined_divergences(p: Gaussian, q: Gaussian, weights: Floats) -> Floats:
    """K(p || q) of w'r, for each row w. It is zero where w'r does not vary under q."""
    variances = (((weights @ each.covariance) * weights).sum(axis=-1) for each in (p, q))
    return scalar_divergences(weights @ (p.mean - q.mean), *variances)


def single_divergences(p: Gaussian, q: Gaussian) -> Floats:
    return scalar_divergences(p.mean - q.mean, np.diag(p.covariance), np.diag(q.covariance))


def scalar_divergences(shift: Floats, faulty: Floats, normal: Floats) -> Floats:
    divisor = np.where(normal > 0, normal, 1.0)
    ratio = np.maximum(faulty / divisor, LEAST_RATIO)
    return np.where(normal > 0, 0.5 * (ratio + shift**2 / divisor - 1 - np.log(ratio)), 0.0)


def whitening(covariance: Floats) -> Floats:
    """T with T' covariance T = I, leaving out the directions in which nothing varies."""
    scale = np.sqrt(np.diag(covariance))
    inverse = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    values, vectors = np.linalg.eigh(covariance * np.outer(inverse, inverse))
    kept = values > RANK_TOLERANCE
    return inverse[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def divergence(faulty: Any, normal: Any) -> float:
    """K(p || q) between Gaussians fitted to faulty samples (p) and fault-free ones (q).

    Parameters
    ----------
    faulty, normal : array, Series or DataFrame
        Samples of one residual, or a column for each of several, which are then taken jointly.
        Variances are those of the population, and rows that hold a NaN are left out.

    References
    ----------
    Eriksson and Sundström, "Sequential residual generator selection for fault detection",
    equation (9), in which the last term must be added rather than subtracted.
    """
    p, q, _ = paired_gaussians(faulty, normal)
    T = whitening(q.covariance)
    ratios = np.maximum(np.linalg.eigvalsh(T.T @ p.covariance @ T), LEAST_RATIO)
    shift = T.T @ (p.mean - q.mean)
    return float(0.5 * (np.sum(ratios - 1 - np.log(ratios)) + shift @ shift))


def paired_gaussians(faulty: Any, normal: Any) -> tuple[Gaussian, Gaussian, tuple[str, ...]]:
    normal_rows, names = residual_rows(normal, None, "normal")
    q = Gaussian.of(normal_rows)
    if not q.covariance.any():
        raise PolydiagError("The fault-free residuals are constant. Give samples that hold noise.")
    return Gaussian.of(residual_rows(faulty, names, "faulty")[0]), q, names


def residual_rows(
    table: Any, names: tuple[str, ...] | None, where: str, least: int = 2
) -> tuple[Floats, tuple[str, ...]]:
    """The complete rows of a table of residuals, with its columns matched to `names`."""
    if hasattr(table, "keys") and not isinstance(table, pd.Series):
        names = names or tuple(str(key) for key in table if key not in TIME_NAMES)
        rows = signal_matrix(table, names) if names else np.zeros((0, 0))
    else:
        try:
            rows = np.asarray(table, dtype=float)
        except (TypeError, ValueError):
            raise PolydiagError(f"{where} must be a table of numbers, not {table!r:.60}.") from None
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or (names and rows.shape[1] != len(names)):
            raise PolydiagError(
                f"{where} has shape {rows.shape}, but needs a row per sample and a column per "
                f"residual{f' ({len(names)})' if names else ''}."
            )
        names = names or tuple(f"r{index + 1}" for index in range(rows.shape[1]))
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < least or not names:
        raise PolydiagError(
            f"{where} has {len(rows) if names else 0} complete row(s) of residuals, and at least "
            f"{least} are needed. Give more samples, or leave out columns that are missing."
        )
    return rows, names
