"""The observability staircase, with a test mode by mode where the staircase is too long to trust.

    Q' A Q = [A11, A12, 0, ...; A21, A22, A23, 0, ...; ...],  C Q = [C1, 0, ...],  Q orthogonal.

Errors grow along a staircase, until the zero that should end it is no longer small (Paige, 1981).
Each cluster of eigenvalues, tested alone in a Schur form, needs only a short one.
"""

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.algebra.staircase._perturbed_copies import NONZERO, Judge

Staircase = tuple[Floats, Floats, Floats, list[int]]


def rotate_to_front(directions: Floats, A: Floats, B: Floats, C: Floats, start: int = 0) -> None:
    """Reflect the states from `start` on, in place, so that the first span `directions`."""
    if not directions.shape[2]:
        return
    raw, weights = np.linalg.qr(directions, mode="raw")
    V = np.tril(raw.mT, -1) + np.eye(*directions.shape[1:])
    W = V * weights[:, None]  # the product of the reflections is I - W V'
    for k in range(1, V.shape[2]):
        W[:, :, k, None] -= W[:, :, :k] @ (V[:, :, :k].mT @ W[:, :, k, None])
    for rows in (A[:, start:], B[:, start:]):
        rows -= V @ (W.mT @ rows)
    for columns in (A[:, :, start:], C[:, :, start:]):
        columns -= (columns @ W) @ V.mT


def observable_part(A: Floats, B: Floats, C: Floats, judge: Judge) -> Staircase:
    """The observable part in staircase form, and the sizes of its blocks.

    Only the first block of `C` is non-zero, and `A` is block lower Hessenberg with blocks of
    full column rank above its diagonal.
    """
    trial = Judge(judge.rounding)
    *form, blocks, dropped = _staircase(A, B, C, trial)
    if trial.close_calls or dropped > NONZERO**2 * judge.rounding:
        *form, blocks, _ = _staircase(*_without_hidden_modes(A, B, C, judge), judge, whole=True)
    return form[0], form[1], form[2], blocks


def _staircase(
    A: Floats, B: Floats, C: Floats, judge: Judge, *, whole: bool = False
) -> tuple[Floats, Floats, Floats, list[int], float]:
    """Also returns the size of the block that ended it. `whole` says that nothing is hidden."""
    A, B, C = A.copy(), B.copy(), C.copy()
    states, done, dropped, block = A.shape[1], 0, 0.0, C
    blocks: list[int] = []
    with progress("Reducing to staircase form", states) as advance:
        while done < states and block.shape[1]:
            _, values, Vt = np.linalg.svd(block, full_matrices=False)
            if whole and values[0, 0] > NONZERO * judge.rounding:
                rank = 1 + judge.rank(values[:, 1:], "the order of a relation")
            else:
                rank = judge.rank(values, "whether a mode is observable")
            rotate_to_front(Vt[:, :rank].mT, A, B, C, done)
            block[:, :, rank:] = 0.0
            if not rank:
                dropped = float(values[0, 0])
                break
            blocks.append(rank)
            block, done = A[:, done : done + rank, done + rank :], done + rank
            advance(rank)
    return A[:, :done, :done], B[:, :done], C[:, :, :done], blocks, dropped


def _without_hidden_modes(
    A: Floats, B: Floats, C: Floats, judge: Judge
) -> tuple[Floats, Floats, Floats]:
    A, Z = (np.array(part) for part in zip(*map(scipy.linalg.schur, A), strict=True))
    B, C = Z.mT @ B, C @ Z
    poles, clusters, suspects = _suspect_clusters(A, C, judge)
    with progress("Testing the modes one by one", len(suspects)) as advance:
        for cluster in suspects:
            size = _lead_with(A, B, C, poles, clusters == cluster)
            if size:
                A, B, C = _deflate_leading(A, B, C, size, judge)
            else:
                judge.close_calls.append("whether a mode is observable")
            advance()
    return A, B, C


def _suspect_clusters(
    A: Floats, C: Floats, judge: Judge
) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Eigenvalues, a label for each cluster that rounding blurs, and those that may hide a mode."""
    values, vectors = np.linalg.eig(A[0])
    poles = values.real + 1j * np.abs(values.imag)
    blur = np.max([np.abs(poles[:, None] - _poles(T)).min(axis=1) for T in A], axis=0)
    reach = 4 * (blur + judge.rounding)
    distances = np.abs(poles[:, None] - poles)
    # Neighbours in a ring of split eigenvalues move alike, so the smaller reach is the fair one.
    near = distances <= np.maximum(4 * np.minimum(reach[:, None], reach), reach[:, None] + reach)
    count, clusters = connected_components(near, directed=False)
    faint = np.linalg.norm(C[0] @ vectors, axis=0) < judge.largest_zero
    repeated = np.bincount(clusters, values.imag >= 0) > 1
    repeated[clusters[(values.imag != 0) & (poles.imag < reach)]] = True
    return poles, clusters, [k for k in range(count) if repeated[k] or faint[clusters == k].any()]


def _poles(T: Floats) -> np.ndarray:
    """The eigenvalues along a real Schur form, mirrored into the upper half plane."""
    pairs = np.sqrt(np.abs(np.diag(T, 1) * np.diag(T, -1)))
    return np.diag(T) + 1j * (np.append(pairs, 0.0) + np.append(0.0, pairs))


def _lead_with(A: Floats, B: Floats, C: Floats, poles: np.ndarray, wanted: np.ndarray) -> int:
    """Reorder the Schur forms in place so that the wanted poles lead; 0 if the copies disagree."""
    sizes = set()
    for T, inputs, outputs in zip(A, B, C, strict=True):
        chosen = wanted[np.abs(_poles(T)[:, None] - poles).argmin(axis=1)]
        T[:], Z, _, _, size, _, _, failed = scipy.linalg.lapack.dtrsen(
            chosen, T, np.eye(len(T)), job="N"
        )
        inputs[:], outputs[:] = Z.T @ inputs, outputs @ Z
        sizes.add(0 if failed else size)
    return sizes.pop() if len(sizes) == 1 else 0


def _deflate_leading(
    A: Floats, B: Floats, C: Floats, size: int, judge: Judge
) -> tuple[Floats, Floats, Floats]:
    """Remove what is unobservable among the first `size` states, keeping the Schur form."""
    identity = np.broadcast_to(np.eye(size), (len(A), size, size))
    lead, kept, *_ = _staircase(A[:, :size, :size], identity, C[:, :, :size], judge)
    count = lead.shape[1]
    if count == size:
        return A, B, C
    if count:
        lead, Z = (np.array(part) for part in zip(*map(scipy.linalg.schur, lead), strict=True))
        kept = Z.mT @ kept
    below = np.zeros((len(A), A.shape[1] - size, count))
    return (
        np.block([[lead, kept @ A[:, :size, size:]], [below, A[:, size:, size:]]]),
        np.concatenate([kept @ B[:, :size], B[:, size:]], axis=1),
        np.concatenate([C[:, :, :size] @ kept.mT, C[:, :, size:]], axis=2),
    )
