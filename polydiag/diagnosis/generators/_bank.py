"""Several generators run side by side on one set of signals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.generators._generator import Generator
from polydiag.diagnosis.signals import (
    Clock,
    as_table,
    in_every_column,
    seconds,
    signal_matrix,
    time_column,
)

LONGEST_GAP = 32  # samples with no signal at all, after which every generator starts again


class Bank:
    """The running state of some generators."""

    def __init__(self, generators: Sequence[Generator], signals: Sequence[str]) -> None:
        self._generators = generators
        self._states = [generator.start() for generator in generators]
        self._columns: list[Any] = [
            slice(None) if g.signals == tuple(signals) else [signals.index(s) for s in g.signals]
            for g in generators
        ]

    def advance(self, values: Floats) -> tuple[Floats, Flags]:
        """All residuals, zero where they are not ready, and their readiness."""
        with np.errstate(all="ignore"):
            parts = [
                generator.advance(state, values.T[columns].T)
                for generator, state, columns in zip(
                    self._generators, self._states, self._columns, strict=True
                )
            ]
            residuals, ready = (
                parts[0] if len(parts) == 1 else map(_joined, zip(*parts, strict=True))
            )
            flat = residuals.ravel("K")
            if not np.isfinite(flat @ flat):
                ready = ready & np.isfinite(residuals)
        rows = np.flatnonzero(~in_every_column(ready))
        residuals[rows] = np.where(ready[rows], residuals[rows], 0.0)
        return residuals, ready

    def results(self, values: Floats) -> Floats:
        """All that a lone kernel generator gives, in place of `advance`."""
        kernel: Any = self._generators[0]
        return kernel.machine.run(self._states[0], values[:, self._columns[0]])


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.vstack([array.T for array in arrays]).T  # a column at a time is the faster copy


def lost_rows(clock: Clock, times: Floats, first_row: int) -> Indices:
    """The row after each gap, once for each sample that the gap lacks, up to `LONGEST_GAP`."""
    last, gaps = clock.last, clock.gaps_in(times, first_row)
    if not len(gaps):
        return gaps
    lengths = times[gaps] - np.where(gaps > 0, times[gaps - 1], last or 0.0)
    lost = np.rint(lengths / clock.dt) - 1 if clock.dt else np.array(np.inf)
    return np.repeat(gaps, np.clip(lost, 1, LONGEST_GAP).astype(int))


def with_breaks(values: Floats, gaps: Indices) -> tuple[Floats, Indices | slice]:
    """`values` with a missing sample before each of `gaps`, and where the real rows now are."""
    if not len(gaps):
        return values, slice(None)
    rows = np.arange(len(values))
    return np.insert(values, gaps, np.nan, axis=0), rows + np.searchsorted(gaps, rows, "right")


def checked_values(
    log: Any, signals: Sequence[str], dt: float | None, levels: Any = None
) -> Floats:
    """A training log's signals, its time checked against `dt` and its gaps marked as missing."""
    table = as_table(log, signals)
    values, times = signal_matrix(table, signals, levels), time_column(table, signals)
    if times is None:
        return values
    return with_breaks(values, lost_rows(Clock(dt), seconds(times), 0))[0]


def residual_runs(
    generators: Sequence[Generator],
    signals: Sequence[str],
    logs: Any,
    dt: float | None,
    levels: Any = None,
) -> list[tuple[Floats, Flags]]:
    """Residuals and readiness for a log, or for each of a list of logs."""
    return [
        Bank(generators, signals).advance(checked_values(log, signals, dt, levels))
        for log in each_log(logs)
    ]


def each_log(logs: Any) -> list[Any]:
    return list(logs) if isinstance(logs, list | tuple) and logs else [logs]
