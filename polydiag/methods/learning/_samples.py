"""The fault-free log made ready to learn from: its columns judged, its bad stretches taken out."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError, listed
from polydiag.diagnosis.generators.learnt import features_of
from polydiag.methods.learning import _columns
from polydiag.methods.learning._bad_stretches import bad_rows, stretches_of
from polydiag.methods.learning._training_log import TrainingLog, gathered
from polydiag.methods.pca import Layout, open_parts

MOST_SIGNALS, _FEWEST_ROWS = 200, 40


class NotForRelations(PolydiagError):
    """A log that only PCA can take."""


@dataclass(frozen=True, eq=False)
class Samples:
    """`removed` has the first and last row, counted from 1, of each bad stretch."""

    layout: Layout
    log: TrainingLog
    removed: list[tuple[int, int]]

    @cached_property
    def kinds(self) -> np.ndarray:
        pairs = zip(self.layout.signals, self.log.values.T, strict=True)
        words, breaks = self.layout.levels.get, self.log.breaks
        repeats = min(np.median(_columns.runs_of(x, breaks)[1]) for x in self.log.values.T)
        return np.array([_columns.kind_of(x, breaks, words(name), repeats) for name, x in pairs])

    @cached_property
    def resolution(self) -> Floats:
        return np.array([_columns.resolution_of(column) for column in self.log.values.T])

    @cached_property
    def patience(self) -> Floats:
        return np.array([_columns.patience_of(column) for column in self.log.values.T])

    @cached_property
    def center(self) -> Floats:
        return np.nanmedian(self.log.values, axis=0)

    @cached_property
    def scale(self) -> Floats:
        spread = np.nanstd(self.log.values, axis=0)
        return np.where(self.kinds == _columns.CONSTANT, np.maximum(np.abs(self.center), 1), spread)

    @cached_property
    def _held(self) -> pd.DataFrame:
        """Standardized, with slow signals held as they are at run time."""
        frame = pd.DataFrame((self.log.values - self.center) / self.scale)
        for column in np.flatnonzero(self.patience):
            frame[column] = frame[column].ffill(limit=int(self.patience[column]))
        return frame

    @cached_property
    def x(self) -> Floats:
        """Standardized, with nothing missing."""
        return self._held.interpolate(limit_direction="both").to_numpy()

    @cached_property
    def usable(self) -> Flags:
        """The rows to fit to: the better half at least, by how many recent values are missing."""
        missing = self._held.isna().sum(axis=1).rolling(3, min_periods=1).sum().to_numpy()
        return missing <= np.median(missing)

    @cached_property
    def features(self) -> Floats:
        """A row for each usable sample, and a column for each kind of feature of each signal."""
        found = features_of(self.x, self.log.starts).reshape(len(self.log), -1)
        return found if self.usable.all() else found[self.usable]

    @cached_property
    def sizes(self) -> Floats:
        """The root mean square of each feature."""
        return np.sqrt(np.einsum("ij,ij->j", self.features, self.features) / len(self.features))

    @cached_property
    def blocks(self) -> list[slice]:
        """The folds, as rows of the log. Each has usable rows."""
        usable = self.log.only(self.usable)
        edges = np.flatnonzero(self.usable)[[fold.start for fold in usable.folds()[1:]]].tolist()
        return list(map(slice, [0, *edges], [*edges, len(self.log)]))

    @cached_property
    def folds(self) -> list[slice]:
        """The same folds, as rows of `features`."""
        before = np.r_[0, self.usable.cumsum()]
        return [slice(before[block.start], before[block.stop]) for block in self.blocks]

    @cached_property
    def least_spread(self) -> Floats:
        """Standardized. One step of a measurement is no fault, but one of a switch is."""
        share = np.where(self.kinds == _columns.MEASURED, 0.4, 0.1)
        return np.maximum(share * self.resolution / self.scale, 1e-5)


def read_samples(normal: Any, signals: Sequence[str] | None, faults: Collection[str]) -> Samples:
    layout, parts = open_parts(normal, signals, faults, {})
    if len(layout.signals) > MOST_SIGNALS:
        raise NotForRelations(
            f"{len(layout.signals):,} signals are past the limit of {MOST_SIGNALS}. Choose some "
            "with signals=, or use method='pca', and check that the log has a row per sample."
        )
    log = gathered(parts, len(layout.signals))
    _require_enough(len(log))
    layout, log = _without_other_columns(layout, log, chosen=signals is not None)
    _require_enough(len(log))
    whole = Samples(layout, log, [])
    if _columns.MEASURED not in whole.kinds:
        raise NotForRelations(
            f"None of {listed(layout.signals)} varies like a measurement in the fault-free log, so "
            "there is nothing to learn. With method='pca', any change in a constant alarms."
        )
    bad = bad_rows(whole.x, whole.kinds == _columns.MEASURED, whole.resolution / whole.scale)
    stretches = stretches_of(np.flatnonzero(bad))
    removed = [(int(log.numbers[s.start]) + 1, int(log.numbers[s.stop - 1]) + 1) for s in stretches]
    return Samples(layout, log.only(~bad), removed) if removed else whole


def _without_other_columns(
    layout: Layout, log: TrainingLog, chosen: bool
) -> tuple[Layout, TrainingLog]:
    reasons = {}
    for name, column in zip(layout.signals, log.values.T, strict=True):
        reason = _columns.reason_to_drop(column, log, layout.levels.get(name))
        if chosen and reason in ("mostly empty", "text"):
            raise PolydiagError(
                f"The column {name!r} is {reason} in the fault-free log, so nothing can be learnt "
                "from it. Leave it out of signals=."
            )
        if reason and not chosen:
            reasons[name] = reason
    signals = tuple(name for name in layout.signals if name not in reasons)
    left_out = layout.left_out | reasons
    if not signals:
        raise PolydiagError(
            f"The fault-free log has no signal among its columns {listed(left_out)}. "
            "Give columns of measurements, or name them with signals=."
        )
    levels = {name: words for name, words in layout.levels.items() if name in signals}
    kept = np.isin(layout.signals, signals)
    return replace(layout, signals=signals, left_out=left_out, levels=levels), log.with_columns(
        kept
    )


def _require_enough(rows: int) -> None:
    if rows < _FEWEST_ROWS:
        raise PolydiagError(
            f"The fault-free log is too short: it has {rows} samples, and learning needs at least "
            f"{_FEWEST_ROWS}. Give a longer log."
        )
