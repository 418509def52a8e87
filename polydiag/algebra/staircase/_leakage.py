"""A check of any relations N against a sampled response.

    leakage = max over points q and rows n of  |n(q) V(q)| / |n(q)|,

where the orthonormal columns of V(q) span the signals that the system allows at q.
"""

from collections.abc import Callable

import numpy as np

from polydiag.algebra.staircase._perturbed_copies import NONZERO

_NOISIEST = 1e-4  # a frequency at which the solutions are less sure than this checks nothing
_QUIET = 1e-13  # what a miss counts for where the data's own rounding explains it


class Solutions:
    """The null spaces of `constraints`, which are indexed by copy and point and have this rank."""

    def __init__(self, points: np.ndarray, constraints: np.ndarray, rank: int) -> None:
        self._sure = []
        for point, copies in zip(points, constraints.swapaxes(0, 1), strict=True):
            if rank == copies.shape[1]:  # no rank to reveal, and QR costs a fraction of an SVD
                spaces = np.linalg.qr(copies.conj().mT, mode="complete")[0][:, :, rank:]
            else:
                spaces = np.linalg.svd(copies)[2][:, rank:].conj().mT
            spans = spaces @ spaces.conj().mT
            noise = np.abs(spans - spans[0]).max(initial=0.0)
            if noise < _NOISIEST:
                self._sure.append((point, spaces[0].copy(), noise))

    def leakage(self, rows_at: Callable[[complex], np.ndarray]) -> float:
        """Of rows on the first of the signals, beyond rounding. Infinite if no point can tell."""
        found = []
        for point, space, noise in self._sure:
            rows = rows_at(point)
            missed = np.linalg.norm(rows @ space[: rows.shape[1]], axis=1)
            with np.errstate(all="ignore"):
                share = np.nan_to_num(missed / np.linalg.norm(rows, axis=1), nan=1.0)
            worst = share.max(initial=0.0)
            found.append(worst if worst > NONZERO * noise else min(worst, _QUIET))
        return float(max(found, default=np.inf))
