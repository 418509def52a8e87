"""`Zonotope`: the image of a box, with its strips and the signed distance of a point.

    Z = {c + G v : |v| <= 1},  which lies in the strip |h (x - c)| <= sum |h G| for every row h.

In n dimensions the strips whose h is normal to n - 1 generators bound it exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.text import Printable
from polydiag.algebra._limits import MOST_ROUNDED_STATES, require_shape
from polydiag.algebra.zonotopes._gauge import gauge

MAX_STRIPS = 100_000
_FLAT = 1e-12  # relative to the zonotope's own extent along each axis
_MOST_ENTRIES = 50_000_000
_BATCH_ENTRIES = 2**18


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Zonotope(Printable):
    """The points ``centre + generators @ v`` with every entry of v in [-1, 1].

    Parameters
    ----------
    generators : (dimension, count) array
        Columns may be zero or parallel, and need not span the space.
    centre : (dimension,) array, optional

    References
    ----------
    Ploix and Adrot, Parity relations for linear uncertain dynamic systems, section 4.

    Examples
    --------
    >>> Zonotope([[2, -1, -1], [1, 1, 0]]).strips()[1].round(9).tolist()
    [4.0, 4.0, 2.0]
    """

    generators: Floats
    centre: Floats

    def __init__(self, generators: Any, centre: Any = None) -> None:
        matrix = _finite(generators, "generators")
        if matrix.ndim != 2 or not len(matrix):
            raise PolydiagError("generators must be a matrix with a column for each generator.")
        middle = np.zeros(len(matrix)) if centre is None else _finite(centre, "centre")
        if middle.shape != (len(matrix),):
            raise PolydiagError(f"centre needs {len(matrix)} values, one per row of generators.")
        vars(self).update(generators=matrix, centre=middle)

    def box(self) -> tuple[Floats, Floats]:
        """The lower and upper corners of the smallest box around the zonotope."""
        extent = np.abs(self.generators).sum(axis=1)
        return self.centre - extent, self.centre + extent

    def strips(self) -> tuple[Floats, Floats]:
        """Normals and widths: the zonotope is where ``|normals @ (z - centre)| <= widths``.

        Each normal's first nonzero entry is 1. Where the zonotope is flat, the last strips have no
        width, and hold it in its plane.
        """
        scale, span, across = self._frame
        rank = len(span)
        edges = _distinct_rows((span @ (self.generators / scale[:, None])).T)
        count = comb(len(edges), rank - 1) if rank else 0
        most = min(MAX_STRIPS, _MOST_ENTRIES // max(rank, 1) ** 2)
        if count > most:
            raise PolydiagError(
                f"This zonotope has up to {count:,} strips, and the limit is {most:,}. "
                "distance() and contains() work without them."
            )
        normals = np.eye(rank)
        if rank > 1:
            _, values, vectors = np.linalg.svd(
                edges[list(combinations(range(len(edges)), rank - 1))]
            )
            normals = _distinct_rows(vectors[values[:, -1] > _FLAT, -1])
        normals = np.vstack([normals @ span, across])
        normals[np.abs(normals) < _FLAT] = 0
        normals = normals / scale
        normals /= normals[np.arange(len(normals)), (normals != 0).argmax(axis=1), None]
        widths = np.abs(normals @ self.generators).sum(axis=1)
        widths[len(widths) - len(across) :] = 0
        return normals + 0.0, widths

    def distance(self, points: Any) -> Floats:
        """The signed distance (19) of a point, or of each row of `points`.

        It is -1 at the centre, 0 on the boundary, 1 where the zonotope must double to reach the
        point, and infinite off the plane of a flat zonotope.
        """
        given = self._points(points)
        scale, span, across = self._frame
        rows = given.reshape(-1, len(scale))
        offsets = (rows - self.centre) / scale
        edges = (span @ (self.generators / scale[:, None])).T
        factors = np.zeros(len(rows))
        batch = max(1, _BATCH_ENTRIES // max(edges.size, 1))
        for start in range(0, len(rows) if len(span) else 0, batch):
            part = span @ offsets[start : start + batch].T
            repeated = np.broadcast_to(edges[:, :, None], (*edges.shape, part.shape[1]))
            factors[start : start + batch] = gauge(part, repeated, np.zeros_like(part))
        sizes = np.abs(rows) + np.abs(self.centre) + np.abs(self.generators).sum(axis=1)
        allowed = _FLAT * (sizes / scale) @ np.abs(across).T
        factors[(np.abs(offsets @ across.T) > allowed).any(axis=1)] = np.inf
        return (factors - 1).reshape(given.shape[:-1])[()]

    def contains(self, points: Any) -> Flags:
        """Whether a point, or each row of `points`, is inside; the boundary is, to within 1e-9."""
        given = self._points(points)
        rows, extent = given.reshape(-1, len(self.centre)), np.abs(self.generators).sum(axis=1)
        inside = ((np.abs(rows - self.centre) <= 1.01 * extent) | (extent == 0)).all(axis=1)
        inside[inside] = self.distance(rows[inside]) <= 1e-9
        return inside.reshape(given.shape[:-1])[()]

    def vertices(self) -> Floats:
        """The corners of a zonotope in the plane, anticlockwise; parallel edges stay apart."""
        if len(self.centre) != 2:
            raise PolydiagError("vertices() needs two dimensions. Take two rows of the generators.")
        edges = self.generators.T[self.generators.any(axis=0)]
        if not len(edges):
            return self.centre[None]
        downward = (edges[:, 1] < 0) | ((edges[:, 1] == 0) & (edges[:, 0] < 0))
        edges = np.where(downward[:, None], -edges, edges)
        edges = edges[np.argsort(np.arctan2(np.abs(edges[:, 1]), edges[:, 0]))]
        half = 2 * edges.cumsum(axis=0) - edges.sum(axis=0)
        return self.centre + np.vstack([half, -half])

    @cached_property
    def _frame(self) -> tuple[Floats, Floats, Floats]:
        """Units for the axes, then orthonormal rows along the zonotope and across it."""
        require_shape(2 * self.centre.shape, "The zonotope's frame", MOST_ROUNDED_STATES**2)
        scale = np.abs(self.generators).sum(axis=1)
        moving, identity = scale > 0, np.eye(len(scale))
        scale[~moving] = 1.0
        if not moving.any():
            return scale, identity[:0], identity
        triangle = np.linalg.qr((self.generators / scale[:, None])[moving].T, mode="r")
        _, values, vectors = np.linalg.svd(triangle)
        rank = int((values > _FLAT).sum())
        vectors = identity[moving] if rank == len(vectors) else vectors @ identity[moving]
        return scale, vectors[:rank], np.vstack([vectors[rank:], identity[~moving]])

    def _points(self, points: Any) -> Floats:
        given = _finite(points, "points")
        if given.shape[-1:] != self.centre.shape:
            raise PolydiagError(f"Each point needs {len(self.centre)} coordinates.")
        return given

    def __str__(self) -> str:
        dimension, count = self.generators.shape
        return f"Zonotope of {count} generators in {dimension} dimensions, about {self.centre}"


def _finite(given: Any, key: str) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise PolydiagError(f"{key} must be an array of real numbers.") from None
    if not np.isfinite(values).all():
        raise PolydiagError(f"{key} holds NaN or infinity. Give finite numbers.")
    return values


def _distinct_rows(rows: Floats) -> Floats:
    """Unit vectors along the rows, leaving out the zero ones and those parallel to an earlier."""
    rows = rows[np.linalg.norm(rows, axis=1) > 0]
    if not rows.size:
        return rows
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    leading = rows[np.arange(len(rows)), (np.abs(rows) > 1e-6).argmax(axis=1)]
    keys = np.round(rows * np.sign(leading)[:, None], 11) + 0.0
    return rows[np.sort(np.unique(keys, axis=0, return_index=True)[1])]
