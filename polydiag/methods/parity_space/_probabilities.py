"""Probabilities of detection and diagnosis for a Gaussian residual, isolated by angle.

For r ~ N(m, I), |r|^2 is noncentral chi-square with the shift |m|^2, and the diagnosis is the fault
i of greatest |r' m_i| / |m_i|. This is Algorithm 2 of Hagenblad, Gustafsson and Klein.

Each function takes `vectors`, the mean residual under each fault as a row. The first `noisy`
entries of the residual have unit variance, and the others have none.
"""

import numpy as np
from scipy import optimize, special

from polydiag._support.arrays import Flags, Floats
from polydiag.commissioning.ranking import span

_PARALLEL = 1e-12  # of one minus the squared cosine
_POINTS_EXPONENT = 16


def chi_square_threshold(false_alarm: float, noisy: int) -> float:
    """The limit on the squared norm. Without noise any limit would do, so it is that of one."""
    return float(special.chdtri(max(noisy, 1), false_alarm))


def detection_probability(vectors: Floats, noisy: int, threshold: float) -> Floats:
    """The tail of the noncentral chi-square distribution."""
    room = threshold - (vectors[..., noisy:] ** 2).sum(axis=-1)
    if not noisy:
        return (room < 0).astype(float)
    shift = (vectors[..., :noisy] ** 2).sum(axis=-1)
    # Forty standard deviations past the threshold the answer is 1, and the series is slow.
    shift = np.minimum(shift, (np.sqrt(threshold) + 40) ** 2)
    return 1 - special.chndtr(np.maximum(room, 0), noisy, shift)


def smallest_size(vector: Floats, noisy: int, threshold: float, probability: float) -> float:
    """The least multiple of `vector` that is detected with `probability`."""
    length = float(np.linalg.norm(vector))

    def surplus(distance: float) -> float:
        mean = distance * vector / (length or 1.0)
        return float(detection_probability(mean, noisy, threshold)) - probability

    if surplus(0) >= 0:
        return 0.0
    return optimize.brentq(surplus, 0, np.sqrt(threshold) + 40) / length if length else np.inf


def directions(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)


def parallel(vectors: Floats) -> Flags:
    """Which pairs of faults no size of fault can tell apart."""
    units = directions(vectors)
    return 1 - (units @ units.T) ** 2 < _PARALLEL


def pairwise_misdiagnosis(vectors: Floats, noisy: int) -> Floats:
    """The paper's matrix (14, 28): entry (i, j) approximates P(diagnosis i | fault j).

    It is the Gaussian tail at the distance from fault j to the line along the sum of both vectors.
    The diagonal is one minus the rest of its column, and can be negative.
    """
    matrix = np.zeros((len(vectors), len(vectors)))
    seen = np.flatnonzero(vectors.any(axis=1))
    for j in seen:
        others = seen[seen != j]
        border = directions(vectors[others] + vectors[j])
        offset = vectors[j] - (border @ vectors[j])[:, None] * border
        spread = np.linalg.norm(directions(offset)[:, :noisy], axis=1)
        distance = np.linalg.norm(offset, axis=1) / np.maximum(spread, 1e-100)
        matrix[others, j] = special.ndtr(-distance)
        matrix[j, j] = 1 - matrix[:, j].sum()
    return matrix


def pairwise_losses(vectors: Floats, noisy: int) -> Floats:
    """Entry (i, j) is the probability that fault i is at a smaller angle than the true fault j.

    For unit vectors a and b that happens where r'(a + b) and r'(a - b) differ in sign. The two are
    independent if every residual is noisy, and the formula is then exact.
    """
    units, losses = directions(vectors), np.zeros((len(vectors), len(vectors)))
    for j, vector in enumerate(vectors):
        first, second = (
            special.ndtr(-axes @ vector / np.linalg.norm(axes[:, :noisy], axis=1).clip(1e-100))
            for axes in (units[j] + units, units[j] - units)
        )
        losses[:, j] = (first * (1 - second) + second * (1 - first)) * units.any(axis=1)
    losses[parallel(vectors)] = 0.5
    np.fill_diagonal(losses, 0)
    return losses


def exact_misdiagnosis(
    vectors: Floats, noisy: int, threshold: float, signed: bool
) -> tuple[Floats, Floats]:
    """P(diagnosis i | fault j) and P(alarm and diagnosis i | fault j), with all faults competing.

    Only the noise within the span of the fault vectors decides the diagnosis. That part is
    integrated over Sobol points, to about 0.001, and the rest in closed form. Ties are shared.
    """
    from scipy.stats import qmc

    named, alarmed = np.zeros((2, len(vectors), len(vectors)))
    if not vectors.any():
        return named, alarmed
    units, ties = directions(vectors), parallel(vectors)
    if signed:
        ties &= units @ units.T > 0
    basis = span(units[:, :noisy].T)
    draws = np.zeros((1, 0))
    if basis.size:
        points = qmc.Sobol(basis.shape[1], seed=0).random_base2(_POINTS_EXPONENT)
        draws = special.ndtri(points.clip(1e-12))
    along, outside = draws @ (units[:, :noisy] @ basis).T, noisy - basis.shape[1]
    shares, squares = ties / ties.sum(axis=0).clip(1), (draws**2).sum(axis=1)
    for j, vector in enumerate(vectors):
        fit = along + units @ vector
        nearest = np.where(units.any(axis=1), fit if signed else np.abs(fit), -np.inf).argmax(1)
        room = threshold - vector @ vector - 2 * draws @ (vector[:noisy] @ basis) - squares
        alarm = (room < 0).astype(float)
        if outside:
            alarm[room >= 0] = special.chdtrc(outside, room[room >= 0])
        named[:, j] = shares @ np.bincount(nearest, minlength=len(vectors)) / len(draws)
        alarmed[:, j] = shares @ np.bincount(nearest, alarm, len(vectors)) / len(draws)
    return named, alarmed
