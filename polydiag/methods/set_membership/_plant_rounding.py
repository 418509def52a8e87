"""What rounding inside a plant's own arithmetic can add to its relations.

    precision * sum over samples of |[adjoint, Omega_k]| |[A, B; C, D]| |estimate of [x; u; d]|.

A log made by a floating-point simulation, or by a model whose matrices were rounded, misses the
state equation by some units in the last place of the states, or by the precision of the data.
Where large states cancel in the outputs, that is far more than the last place of the log.
"""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.algebra.multivariate import MultivariateMatrix, beside, stacked
from polydiag.methods.set_membership._data_error import data_error
from polydiag.methods.set_membership._relations import UncertainRelations

_PLANT_PRECISION = 1e-13
_UNSEEN = 1e-8  # directions of the state that show less than this in a window are not estimated


def plant_rounding(relations: UncertainRelations) -> Floats:
    """Weights on the window's magnitudes, from a least-squares estimate of the states in it."""
    model, horizon = relations.model, relations.horizon
    states, known, outputs = model.states, len(model.inputs), len(model.outputs)
    free = [model.faults.index(name) for name in relations.decoupled]
    system = stacked(
        beside(model.A, model.Bu, model.Bd, model.Bf.take(columns=free)),
        beside(model.C, model.Du, model.Dd, model.Df.take(columns=free)),
    )
    centre, size = system.coefficient(), magnitude(system)
    driving = centre.shape[1] - states
    # Everything in terms of the causes: the first state, then each sample's inputs and unknowns.
    causes = np.eye(states + horizon * driving)
    state, internal = causes[:states], []
    for drive in np.split(causes[states:], horizon):
        internal.append(np.vstack([state, drive]))
        state = centre[:states] @ internal[-1]
    seen = np.vstack(
        [np.vstack([centre[states:] @ x, x[states : states + known]]) for x in internal]
    )
    estimate = _scaled_inverse(seen)
    weights = np.zeros((len(relations), len(seen)))
    adjoint = np.zeros((len(relations), states))
    nominal, largest = relations.projection.coefficient(), magnitude(relations.projection)
    for number in reversed(range(horizon)):
        block = slice(number * outputs, (number + 1) * outputs)
        exposure = np.hstack([np.abs(adjoint), largest[:, block]]) @ size
        weights += exposure @ np.abs(internal[number] @ estimate)
        adjoint = np.hstack([adjoint, nominal[:, block]]) @ centre[:, :states]
    return max(_PLANT_PRECISION, data_error(model)) * weights


def magnitude(matrix: MultivariateMatrix) -> Floats:
    """A bound on each entry over the box."""
    return np.abs(matrix.terms.values).sum(axis=0)


def _scaled_inverse(matrix: Floats) -> Floats:
    columns = np.abs(matrix).max(axis=0, initial=0)
    matrix = matrix / np.where(columns > 0, columns, 1)
    rows = np.abs(matrix).max(axis=1, initial=0)
    inverse = np.linalg.pinv(matrix / np.where(rows > 0, rows, 1)[:, None], _UNSEEN)
    return inverse / np.where(rows > 0, rows, 1) / np.where(columns > 0, columns, 1)[:, None]
