"""A polynomial matrix in floating point, as a coefficient matrix for each power product."""

from collections.abc import Callable
from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial.chebyshev import poly2cheb

from polydiag._support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Terms:
    """`powers` is (terms, variables), `values` (terms, rows, columns). Term 0 is the constant."""

    powers: Indices
    values: Floats

    @property
    def orders(self) -> Indices:
        return self.powers.sum(axis=1)

    def at(self, points: Floats) -> Floats:
        """The matrix at each row of `points`."""
        products = np.ones((len(self.powers), len(points)))
        for term, variable in np.argwhere(self.powers).tolist():
            products[term] *= points[:, variable] ** int(self.powers[term, variable])
        flat = products.T @ self.values.reshape(len(self.values), -1)
        return flat.reshape(len(points), *self.values.shape[1:])

    def half(self, variable: int, side: int) -> "Terms":
        """The same polynomial on the lower (-1) or upper (1) half of one variable's range."""
        return self._rewritten(
            variable, lambda n: [comb(n, k) * side ** (n - k) / 2**n for k in range(n + 1)]
        )

    def chebyshev(self) -> "Terms":
        """The coefficients of products of Chebyshev polynomials, which also stay within [-1, 1].

        Bounding each of these is never looser than bounding each power product, and it knows that
        a square is not negative.
        """
        terms = self
        for variable in np.flatnonzero(self.powers.max(axis=0, initial=0) > 1).tolist():
            terms = terms._rewritten(variable, lambda n: poly2cheb([0] * n + [1]).tolist())
        return terms

    def influence(self) -> Floats:
        """For each variable, the share of the entries' magnitudes that depends on it."""
        sizes = np.abs(self.values)
        total = sizes.sum(axis=(0, 2), keepdims=True)
        return (sizes / np.where(total > 0, total, 1)).sum(axis=(1, 2)) @ self.powers

    def _rewritten(self, variable: int, expansion: Callable[[int], list[float]]) -> "Terms":
        powers, values = [], []
        for old in np.unique(self.powers[:, variable]).tolist():
            chosen = self.powers[:, variable] == old
            for new, factor in enumerate(expansion(old)):
                if factor:
                    powers.append(self.powers[chosen])
                    powers[-1][:, variable] = new
                    values.append(factor * self.values[chosen])
        return collected(np.vstack(powers), np.concatenate(values))


def collected(powers: Indices, values: Floats) -> Terms:
    """Terms with like power products added up. The constant must be among them."""
    if not powers.shape[1]:
        return Terms(powers[:1], values.sum(axis=0, keepdims=True))
    packed = np.ascontiguousarray(powers, dtype=">u2").view(f"V{2 * powers.shape[1]}").ravel()
    order = np.argsort(packed, kind="stable")
    starts = np.flatnonzero(np.r_[True, packed[order[1:]] != packed[order[:-1]]])
    return Terms(powers[order[starts]], np.add.reduceat(values[order], starts, axis=0))
