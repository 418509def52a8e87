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


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.vstack([array.T for array in arrays]).T  # a column at a time is the faster copy


def with_breaks(values: Floats, gaps: Indices) -> tuple[Floats, Indices | slice]:
    """`values` with a missing sample in each gap, and where the real rows now are."""
    if not len(gaps):
        return values, slice(None)
    rows = np.arange(len(values))
    return np.insert(values, gaps, np.nan, axis=0), rows + np.searchsorted(gaps, rows, "right")


def checked_values(log: Any, signals: Sequence[str], dt: float | None) -> Floats:
    """A training log's signals, its time checked against `dt` and its gaps marked as missing."""
    table = as_table(log, signals)
    values, times = signal_matrix(table, signals), time_column(table, signals)
    if times is None:
        return values
    return with_breaks(values, Clock(dt).gaps_in(seconds(times), 0))[0]


def residual_runs(
    generators: Sequence[Generator], signals: Sequence[str], logs: Any, dt: float | None
) -> list[tuple[Floats, Flags]]:
    """Residuals and readiness for a log, or for each of a list of logs."""
    return [
        Bank(generators, signals).advance(checked_values(log, signals, dt))
        for log in each_log(logs)
    ]


def each_log(logs: Any) -> list[Any]:
    return list(logs) if isinstance(logs, list | tuple) and logs else [logs]
