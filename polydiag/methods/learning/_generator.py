"""From relations to the generator that runs them, scaled on what each fit did not see.

Each residual is scaled by the far tail of its held-out values, so that one with wild errors does
not raise the threshold of the rest. The thresholds are set on those values. Afterwards the scale
is widened for what a short log cannot show, by the larger of two allowances: Student's t for the
number of independent samples, and the variance of the folds' means beyond what noise explains.
That variance has four degrees of freedom, which at the threshold is worth counting it five times,
or less where each fold holds several logs, which have already differed as later ones will.

The less the other signals explain of a level, the more of that wander is left to a baseline, which
follows it over the length of a fold. Such a level then alarms if it moves faster, or too far.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from polydiag._support.arrays import Flags, Floats
from polydiag.commissioning.thresholds import upper_quantile
from polydiag.diagnosis.generators import with_breaks
from polydiag.diagnosis.generators.learnt import MEMORY, TAPS, TESTS, LearntRelations
from polydiag.methods.learning._choice import Choice
from polydiag.methods.learning._columns import MODE, NEVER, SWITCH
from polydiag.methods.learning._independence import independent_samples
from polydiag.methods.learning._layout import relation_values, residual_names, signal_values
from polydiag.methods.learning._relation import BY_MODE, CHANGE, Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._training_log import FOLDS, TrainingLog

_TAIL, _FEWEST_IN_TAIL = 0.005, 8
_SIDES_ROWS, _SIDES_WORTH = 4000, 300  # from which each sign gets a scale of its own
_CERTAIN = 1.15  # times the level at which a lasting error alarms
_UNDENIABLE = 2.0  # times that: a fault that drives the plant out of range must not so hide itself
_LEAST_SHIFT = 0.4  # a level that nothing explains has moved only if by about its own noise
_WARM_UP = 256  # samples
_REACH = 3.0  # spreads, by which a level that nothing explains may wander
_WANDER_TO_COME, _FAR = 4.0, 1e-4


def learnt_generator(
    samples: Samples, choice: Choice, drift: bool, rate: float
) -> tuple[LearntRelations, Floats]:
    """The generator, and its held-out residuals before the allowances."""
    relations, count = choice.relations, len(choice.relations)
    shared, names = signal_values(samples, choice), residual_names(samples, relations)
    loose = drift * np.array([(r.role != CHANGE) * min(r.unexplained, 1) for r in relations])
    shared |= {"reach": _REACH * loose, "pace": [FOLDS / len(r.target) for r in relations]}
    fits = [shared | relation_values(samples, relations, k) for k in range(len(samples.folds) + 1)]
    rehearsed, floors = _in_shared_modes(samples), np.array([r.floor for r in relations])
    factor, usual, gains = np.ones(count), np.ones(count), np.ones((2 * count, 2))

    def generator(values: dict[str, Any], certain: float = NEVER) -> LearntRelations:
        scaled = {"spread": values["spread"] * factor, "usual": usual, "gains": gains}
        order = TAPS * len(samples.kinds) + count
        return LearntRelations(
            samples.layout.signals,
            names,
            values | scaled | {"certain": certain, "undeniable": _UNDENIABLE * certain},
            order,
        )

    def held_out() -> Floats:
        pairs = zip(fits, samples.blocks, strict=False)
        found = np.vstack([_warmed_up(generator(fit), samples, rows) for fit, rows in pairs])
        return np.where(rehearsed[:, None], found, np.nan)

    # The first pass brings z near its final size, against which doubts and spikes are measured.
    z = held_out()[:, :count].T
    factor = np.array([max(_tail_scale(np.abs(one)), 1e-3) for one in z])
    at_floor = floors / np.maximum([_rms(relation.errors) for relation in relations], floors)
    usual = np.maximum(np.array([*map(_rms, z)]) / factor, at_floor).clip(0.05, 1)
    residuals = held_out()
    least = np.r_[
        np.maximum(at_floor, 0.7), np.maximum(0.5 * at_floor / usual, (2 * MEMORY - 1) ** -0.5)
    ]
    own = residuals[:, : 2 * count]
    worth = np.array([*map(independent_samples, own.T)])
    sides = np.array([*map(_side_scales, own.T, worth)]).reshape(-1, 2).clip(least[:, None])
    to_come = _WANDER_TO_COME * min(FOLDS / samples.log.count, 1) * (1 - loose)
    wander = to_come * _wander(np.nan_to_num(own[:, :count]), samples.blocks)
    freedom = np.minimum(worth.clip(5), np.tile([*map(_freedom, relations)], 2))
    widened = np.maximum(
        np.sqrt(sides**2 + np.r_[wander, wander / usual**2][:, None]),
        sides * (stdtrit(freedom, _FAR) / ndtri(_FAR))[:, None],
    )
    widened[count:] = widened[count:].clip(_LEAST_SHIFT * choice.unexplained[:, None])
    # Modes alone cannot tell a new operating point from a small lasting error.
    tested = np.r_[np.ones(count), [relation.role != BY_MODE for relation in relations]]
    gains = tested[:, None] / (widened if drift else sides)
    own *= tested / np.where(own > 0, sides[:, 1], sides[:, 0])
    for test, part in enumerate(np.split(residuals[:, : -len(TESTS)], [count, 2 * count], axis=1)):
        residuals[:, test - len(TESTS)] = np.fmax.reduce(np.abs(part), axis=1, initial=np.nan)
    level = upper_quantile(np.nan_to_num(residuals[rehearsed, -2]), rate / 2)
    return generator(fits[-1], _CERTAIN * max(level, 2.0)), residuals


def residuals_of(generator: LearntRelations, log: TrainingLog, rows: slice = slice(None)) -> Floats:
    values, real = with_breaks(log.values[rows], np.flatnonzero(log.breaks[rows]))
    return generator.advance(generator.start(), values)[0][real]


def _warmed_up(generator: LearntRelations, samples: Samples, rows: slice) -> Floats:
    """A cold start would widen the relations, and so make their errors look small."""
    before = min(rows.start, _WARM_UP)
    return residuals_of(generator, samples.log, slice(rows.start - before, rows.stop))[before:]


def _freedom(relation: Relation) -> float:
    """Terms that were chosen on a few slow swings fit those swings, held out or not.

    A separate log is a fresh trial, whatever its errors are like.
    """
    terms = max(len(relation.fits[-1].linear.features), 1)
    shown = independent_samples(relation.errors) / terms, independent_samples(relation.target) / 2
    return max(min(shown), 2 * relation.samples.log.count)


def _in_shared_modes(samples: Samples) -> Flags:
    """A mode that only one fold has is new to the fit without it, but not to the final one."""
    switches = samples.x[:, np.isin(samples.kinds, [SWITCH, MODE])]
    shared = np.ones(len(switches), dtype=bool)
    for block in samples.blocks:
        for own, others in zip(switches[block].T, np.delete(switches, block, 0).T, strict=True):
            shared[block] &= np.isin(own, others)
    return shared if shared.mean() > 0.5 else np.ones_like(shared)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.nansum(values**2) / max(np.isfinite(values).sum(), 1)))


def _side_scales(z: Floats, worth: float) -> list[float]:
    """Below zero and above it. Neither is taken as less than half of the other."""
    both = _tail_scale(np.abs(z))
    if len(z) < _SIDES_ROWS or worth < _SIDES_WORTH:
        return [both, both]
    return [max(_tail_scale(side, 0.5), both / 2) for side in (-z, z)]


def _tail_scale(values: Floats, side: float = 1.0) -> float:
    """The root mean square, or more if the upper tail is heavier than a Gaussian's beyond chance.

    `side` is the share of the two tails that the upper one of `values` holds.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return 1.0
    shares = min(max(_TAIL, _FEWEST_IN_TAIL / len(values)), 0.3) * np.array([1, 0.5, 0.25])
    far = np.mean(np.quantile(values, 1 - side * shares) / -ndtri(shares / 2))
    return max(side**0.5 * _rms(values), far / (1 + 0.4 / np.sqrt(side * shares[0] * len(values))))


def _wander(z: Floats, blocks: list[slice]) -> Floats:
    """Noise is measured by the steps between the means of eighths of a fold."""
    z = z.clip(-4, 4)
    parts = [np.array([p.mean(axis=0) for p in np.array_split(z[b], 8) if len(p)]) for b in blocks]
    between = np.mean([part.mean(axis=0) ** 2 for part in parts], axis=0)
    noise = np.mean(np.vstack([np.diff(part, axis=0) for part in parts]) ** 2, axis=0) / 2 / 8
    return np.maximum(between - noise * len(blocks) / (len(blocks) - 1), 0)
