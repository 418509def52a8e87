"""The logs to identify from, as scaled, unbroken pieces, of which the last quarter is held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from polydiag._support import fields
from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError, listed
from polydiag._support.names import require_distinct, signal_names
from polydiag.commissioning.plants import read_late
from polydiag.diagnosis.generators import checked_values, each_log
from polydiag.diagnosis.signals import LARGEST_SIGNAL
from polydiag.methods.pca import open_parts

MOST_SIGNALS, _FEWEST_ROWS, _MOST_ROWS, _MOST_HELD_OUT = 40, 200, 20_000, 2000
_SHORTEST_PIECE, _LONGEST_FILLED = 20, 10


@dataclass(frozen=True, eq=False)
class Record:
    """Each piece has the inputs first, and its signals moved to meet despite their `delays`."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    dt: float
    logs: list[pd.DataFrame]  # copies, with a row of NaN for each sample that is lost
    mean: Floats
    scale: Floats
    pieces: list[Floats]
    delays: Indices

    @property
    def rows(self) -> int:
        return sum(map(len, self.pieces))

    @cached_property
    def held_out(self) -> list[Floats]:
        backwards = [piece[::-1] for piece in self.pieces[::-1]]
        return [piece[::-1] for piece in _first(backwards, min(self.rows // 4, _MOST_HELD_OUT))]

    @cached_property
    def training(self) -> list[Floats]:
        return _first(self.pieces, self.rows - min(self.rows // 4, _MOST_HELD_OUT))

    def without_dead_time(self, delays: Indices) -> "Record":
        """`delays` are the samples by which each input acts late, and each output shows late."""
        lags = np.where(np.arange(len(delays)) < len(self.inputs), delays, -delays)
        moved = [read_late(piece, lags) for piece in self.pieces]
        whole = [piece[np.isfinite(piece).all(axis=1)] for piece in moved]
        return replace(self, pieces=_first(whole, _MOST_ROWS), delays=delays)


def read_record(log: Any, inputs: Any, outputs: Any, dt: float | None) -> Record:
    inputs, outputs = signal_names(inputs, "inputs"), signal_names(outputs, "outputs")
    require_distinct({"inputs": inputs, "outputs": outputs})
    signals, logs = (*inputs, *outputs), each_log(log)
    if not outputs or len(signals) > MOST_SIGNALS:
        raise PolydiagError(
            f"identify needs outputs, and takes at most {MOST_SIGNALS} signals. Name the log's "
            "columns, as in inputs=['valve'], outputs=['level']."
        )
    step = fields.positive_or_none(dt, "dt") or open_parts(logs[0], signals, (), None)[0].mean_step
    tables = [checked_values(one, signals, step) for one in logs]
    pieces = _first([piece for table in tables for piece in _unbroken(table)], _MOST_ROWS)
    if (rows := sum(map(len, pieces))) < _FEWEST_ROWS:
        raise PolydiagError(
            f"The log has {rows} samples in unbroken stretches with every signal, and identify "
            f"needs at least {_FEWEST_ROWS}. Give a longer log, or leave out a sparse signal."
        )
    values = np.vstack(pieces)
    if still := [name for name, x in zip(signals, values.T, strict=True) if not np.ptp(x)]:
        raise PolydiagError(
            f"{listed(still)} never changes in the log, so it shows nothing of the plant. Leave "
            "it out, or give a log in which it moves."
        )
    mean, scale = values.mean(axis=0), values.std(axis=0)
    return Record(
        inputs,
        outputs,
        step or 1.0,
        [pd.DataFrame(table, columns=signals, copy=True) for table in tables],
        mean,
        scale,
        [(piece - mean) / scale for piece in pieces],
        np.zeros(len(signals), int),
    )


def _unbroken(table: Floats) -> list[Floats]:
    """A few missing samples are filled in along a line. `fit_model` sees them as missing."""
    frame = pd.DataFrame(np.where(np.abs(table) < LARGEST_SIGNAL, table, np.nan))
    near = frame.ffill(limit=_LONGEST_FILLED).notna() & frame.bfill(limit=_LONGEST_FILLED).notna()
    values = frame.interpolate().to_numpy()
    whole = near.all(axis=1).to_numpy()
    edges = np.flatnonzero(np.diff(whole, prepend=False, append=False)).reshape(-1, 2)
    return [values[start:stop] for start, stop in edges if stop - start >= _SHORTEST_PIECE]


def _first(pieces: list[Floats], rows: int) -> list[Floats]:
    starts = np.cumsum([0, *map(len, pieces)])
    cut = [piece[: max(rows - start, 0)] for piece, start in zip(pieces, starts, strict=False)]
    return [piece for piece in cut if len(piece) >= _SHORTEST_PIECE]
