"""Which relations to keep for each signal, so that a new operating point breaks none of them.

A signal may have four: its level from the other signals; the same without its main source, so
that two sensors of one quantity cannot vouch for each other; its level from the modes and set
points alone, since feedback keeps the other relations true in a fault; and its step, from its own
past too. A level that the others do not explain is tested only if it is steady and drives nothing.
"""

from dataclasses import dataclass, replace

import numpy as np

from polydiag._support.arrays import Flags, Indices
from polydiag._support.progress import progress
from polydiag.diagnosis.generators.learnt import FEATURES, TAPS
from polydiag.methods.learning._columns import CONSTANT, MEASURED, MODE, runs_of
from polydiag.methods.learning._independence import independent_samples
from polydiag.methods.learning._ratios import Ratio, hidden_ratios
from polydiag.methods.learning._relation import BY_MODE, CHANGE, LEVEL, SECOND, Fit, Relation
from polydiag.methods.learning._samples import Samples
from polydiag.methods.learning._selection import Selector

# All are shares of a variance.
_EXPLAINED, _FIRM = 0.5, 0.1  # at most this remains; of a signal that wanders, at most that
_SMOOTH = 0.1  # is new at each reading
_CLEARLY = 0.25  # of one relation's, for another to be of a different order
_WANDERING = 20  # independent samples, below which a log does not show the range of a level
_MOST_FEATURES, _MOST_INPUTS, _MOST_STEPS = 1500, 24, 3
# A long memory must earn its place, for it also remembers a fault that has ended.
_PRICES = np.array([1, 1, 1, 2, 5, 15, 1, 1, 2, 5, 15])
_RECENT = (0, 1, 2, 3, TAPS, TAPS + 1, TAPS + 2)
_BY_WORTH = (0, TAPS, 1, 4, TAPS + 1, 3, 5, 2, TAPS + 3, TAPS + 2, TAPS + 4)


@dataclass(frozen=True)
class Choice:
    """`unexplained` marks the relations that say little more than that a level is steady.

    `free` marks the measured signals whose level is not tested.
    """

    relations: list[Relation]
    unexplained: Flags
    free: Flags
    ratios: list[Ratio]


def chosen_relations(samples: Samples, drift: bool) -> Choice:
    learner = _Learner(samples, drift)
    signals = np.flatnonzero(~np.isin(samples.kinds, [CONSTANT, MODE])).tolist()
    found: list[Relation] = []
    with progress("Learning the signals' relations", len(signals)) as advance:
        for signal in signals:
            found += learner.relations_of(signal)
            advance()
    if drift:
        found = _without_inputs(found, learner)
    tested = [relation.signal for relation in found if relation.role == LEVEL]
    free = (samples.kinds == MEASURED) & ~np.isin(range(len(samples.kinds)), tested)
    unexplained = np.array([r.role == LEVEL and not learner.is_explained(r) for r in found], bool)
    found = [relation.with_spread() for relation in found]
    return Choice(found, unexplained, free, hidden_ratios(samples, found))


def _without_inputs(relations: list[Relation], learner: "_Learner") -> list[Relation]:
    """An input may do as it likes. Its sensor is checked by what it drives."""
    explained = [relation for relation in relations if learner.is_explained(relation)]
    drives = np.zeros(len(learner.wanders), dtype=bool)
    for relation in explained:
        drives |= relation.sources > relation.variance / _CLEARLY
    return [
        relation for relation in relations if relation in explained or not drives[relation.signal]
    ]


class _Learner:
    def __init__(self, samples: Samples, drift: bool) -> None:
        self.samples, self.drift = samples, drift
        measured, varies = samples.kinds == MEASURED, samples.kinds != CONSTANT
        worth = np.array([*map(independent_samples, samples.x.T)])
        self.wanders = measured & (worth < min(_WANDERING, len(samples.x) / 8)) & drift
        self.owner, self.kind = np.divmod(np.arange(samples.features.shape[1]), FEATURES)
        # No more features than the log can tell apart, and than are quick to search.
        kinds = _BY_WORTH[
            : max(3, min(_MOST_FEATURES, len(samples.features) // 2) // max(varies.sum(), 1))
        ]
        self.offered = varies[self.owner] & np.isin(self.kind, kinds)
        self.adrift = self.wanders[self.owner] & (self.kind < TAPS)
        self.selector = Selector(
            samples.features,
            np.flatnonzero(self.offered),
            samples.folds,
            _PRICES[self.kind[self.offered]],
        )

    def relations_of(self, signal: int) -> list[Relation]:
        others, found = self.owner != signal, []
        line = self._fitted(signal, LEVEL, others)
        if not self.is_explained(level := line.bent()):
            level = line
            found += [level] if self._is_steady(level) else []
        else:
            found.append(level)
            second = self._fitted(signal, SECOND, others & (self.owner != level.sources.argmax()))
            if level.variance < _CLEARLY * second.variance:
                second = second.bent()
                apart = level.variance < _CLEARLY * second.variance
                steady = independent_samples(second.errors) >= _WANDERING
                found += [second] if apart and steady and self.is_explained(second) else []
        settings = self.samples.kinds != MEASURED
        if settings.any() and not settings[signal] and not self.wanders[signal]:
            # How long a pump has run says more of the demand than of the plant.
            recent = settings[self.owner] & np.isin(self.kind, _RECENT)
            by_mode = self._linear(signal, BY_MODE, recent)
            if self.is_explained(by_mode) and level.sources[~settings].any():
                found.append(by_mode.bent())
        if not settings[signal]:
            change = self._fitted(signal, CHANGE, others | self._own_past(signal))
            if change.variance < _CLEARLY * level.variance or not found:
                found.append(change)
        return found

    def is_explained(self, relation: Relation) -> bool:
        """Whether the other signals tell much more than the signal's own mean or past does."""
        signal, change = relation.signal, relation.role == CHANGE
        own = self._own_past(signal) & change
        alone = self._linear(signal, relation.role, own & ~self.adrift).variance
        limit = _FIRM if self.wanders[signal] and not change else _EXPLAINED
        return relation.variance < limit * min(alone, np.inf if change else relation.target.var())

    def _is_steady(self, level: Relation) -> bool:
        errors, x = level.errors, self.samples.x[:, level.signal]
        held = min(int(np.median(runs_of(x, self.samples.log.breaks)[1])), len(errors) // 2)
        smooth = (errors[held:] - errors[:-held]).var() < 2 * _SMOOTH * errors.var()
        measured = self.samples.kinds[level.signal] == MEASURED
        return not self.drift or (measured and not smooth and not self.wanders[level.signal])

    def _own_past(self, signal: int) -> Flags:
        return (self.owner == signal) & ((self.kind > TAPS) | (self.kind == 1))

    def _fitted(self, signal: int, role: str, allowed: Flags) -> Relation:
        """Levels that wander are used only where they clearly help: any two trends look alike."""
        wary = self._linear(signal, role, allowed & ~self.adrift)
        if not self.adrift[allowed].any():
            return wary
        bold = self._linear(signal, role, allowed & ~(self.adrift & (self.owner == signal)))
        return bold if bold.variance < _EXPLAINED * wary.variance else wary

    def _linear(self, signal: int, role: str, allowed: Flags) -> Relation:
        target = signal * FEATURES + (TAPS if role == CHANGE else 0)
        floor = float(self.samples.least_spread[signal])
        linears = self.selector.fits(target, np.flatnonzero(allowed), floor)
        relation = Relation(self.samples, signal, role, list(map(Fit, linears)), np.zeros(0, int))
        return replace(relation, inputs=self._tree_inputs(relation, allowed & self.offered))

    def _tree_inputs(self, relation: Relation, allowed: Flags) -> Indices:
        """The line's features, its main sources' steps, and the values that go with its errors."""
        present = np.flatnonzero(allowed & (self.kind == 0))
        used = relation.fits[-1].linear.features
        if len(present) > _MOST_INPUTS:
            sizes = np.abs(relation.errors) - np.abs(relation.errors).mean()
            scores = np.abs(sizes @ self.samples.x[self.samples.usable])[self.owner[present]]
            present = present[np.argsort(-scores)[:_MOST_INPUTS]]
        steps = relation.main_sources(_MOST_STEPS) * FEATURES + TAPS
        return np.unique(np.r_[used, present, steps[allowed[steps]]])
