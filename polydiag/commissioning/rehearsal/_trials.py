"""Running a diagnoser on stretches of a fault-free log, with each fault added in turn."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.progress import progress
from polydiag.commissioning.fitting import Knowledge
from polydiag.commissioning.plants import Probe, read_late
from polydiag.diagnosis import UNKNOWN, Diagnoser, Monitor, Result
from polydiag.diagnosis.decision import Cusum

_LEAD, _LENGTH, _SETTLING = 300, 600, 100  # samples: before the onset, after it, not yet judged
_ONSETS = 3
_WORK = 4e9  # multiplications, beyond which fewer onsets are tried, and then shorter ones
_TRIES, _CLOSE, _CLOSE_IF_DEAR = 5, 1.5, 2.0  # in the search for the smallest size

# From the rows of a log, and the number of the one at which a change begins, to what it adds.
Change = Callable[[Floats, int], Floats]


class Outcome(NamedTuple):
    """Shares of the judged samples; the delay in seconds; the size in the fault's own unit."""

    detected: float
    named: float
    listed: float
    delay: float
    smallest: float
    taken_for: str
    strengths: Floats  # of each test: the statistic over what it must exceed to fire in time

    @property
    def row(self) -> list[float | None]:
        """Of `Diagnoser.rehearsal`, as JSON data: None is infinity."""
        shown = self.detected, self.named, self.delay, self.smallest
        return [None if math.isinf(value) else float(value) for value in shown]


class _Trial(NamedTuple):
    """The results of one run. It is judged after the rows that fill buffers and that settle."""

    parts: list[Result]
    filling: int
    settling: int

    def _joined(self, table: str) -> np.ndarray:
        return np.concatenate([getattr(part, table) for part in self.parts])

    def judged(self, table: str) -> np.ndarray:
        return self._joined(table)[self.filling + self.settling :]

    @property
    def strengths(self) -> Floats:
        decision = self.parts[0].diagnoser.decision
        residuals, ready = map(self.judged, ("residuals", "residual_ready"))
        level = (
            decision.drift if isinstance(decision.rule, Cusum) else decision.required_thresholds()
        )
        statistics = decision.statistics(residuals, ready) if len(ready) else [0 * level]
        return np.median(statistics, axis=0) / level.clip(1e-300)

    def delay(self, onset: int) -> float:
        """Until three alarms in a row, which a stray one is not."""
        alarm = self._joined("alarm")[max(onset, 0) :]
        lasting = np.flatnonzero(alarm[:-2] & alarm[1:-1] & alarm[2:])
        return lasting[0] - min(onset, 0) if len(lasting) else math.inf


class Stage:
    """The stretches and the faults' effects on them, which any diagnoser can be tried on.

    `changes` take the place of the plant's faults, each with a size of 1.
    """

    def __init__(self, knowledge: Knowledge, changes: Mapping[str, Change] | None = None) -> None:
        self.plant, self._rows, self._hidden = (
            knowledge.plant,
            knowledge.rows.values,
            knowledge.hidden,
        )
        plant, m = self.plant, len(self.plant.outputs)
        self._filled = _held(self._rows, knowledge.settings.signal_centre)
        # A plant's effects are in the time of its filter, which reads the signals late.
        self._lags = plant.lags(knowledge.settings.values) * (not changes)
        self._fault_lags = plant.lags(knowledge.settings.values, of_faults=True)
        late = _held(read_late(self._filled, self._lags), knowledge.settings.signal_centre)
        self._inputs, self._changes, self._filling = late[:, m:], changes, int(self._lags.max())
        self._faults = tuple(changes or plant.faults)
        self._probe = Probe(plant, knowledge.settings)
        order = len(plant.states) + len(knowledge.settings.uncertain) + m
        work = len(plant.faults) * _LENGTH * 10 * order**2 * (order + len(plant.faults))
        self._stretches = _stretches(
            knowledge.rows.pieces, int(np.clip(_WORK / (work + 1), 1, _ONSETS)), self._filling
        )
        self._dear = work > _WORK
        _, onset, stop = self._stretches[0]
        self._probe.stabilize(self._inputs[onset:stop], self._hidden[onset:stop])
        slopes = self._probe.slopes(self._inputs[onset], self._hidden[onset])[1]
        felt = slopes[:, slopes.shape[1] - len(plant.faults) :] != 0
        # A sensor errs either way, while a leak cannot be negative.
        self._on_sensors = felt[:m].any(axis=0) & ~felt[m:].any(axis=0)
        self._effect = cache(self._effect_of)

    def _effect_of(self, stretch: int, fault: int, size: float, length: int = _LENGTH) -> Floats:
        """It ends early where the fault drives the model out of its equations' domain."""
        start, onset, stop = self._stretches[stretch]
        stop = min(stop, onset + length)
        if self._changes:
            return size * self._changes[self._faults[fault]](
                self._filled[start:stop], onset - start
            )
        faults = size * np.eye(len(self.plant.faults))[fault]
        effect = self._probe.effect(self._inputs[onset:stop], self._hidden[onset:stop], faults)
        return effect[np.logical_and.accumulate(np.isfinite(effect).all(axis=1))]

    def rehearse(self, diagnoser: Diagnoser) -> dict[str, Outcome]:
        columns = [self.plant.signals.index(name) for name in diagnoser.signals]
        monitors = [diagnoser.stream() for _ in self._stretches]
        for monitor, (start, onset, _) in zip(monitors, self._stretches, strict=True):
            stop = onset - self._filling
            monitor.run(self._rows[max(start, stop - _LEAD - diagnoser.settling) : stop, columns])
        outcomes = {}
        with progress("Rehearsing the faults", len(self._faults)) as advance:
            for fault, name in enumerate(self._faults):
                outcomes[name] = self._outcome(monitors, columns, fault)
                advance()
        return outcomes

    def _faulty_rows(self, stretch: int, fault: int, size: float, length: int) -> Floats:
        effect, onset = self._effect(stretch, fault, size, length), self._stretches[stretch][1]
        added = np.vstack([np.zeros((self._filling, effect.shape[1])), effect])
        added = _held(read_late(added, -self._lags), np.zeros(1))
        return self._rows[onset - self._filling : onset + len(effect)] + added

    def _trial(
        self, monitors: Sequence[Monitor], columns: list[int], stretch: int, fault: int, size: float
    ) -> _Trial:
        """Where trials are dear, one ends early if its alarm and its diagnosis have not wavered."""
        monitor, parts, done = copy.deepcopy(monitors[stretch]), [], 0
        for length in (2 * _SETTLING, _LENGTH)[not self._dear :]:
            rows = self._faulty_rows(stretch, fault, size, length)
            parts.append(monitor.run(rows[done:, columns]))
            done, ahead = len(rows), len(rows) - self._filling
            trial = _Trial(
                parts, self._filling, min(_SETTLING, ahead // (2 if ahead == length else 3))
            )
            if trial.judged("alarm").all() and len(set(trial.judged("diagnosis"))) == 1:
                break
        return trial

    def _outcome(self, monitors: Sequence[Monitor], columns: list[int], fault: int) -> Outcome:
        name = self._faults[fault]
        size = 1.0 if self._changes else self.plant.model.fault_sizes[name] or 1.0
        sign = -1 if not self._changes and self._on_sensors[fault] else 1
        trials = [
            self._trial(monitors, columns, k, fault, size * sign**k) for k in range(len(monitors))
        ]
        alarms = np.concatenate([trial.judged("alarm") for trial in trials])
        diagnoses = np.concatenate([trial.judged("diagnosis") for trial in trials])[alarms]
        votes, count = Counter((*named, UNKNOWN)[0] for named in diagnoses), max(len(alarms), 1)
        onset = self._filling - (0 if self._changes else self._fault_lags[fault])
        named = votes.pop(name, 0)
        return Outcome(
            detected=alarms.sum() / count,
            named=named / count,
            listed=sum(name in diagnosis for diagnosis in diagnoses) / count,
            delay=float(np.median([trial.delay(onset) for trial in trials])) * self.plant.dt,
            smallest=self._smallest(monitors, columns, fault, size, trials[0]),
            taken_for=votes.most_common(1)[0][0] if votes else "",
            strengths=np.min([trial.strengths for trial in trials], axis=0),
        )

    def _smallest(
        self,
        monitors: Sequence[Monitor],
        columns: list[int],
        fault: int,
        size: float,
        trial: _Trial,
    ) -> float:
        """The size that alarms on most judged samples. The statistics grow about in proportion."""
        missed, found, share = 0.0, math.inf, 1.0
        close = _CLOSE_IF_DEAR if self._dear else _CLOSE
        for attempt in range(_TRIES):
            if attempt:
                trial = self._trial(monitors, columns, 0, fault, share * size)
            if len(trial.parts[0]) < self._filling + _SETTLING // 10:  # too large for the equations
                share /= 30
                continue
            thresholds = np.asarray(trial.parts[0].diagnoser.thresholds)
            strength = np.median(np.fmax.reduce(trial.judged("statistics") / thresholds, axis=1))
            seen = trial.judged("alarm").mean() > 0.5
            missed, found = (missed, share) if seen else (share, found)
            if found < close * missed or (seen and strength < close):
                break
            guess = share * 1.1 / strength if seen else 10 * share
            share = (
                guess
                if missed * 1.1 < guess < found / 1.1
                else math.sqrt(missed * found) or share / 2
            )
        return found * abs(size)


def _held(values: Floats, otherwise: Floats) -> Floats:
    """Each missing value replaced by the one before it."""
    last = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None], axis=0)
    held = np.take_along_axis(values, last, axis=0)
    return np.where(np.isfinite(held), held, otherwise)


def _stretches(pieces: Sequence[slice], count: int, filling: int) -> list[tuple[int, int, int]]:
    """The start of its log, the onset and the end of each, spread over the longer logs."""
    longest = max(piece.stop - piece.start for piece in pieces)
    usable = [piece for piece in pieces if piece.stop - piece.start > longest / 2]
    found = []
    for place in (np.arange(count) + 0.5) / count * len(usable):
        piece = usable[int(place)]
        lead = min(_LEAD + 2 * filling, filling + (piece.stop - piece.start - filling) // 3)
        length = min(_LENGTH, piece.stop - piece.start - lead)
        onset = piece.start + lead + int(place % 1 * (piece.stop - piece.start - lead - length))
        found.append((piece.start, onset, onset + length))
    return list(dict.fromkeys(found))
