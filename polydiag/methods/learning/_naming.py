"""What each fault does to the learnt residuals, for `rank_faults`.

An offset on signal k moves the residuals z along l_k = mean(z(x + d e_k) - z(x - d e_k)), which is
measured on a few stretches of the log, since trees have no slope to read off. A fault that was
recorded has the mean and covariance of z in its own log.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag.commissioning.ranking import (
    Background,
    Effect,
    FaultShape,
    FaultTrace,
    rank_faults,
    spread_of,
)
from polydiag.diagnosis.decision import Hypothesis, Ranking
from polydiag.diagnosis.generators.learnt import MEMORY, TAPS, TESTS, LearntRelations
from polydiag.methods.learning._columns import NEVER
from polydiag.methods.learning._generator import residuals_of
from polydiag.methods.learning._ratios import ratio_values
from polydiag.methods.learning._relation import LEVEL, Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._training_log import TrainingLog, gathered
from polydiag.methods.pca import open_parts

# A fault in the plant breaks several signals' relations, and the worst is still worth naming.
_SIGNAL_ANGLE, _RECORDED_ANGLE = np.radians([70, 25]).tolist()
_TRIALS, _TRIAL_ROWS, _TRIAL_OFFSET, _SOURCES_LOST = 4, 40, 0.3, 3
_MOST_LOST = 180  # trials without a source, over all the signals
_OWN_TILT = 0.1  # a real fault widens the other relations, and that settles a tie
_RIDGE = 0.05


def signal_ranking(
    samples: Samples, relations: list[Relation], generator: LearntRelations, held_out: Floats
) -> Ranking:
    """A signal's fault looks like an offset tried on the log, or breaks its own relations.

    The offset is also tried without each of the signal's main sources, which may be dead or lossy.
    """
    log, dimension = samples.log, len(generator.residuals)
    place = np.arange(len(log)) % -(-len(log) // _TRIALS)
    trial = log.only(place < _TRIAL_ROWS)
    settled = place[place < _TRIAL_ROWS] >= _TRIAL_ROWS // 4
    lost_in_turn = min(_SOURCES_LOST, _MOST_LOST // len(samples.kinds))
    sources = {r.signal: r.main_sources(lost_in_turn) for r in relations if r.role == LEVEL}
    # The trials are short, and must not be widened as a real start is.
    sure = ratio_values([]) | {
        "certain": NEVER,
        "slow_gains": 0 * generator.values["slow_gains"],
        "scatter_gain": 0 * generator.values["scatter_gain"],
        "lags": generator.values["lags"] * (np.arange(TAPS) < 3),
        "distrust": 0 * generator.values["distrust"],
    }
    tried = replace(generator, values={**generator.values, **sure})
    paired = generator.values["pair_relation"].ravel()
    effects: list[tuple[int, Effect]] = []
    for signal, offset in enumerate(np.diag(_TRIAL_OFFSET * samples.scale)):
        own = np.eye(dimension)[:, np.flatnonzero(generator.owners == signal)]
        tilt = 1 + _OWN_TILT * own.sum(axis=1, keepdims=True)
        lines = tilt * _offset_lines(tried, trial, settled, offset)
        # Of two signals related only to each other, both would explain everything this way.
        possible = np.hstack([own, lines]) if len(sources.get(signal, ())) > 1 else None
        effects += [(signal, FaultShape(lines)), (signal, FaultShape(own, possible))]
        for number in set(paired[generator.owners[paired] == signal].tolist()):
            # A wrong ratio shows in one lasting residual, out of proportion to the others.
            shown = np.eye(dimension)[:, [len(relations) + number]]
            effects += [(signal, FaultShape(shown)), (signal, FaultShape(np.c_[lines, shown]))]
        for lost in sources.get(signal, ()):
            without = np.where(np.arange(len(offset)) == lost, np.nan, offset)
            others = tilt * _offset_lines(tried, trial, settled, without)
            effects.append((signal, FaultShape(others)))
    spread = spread_of(np.nansum(held_out**2, axis=1), dimension)
    ranking = rank_faults(
        effects, len(samples.kinds), Background(dimension, None, spread, _SIGNAL_ANGLE)
    )
    return replace(ranking, size_gains=_size_gains(samples, relations, generator))


def _offset_lines(
    generator: LearntRelations, trial: TrainingLog, rows: Flags, offset: Floats
) -> Floats:
    """The residuals' mean response in two columns: at once, and in the running means."""
    up, down = (
        residuals_of(generator, replace(trial, values=trial.values + sign * offset))[rows]
        for sign in (1, -1)
    )
    part = np.arange(len(generator.residuals)) // generator.values["relation_count"]
    return np.nan_to_num(up - down).mean(axis=0)[:, None] * (part[:, None] == [0, 1])


def _size_gains(samples: Samples, relations: list[Relation], generator: LearntRelations) -> Floats:
    """A signal's distance from its prediction, where its residual is a fixed multiple of that."""
    gains, values = np.zeros((len(samples.kinds), len(generator.residuals))), generator.values
    units = np.maximum(values["spread"], values["least_spread"]) / values["gains"][
        : len(relations)
    ].mean(axis=1)
    for number, relation in enumerate(relations):
        if relation.role == LEVEL and not relation.fits[-1].spread:
            gains[relation.signal, number] = units[number] * samples.scale[relation.signal]
    return gains


def recorded_ranking(
    samples: Samples, generator: LearntRelations, faulty: Mapping[str, Any]
) -> Ranking:
    """Each fault looks as it did in its log, or as it would while the running means catch up."""
    count = generator.values["relation_count"]
    healthy = np.nan_to_num(residuals_of(generator, samples.log))[:, : -len(TESTS)]
    covariance = healthy.T @ healthy / len(healthy) + _RIDGE * np.eye(healthy.shape[1])
    W = Background(len(covariance), covariance).whitening
    spread = spread_of(((healthy @ W.T) ** 2).sum(axis=1), len(W))
    white = Background(len(W), None, spread, _RECORDED_ANGLE)
    effects: list[tuple[int, Effect]] = []
    for fault, (name, log) in enumerate(faulty.items()):
        z = _recorded(samples, generator, name, log)[:, : -len(TESTS)]
        mean = z.mean(axis=0)
        trace = FaultTrace(W @ mean, np.atleast_2d(np.cov(W @ z.T)), -(-len(z) // MEMORY), window=2)
        if any(look.gauge is not None for look in trace.looks(white)):
            sudden = mean * (np.arange(len(mean)) < count)
            effects.append((fault, FaultShape(W @ np.column_stack([mean, sudden]))))
        effects.append((fault, trace))
    return _unwhitened(
        rank_faults(effects, len(faulty), white), np.pad(W, ((0, 0), (0, len(TESTS))))
    )


def _recorded(samples: Samples, generator: LearntRelations, fault: str, log: Any) -> Floats:
    signals = samples.layout.signals
    try:
        rows = gathered(open_parts(log, signals, (), samples.layout.levels)[1], len(signals))
        if len(rows) < MEMORY:
            raise PolydiagError(f"It has under {MEMORY} samples. Give a longer log.")
    except PolydiagError as error:
        raise PolydiagError(f"In the log of the fault {fault!r}: {error}") from None
    return np.nan_to_num(residuals_of(generator, rows))


def _unwhitened(ranking: Ranking, W: Floats) -> Ranking:
    """The same order and limits on z as `ranking` has on W z."""
    energy = np.full(len(W), ranking.energy_weight - ranking.limit_growth)
    hypotheses = (
        Hypothesis(
            h.fault, np.vstack([h.matrix @ W, W]), h.offset, None, np.r_[h.weights, energy], h.limit
        )
        for h in ranking.hypotheses
    )
    gains = None if ranking.size_gains is None else ranking.size_gains @ W
    return Ranking(tuple(hypotheses), size_gains=gains)
