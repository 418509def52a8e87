"""The normalized parity space: equations (5) to (11) of Hagenblad, Gustafsson and Klein.

For a window with K z = U x + F f + N n (see `Stacked`), the rows of W span the left null space of U
and are mixed until W N N' W' = I. The residual r = W K z is then normal, with mean W F f.

The null space comes from an SVD of the equilibrated unknowns, and the whitening from an SVD of the
noise's square root, so that neither squares a condition number.
"""

from dataclasses import dataclass

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.methods.parity_space._stacking import Stacked, Stacker

_RANK_TOLERANCE = 1e-13
_INVISIBLE = 1e-10  # a response this small beside the fault's own effect is rounding
_NOISE_FREE = 1e-7  # in units of the outputs' noise, like the next
_NOISE_FREE_SCALE = 1e-5


@dataclass(frozen=True, eq=False)
class ParitySpace:
    """Residuals ``weights @ z`` for a window z of outputs and inputs, oldest sample first.

    Without a fault the first `noisy` residuals are standard normal and the others are zero.
    `responses[j]` maps the values of fault j over the window to the residuals, and `constant[j]`
    is the response to a constant unit fault. `noise` is the filter from standard normal noise to
    the residuals. `leakage` is what is left of the unknowns, relative to the terms that cancel.
    """

    window: int
    weights: Floats
    noisy: int
    responses: Floats
    constant: Floats
    noise: Floats
    leakage: float

    @property
    def dimension(self) -> int:
        return len(self.weights)

    def mixed(self, mixing: Floats, noisy: int) -> "ParitySpace":
        """The same relations, combined by the rows of `mixing`."""
        return ParitySpace(
            self.window, mixing @ self.weights, noisy, mixing @ self.responses,
            self.constant @ mixing.T, np.tensordot(mixing, self.noise, 1), self.leakage,
        )  # fmt: skip


def parity_space(stacker: Stacker, window: int) -> ParitySpace:
    """All relations within `window` samples; there may be none."""
    stacked = stacker.stack(window)
    relations, scale = _relations(stacked)
    steady = stacked.faults.sum(axis=2, keepdims=True)
    moving, lasting = (_visible(relations, scale, effect) for effect in (stacked.faults, steady))
    rows, noisy = _normalized(relations * scale, stacked, window), 0
    if stacker.has_noise and len(rows):
        rows, noisy = _whitened(rows, stacked.noise.reshape(len(scale), -1))
    return ParitySpace(
        window=window,
        weights=rows @ stacked.known,
        noisy=noisy,
        responses=rows @ stacked.faults * moving,
        constant=(rows @ steady * lasting)[:, :, 0],
        noise=np.tensordot(rows, stacked.noise, 1),
        leakage=_leakage(rows, stacked.unknown),
    )


def _relations(stacked: Stacked) -> tuple[Floats, Floats]:
    """Orthonormal rows that annihilate ``scale * unknown``, and that scale."""
    unknown = stacked.unknown[:, stacked.unknown.any(axis=0)]
    scale = np.ones(len(unknown))
    if not unknown.size:
        return np.eye(len(unknown)), scale
    for _ in range(3):
        sizes = np.sqrt(np.bincount(stacked.kinds, (unknown**2).sum(axis=1)))
        factor = 1 / np.where(sizes > 0, sizes, 1.0)[stacked.kinds]
        unknown, scale = unknown * factor[:, None], scale * factor
        unknown /= np.linalg.norm(unknown, axis=0)
    left, values, _ = np.linalg.svd(unknown)
    return left[:, np.count_nonzero(values > _RANK_TOLERANCE * values[0]) :].T, scale


def _visible(relations: Floats, scale: Floats, effects: Floats) -> Floats:
    """For each fault, 1 where more than rounding is left of its effect, and else 0."""
    scaled = effects * scale[:, None]
    left, whole = (np.linalg.norm(part, axis=(1, 2)) for part in (relations @ scaled, scaled))
    return (left > _INVISIBLE * whole).astype(float)[:, None, None]


def _normalized(rows: Floats, stacked: Stacked, window: int) -> Floats:
    """The combinations of `rows` that are orthonormal on the signals, in units of their noise."""
    if not len(rows):
        return rows
    known = stacked.known * np.tile(stacked.units, window)
    # Stacked state equations can combine to 0 = 0, which says nothing about the signals.
    lengths = np.linalg.norm(known, axis=1)
    sizes = np.linalg.norm(rows * np.where(lengths > 0, lengths, lengths.max()), axis=1)
    rows = rows / sizes[:, None]
    left, values, _ = np.linalg.svd(rows @ known, full_matrices=False)
    kept = values > _RANK_TOLERANCE
    return (left[:, kept] / values[kept]).T @ rows


def _whitened(rows: Floats, noise: Floats) -> tuple[Floats, int]:
    """Rows of unit variance, then noise-free ones, scaled so that any real departure alarms."""
    left, values, _ = np.linalg.svd(rows @ noise, full_matrices=False)
    noisy = values > _NOISE_FREE
    return (left / np.where(noisy, values, _NOISE_FREE_SCALE)).T @ rows, int(noisy.sum())


def _leakage(rows: Floats, unknown: Floats) -> float:
    terms = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(unknown, axis=0))
    return float((np.abs(rows @ unknown) / np.where(terms > 0, terms, 1.0)).max(initial=0))
