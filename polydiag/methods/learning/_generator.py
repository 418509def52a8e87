"""From relations to the generator that runs them, scaled on what each fit did not see.

No one memory suits every error, so a relation has running means of 12, 48, 192, ... samples, as
many as the log can calibrate. The held-out values give each its scale, and so decide which of them
sees a change first. The slower ones show how logs differ, and have only as many trials as logs.

The less the other signals explain of a level, the more of its wander is left to a baseline, which
follows it over the length of a fold. Such a level then alarms if it moves faster, or too far.
"""

from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag.commissioning.thresholds import upper_quantile
from polydiag.diagnosis.generators import with_breaks
from polydiag.diagnosis.generators.learnt import (
    MEMORY,
    SLOWER,
    TAPS,
    TESTS,
    USUAL_SIZE,
    WILDEST,
    LearntRelations,
)
from polydiag.methods.learning._choice import Choice
from polydiag.methods.learning._columns import MODE, NEVER, SWITCH
from polydiag.methods.learning._layout import relation_values, residual_names, signal_values
from polydiag.methods.learning._ratios import ratio_values
from polydiag.methods.learning._relation import BY_MODE, CHANGE, Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._scales import (
    freedom_of,
    rms,
    running_mean,
    scales_of,
    tail_scale,
    wander_to_come,
)
from polydiag.methods.learning._training_log import FOLDS, TrainingLog

_CERTAIN = 1.25  # times the level at which a lasting error alarms
_UNDENIABLE = 2.0  # times that: a fault that drives the plant out of range must not so hide itself
_LEAST_SHIFT = 0.4  # what is not recorded may shift a relation by about as much as it scatters it
_SPANS = 10  # of the slowest mean, in a fold
_WARM_UP = 256  # samples
_REACH = 3.0  # spreads, by which a level that nothing explains may wander


def learnt_generator(
    samples: Samples, choice: Choice, drift: bool, rate: float
) -> tuple[LearntRelations, Floats]:
    """The generator, and its held-out residuals before the allowances."""
    relations, count = choice.relations, len(choice.relations)
    shared, names = signal_values(samples, choice), residual_names(samples, relations)
    shared |= ratio_values([])  # they have limits of their own, and only the final fit gets them
    shared["reach"] = drift * _REACH * _looseness(relations)
    shared["pace"] = np.full(count, FOLDS / len(samples.features))
    fits = [shared | relation_values(samples, relations, k) for k in range(len(samples.folds) + 1)]
    rehearsed = _in_shared_modes(samples)
    factor, usual, share = np.ones(count), np.ones(count), rate / count

    def generator(values: dict[str, Any], gains: Floats, certain: float) -> LearntRelations:
        """`gains` is for z, each of its means, and last its scatter."""
        scaled = {"spread": values["spread"] * factor, "usual": usual, "weighs_doubt": 1}
        scaled |= {"gains": np.vstack([*gains[:2]]), "scatter_gain": gains[-1, :, 1]}
        scaled |= {"slow_gains": gains[2:-1], "slow_count": len(gains) - 3}
        scaled |= {"certain": certain, "undeniable": _UNDENIABLE * certain}
        order = TAPS * len(samples.kinds) + count
        return LearntRelations(samples.layout.signals, names, values | scaled, order)

    def held_out() -> Floats:
        plain = np.multiply.outer([1.0, 1, 0], np.ones((count, 2)))
        pairs = zip(fits, samples.blocks, strict=False)
        found = [_warmed_up(generator(fit, plain, NEVER), samples, rows) for fit, rows in pairs]
        return np.where(rehearsed[:, None], np.vstack(found), np.nan)

    # The first pass brings z near its final size, against which doubts and spikes are measured.
    z = held_out()[:, :count].T
    factor = np.array([max(tail_scale(np.abs(one), share), 1e-3) for one in z])
    usual = np.maximum(np.array([*map(rms, z)]) / factor, _at_floor(relations)).clip(0.05, 1)
    residuals = held_out()
    gains, residuals[:, : 2 * count] = _gains(
        residuals[:, : 2 * count], choice, share, usual, drift
    )
    for test, part in enumerate(np.split(residuals[:, : -len(TESTS)], [count, 2 * count], axis=1)):
        residuals[:, test - len(TESTS)] = np.fmax.reduce(np.abs(part), axis=1, initial=np.nan)
    level = upper_quantile(np.nan_to_num(residuals[rehearsed, -2]), rate / 2)
    final = fits[-1] | ratio_values(choice.ratios)
    return generator(final, gains, _CERTAIN * max(level, 2.0)), residuals


def _gains(
    held_out: Floats, choice: Choice, share: float, usual: Floats, drift: bool
) -> tuple[Floats, Floats]:
    """The gains, and the held-out sudden and lasting errors in their scales before widening."""
    relations, (z, mean) = choice.relations, np.hsplit(held_out, 2)
    samples, at_floor = relations[0].samples, _at_floor(relations)
    freedom, wander = np.array([*map(freedom_of, relations)]), wander_to_come(z, samples)
    wander *= 1 - _looseness(relations)
    of_z, wide = scales_of(z, share, at_floor.clip(0.7), freedom, wander)
    gains = [1 / (wide if drift else of_z)]

    slower = MEMORY * SLOWER ** np.arange(1, 8)
    slower = slower[slower * _SPANS * FOLDS <= len(z)]
    logs = np.full(len(relations), max(samples.log.count, FOLDS))
    # Only a line that has held through a long log can be taken as exact.
    inexact = choice.unexplained | [r.fits[-1].bends or not len(slower) for r in relations]
    # Modes alone cannot tell a new operating point from a small lasting error.
    tested, means = np.array([relation.role != BY_MODE for relation in relations]), []
    for memory in (MEMORY, *slower):
        series, trials = (mean, freedom) if memory == MEMORY else (running_mean(mean, memory), logs)
        least = np.maximum(0.5 * at_floor, (2 * memory - 1) ** -0.5)  # as of white noise
        seen, wide = scales_of(series, share, least, trials, wander / usual**2)
        wide = wide.clip(_LEAST_SHIFT * inexact[:, None])
        gains.append(tested[:, None] / (wide if drift else seen))
        means.append(np.abs(_scaled(series, seen)))

    off = np.abs(_scaled(z - usual * mean, of_z)).clip(0, WILDEST)
    scatter = running_mean(off / USUAL_SIZE - 1, MEMORY).clip(0)
    scale = np.array([max(tail_scale(one, share, 0.5), _LEAST_SHIFT) for one in scatter.T])
    gains.append(np.outer(tested / scale, [1, 1]))
    others = np.max([*means[1:], scatter / scale], axis=0)
    lasting = tested * np.maximum(means[0], others * (others > 1))
    return np.array(gains), np.hstack([_scaled(z, of_z), lasting])


def _looseness(relations: list[Relation]) -> Floats:
    return np.array([(r.role != CHANGE) * min(r.unexplained, 1) for r in relations])


def _at_floor(relations: list[Relation]) -> Floats:
    """The share of each relation's error that the signal's resolution would explain."""
    return np.array([r.floor / max(rms(r.errors), r.floor) for r in relations])


def _scaled(series: Floats, sides: Floats) -> Floats:
    return series / np.where(series > 0, sides[:, 1], sides[:, 0])


def residuals_of(generator: LearntRelations, log: TrainingLog, rows: slice = slice(None)) -> Floats:
    values, real = with_breaks(log.values[rows], np.flatnonzero(log.breaks[rows]))
    return generator.advance(generator.start(), values)[0][real]


def _warmed_up(generator: LearntRelations, samples: Samples, rows: slice) -> Floats:
    """A cold start would widen the relations, and so make their errors look small."""
    before = min(rows.start, _WARM_UP)
    return residuals_of(generator, samples.log, slice(rows.start - before, rows.stop))[before:]


def _in_shared_modes(samples: Samples) -> Flags:
    """A mode that only one fold has is new to the fit without it, but not to the final one."""
    switches = samples.x[:, np.isin(samples.kinds, [SWITCH, MODE])]
    shared = np.ones(len(switches), dtype=bool)
    for block in samples.blocks:
        for own, others in zip(switches[block].T, np.delete(switches, block, 0).T, strict=True):
            shared[block] &= np.isin(own, others)
    return shared if shared.mean() > 0.5 else np.ones_like(shared)
