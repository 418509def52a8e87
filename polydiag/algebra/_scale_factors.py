"""Powers of two that balance a system's states, signals and time.

    least squares over a[i, j] != 0:  log |a[i, j]| + log row[i] + log column[j] - log rate = 0.

Norm balancing alone has no answer for a system that is a cascade, as most plants are. So a least
squares fit to the entries' logarithms (Ward, 1981) comes first; it undoes any change of units
exactly. Osborne's sweeps, or Sinkhorn's for a descriptor system, then lower the norm.
"""

import numpy as np
import scipy.sparse

from polydiag._support.arrays import Floats

_OSBORNE_SWEEPS, _SINKHORN_SWEEPS = 200, 12


def largest(matrix: Floats, axis: int) -> Floats:
    return np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)


def surroundings(matrix: Floats) -> Floats:
    """For each entry, the size of the numbers from which it may have been computed."""
    return np.minimum(largest(matrix, 0), largest(matrix, 1))


def inverse(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, 1.0)


def power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1.0))))


def signal_factors(B: Floats, C: Floats, D: Floats) -> tuple[Floats, Floats]:
    """Factors, for outputs (a column) and signals, that bring each one's largest entry near 1."""
    outputs = inverse(largest(C, 1))
    static = ~np.any(C, axis=1)
    signals = inverse(largest(np.vstack([B, (outputs * D)[~static]]), 0))
    outputs[static] = inverse(largest(D * signals, 1))[static]
    signals = inverse(largest(np.vstack([B, outputs * D]), 0))
    return power_of_two(outputs), power_of_two(signals[0])


def state_factors(
    E: Floats | None, A: Floats, B: Floats, C: Floats
) -> tuple[Floats, Floats, float]:
    """Factors for the equations (a column) and for the states, and the unit of frequency."""
    rows, states, rate = fitted(E, A, B, C)
    A_fit, B, C = rows[:, None] * A * states / rate, rows[:, None] * B, C * states
    into = ((B * inverse(largest(B, 0))) ** 2).max(axis=1, initial=0.0)
    out_of = ((C * inverse(largest(C, 1))) ** 2).max(axis=0, initial=0.0)
    if E is None:
        states = power_of_two(states * _osborne(A_fit**2, into, out_of))
        rows, mass = 1 / states, 1.0
    else:
        left, right = _sinkhorn(A_fit**2 + (rows[:, None] * E * states) ** 2, into, out_of)
        rows, states = power_of_two(rows * left), power_of_two(states * right)
        mass = float(power_of_two(np.abs(rows[:, None] * E * states).max(initial=0.0)))
    rows = rows[:, None] / mass
    return rows, states, float(power_of_two(np.abs(rows * A * states).max(initial=0.0)))


def fitted(E: Floats | None, A: Floats, B: Floats, C: Floats) -> tuple[Floats, Floats, float]:
    """The factors that bring all non-zero entries nearest to 1."""
    ends = np.cumsum([0, A.shape[1], 0 if E is None else len(A), B.shape[1], len(C), 1])
    states, rows, signals, outputs, rate = ends[:5]
    row = (states, -1.0) if E is None else (rows, 1.0)
    blocks = [(A, row, states, -1.0), (B, row, signals, 0.0), (C, (outputs, 1.0), states, 0.0)]
    normal, target = 1e-8 * np.eye(ends[-1]), np.zeros(ends[-1])  # settles what no entry does
    if E is not None:
        blocks.append((E, row, states, 0.0))
    for matrix, (first_row, sign), first_column, timed in blocks:
        i, j = np.nonzero(matrix)
        unknowns = np.concatenate([first_row + i, first_column + j, np.full(len(i), rate)])
        terms = np.repeat([sign, 1.0, timed], len(i)), (np.tile(np.arange(len(i)), 3), unknowns)
        design = scipy.sparse.csr_array(terms, shape=(len(i), ends[-1]))
        normal += (design.T @ design).toarray()
        target -= design.T @ np.log2(np.abs(matrix[i, j]))
    factors = np.exp2(np.clip(np.linalg.solve(normal, target), -300, 300))
    right = factors[states:rows]
    return 1 / right if E is None else factors[rows:signals], right, float(factors[rate])


def _osborne(squares: Floats, into: Floats, out_of: Floats) -> Floats:
    weights = np.ones(len(squares))
    for _ in range(_OSBORNE_SWEEPS):
        across = (squares @ weights + into) / weights
        down = (1 / weights @ squares + out_of) * weights
        ratio = np.where((across > 0) & (down > 0), across * inverse(down), 1.0)
        if np.abs(np.log2(ratio)).max(initial=0.0) < 1:
            break
        weights *= ratio**0.25  # half a step, since all the states move at once
    return np.sqrt(weights)


def _sinkhorn(squares: Floats, into: Floats, out_of: Floats) -> tuple[Floats, Floats]:
    left, right = np.ones(len(into)), np.ones(len(out_of))
    for _ in range(_SINKHORN_SWEEPS):
        left = np.sqrt(left * inverse(squares @ right + into))
        right = np.sqrt(right * inverse(left @ squares + out_of))
    return np.sqrt(left), np.sqrt(right)
