"""The combination of parity equations that shows a set of faults best against the noise.

With the equations' noise whitened, and d[j] the unit direction of fault j's step response, the unit
weights w are to maximize min over j of |w' d[j]|.
"""

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.covariance import square_root
from polydiag._support.names import numbered
from polydiag.commissioning import known_signals
from polydiag.commissioning.checks import Loop, Responses
from polydiag.diagnosis.generators import WindowFilter
from polydiag.methods.singular_parity._pencil import column_names
from polydiag.models import LinearModel

_NOISE_FLOOR = 1e-7  # of the largest gain: an equation that no noise reaches is still not perfect
_LASTING = 1e-7
_TRIALS = 400


def best_combination(model: LinearModel, equations: Floats, targets: list[str]) -> Floats:
    """Mix `equations`, indexed by equation, sample and signal, to respond to all `targets`.

    Each target has a best combination of its own. The one chosen keeps, for the worst target,
    the largest share of that best ratio of step response to noise.
    """
    equations = equations / np.abs(equations).max(axis=(1, 2), keepdims=True)
    if len(equations) == 1 or not targets:
        return equations[0]
    signals, offset = known_signals(model)
    bank = WindowFilter(signals, numbered("p", len(equations)), equations, offset)
    impulses = Loop(model, model.dt, [bank]).over_time()
    whitening = _whitening(model, impulses)
    steps = whitening @ np.concatenate([impulses.signals, impulses.faults], axis=2).cumsum(axis=0)
    chosen = [j for j, name in enumerate(column_names(model)) if name in targets]
    directions = np.array([_direction(steps[:, :, j]) for j in chosen])
    weights = np.tensordot(_compromise(directions) @ whitening, equations, axes=1)
    return weights / np.abs(weights).max()


def _whitening(model: LinearModel, impulses: Responses) -> Floats:
    sources = [
        (impulses.signals[:, :, : len(model.outputs)], model.noise.output_covariance),
        (impulses.process_noise, model.noise.Q),
    ]
    paths = [h @ square_root(S) for h, S in sources if S is not None and S.any()]
    shaped = np.hstack([moment for path in paths or [sources[0][0]] for moment in path])
    U, values, _ = np.linalg.svd(shaped, full_matrices=False)
    return (U / np.hypot(values, _NOISE_FLOOR * values[0] or 1.0)).T


def _direction(step: Floats) -> Floats:
    """Where a step response settles or, if it dies away, where it peaks."""
    sizes = np.linalg.norm(step, axis=1)
    moment = -1 if sizes[-1] > _LASTING * sizes.max() else sizes.argmax()
    return step[moment] / (sizes[moment] or 1.0)


def _compromise(directions: Floats) -> Floats:
    """A unit vector far from orthogonal to every row, of those tried with seeded random weights."""
    draws = np.random.default_rng(0).standard_normal((_TRIALS, len(directions)))
    trials = np.vstack(
        [np.sign(draws) @ np.linalg.pinv(directions, rcond=1e-6).T, draws @ directions]
    )
    trials /= np.linalg.norm(trials, axis=1, keepdims=True).clip(1e-300)
    return trials[np.abs(trials @ directions.T).min(axis=1).argmax()]
