"""How a fault may look, from what a model says that it does to the normalized residuals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.commissioning.ranking._costs import Background, Look, chi_square, span

FEWEST_SPARE = 3  # residuals that a varying fault must leave unexplained, to be worth a look
_FALLBACK_RATE = 1e-3
_PENALTY = 4.0  # chi-square units for each dimension that a step response is free to fit
_PASSING_PENALTY = 3.0  # a fault spends less time in any one phase of its transient than settled
_TRANSIENT_DIMENSIONS, _MOST_PHASES, _SAME_DIRECTION, _FADED = 2, 5, 0.1, 1e-4
_STRENGTHS = (5.0, 25.0, 125.0)  # in standard deviations, of the residual that reacts most
MISMATCH = 0.03  # how far a real fault may stray from a pattern, as a share of it


class FaultShape(NamedTuple):
    """The residuals that a fault is `expected` to give, as columns, and all that are `possible`.

    The possible ones cost what noise alone would gain from the extra freedom, so they serve only
    where the fault really varies.
    """

    expected: Floats
    possible: Floats | None = None

    def looks(self, background: Background) -> Iterator[Look]:
        expected = background.whitening @ self.expected
        line = span(expected)
        if line.size:
            # Each further column takes up a unit of noise even where the fault is absent.
            price = background.spread * (line.shape[1] - 1)
            yield Look(line, price, gauge=np.linalg.pinv(expected, rcond=1e-9)[0])
        wider = line if self.possible is None else span(background.whitening @ self.possible)
        if wider.shape[1] > line.shape[1]:
            yield Look(wider, background.spread * chi_square(wider.shape[1], _FALLBACK_RATE))


class StepResponse(NamedTuple):
    """A fault may look like its settled step, its transient, its `recorded` mean, or anything.

    `response` has a row per sample. "Anything" leaves quiet the residuals that the fault does not
    reach. It fits best but pays most, so that a fault whose usual shape fits comes first.
    """

    response: Floats
    reaches: Flags
    recorded: Floats | None = None

    def looks(self, background: Background) -> Iterator[Look]:
        whitening, most = background.whitening, int(self.reaches.sum())
        path = whitening @ (self.response * self.reaches).T
        shapes = [(np.linalg.svd(path, full_matrices=False)[0][:, :_TRANSIENT_DIMENSIONS], 0.0)]
        shapes += [(phase[:, None], _PASSING_PENALTY) for phase in _phases(path)]
        settled, gauge = path[:, -1], None
        if np.linalg.norm(settled) > _FADED * np.abs(path).max():
            shapes.append((settled[:, None], 0.0))
            gauge = settled / (settled @ settled)
        if self.recorded is not None and (self.recorded * self.reaches).any():
            shapes.append((whitening @ (self.recorded * self.reaches)[:, None], 0.0))
        narrower = [shape for shape in shapes if shape[0].shape[1] < most]
        for columns, extra in [(whitening[:, self.reaches], 0.0), *narrower]:
            yield Look(np.linalg.qr(columns)[0], _PENALTY * columns.shape[1] + extra, gauge=gauge)


def _phases(path: Floats) -> list[Floats]:
    """The directions in which a step's response lingers longest, but for the one it settles in."""
    lengths = np.linalg.norm(path, axis=0)
    visible = lengths > _FADED * lengths.max()
    directions = (path[:, visible] / lengths[visible]).T
    directions = directions[:: 1 + len(directions) // 500]
    near = np.abs(directions @ directions.T) > np.cos(_SAME_DIRECTION)
    uncovered = ~near[-1] if visible[-1] else np.ones(len(near), dtype=bool)
    phases: list[Floats] = []
    while uncovered.any() and len(phases) < _MOST_PHASES:
        best = near[:, uncovered].sum(axis=1).argmax()
        phases.append(directions[best])
        uncovered &= ~near[best]
    return phases


class FaultPattern(NamedTuple):
    """The mean of s s', for an effect s that changes with the operating point.

    Faults are scaled to equal strengths, so that only their shapes compete.
    """

    squares: Floats

    def looks(self, background: Background) -> Iterator[Look]:
        values, vectors = np.linalg.eigh(self.squares)
        pattern = (vectors * values.clip(0)) @ vectors.T
        pattern /= pattern.diagonal().max() or 1.0
        pattern += MISMATCH**2 * np.diag(pattern.diagonal())
        values, axes = np.linalg.eigh(background.whitening @ pattern @ background.whitening.T)
        return (Look(axes, variances=1 + strength**2 * values) for strength in _STRENGTHS)
