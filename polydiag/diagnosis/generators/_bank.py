"""Several generators run side by side on one set of signals."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.generators._generator import Generator
from polydiag.diagnosis.signals import (
    Clock,
    as_table,
    seconds,
    signal_matrix,
    time_column,
    with_dropouts_marked,
)
from polydiag.programs.kernels import Memory

LONGEST_GAP = 32  # samples with no signal at all, after which every generator starts again


class Bank:
    """The running state of some generators.

    Its results are their residuals side by side, and after those any further results of the last.
    """

    def __init__(self, generators: Sequence[Generator], signals: Sequence[str]) -> None:
        self._generators, self._signals = generators, tuple(signals)
        self._states = [generator.start() for generator in generators]
        self.residual_count = sum(len(generator.residuals) for generator in generators)
        self.width = self.residual_count + max(map(_further, generators), default=0)

    def advance(self, values: Floats) -> tuple[Floats, Flags]:
        """All residuals, zero where they are not ready, and their readiness."""
        return zeroed(self.results(with_dropouts_marked(values)[0])[:, : self.residual_count])

    def results(self, values: Floats) -> Floats:
        """A row for each row of `values`, in which a missing value is NaN."""
        results = np.empty((len(values), self.width), order="F" if len(self._states) > 1 else "C")
        with np.errstate(all="ignore"):
            for generator, state, columns, own in self._parts(results):
                whole = generator.signals == self._signals
                generator.fill(state, values if whole else values[:, columns], own)
        return results

    def wired(self, values: Floats, results: Floats) -> list[Callable[[], None]]:
        """Calls that fill `results` from whatever `values` then holds."""
        return [
            generator.machine.wired(state, [values[:, k, None] for k in columns], [own])
            for generator, state, columns, own in self._parts(results)
        ]

    def _parts(self, results: Floats) -> Iterator[tuple[Generator, Memory, list[int], Floats]]:
        first = 0
        for generator, state in zip(self._generators, self._states, strict=True):
            own = results[:, first : first + len(generator.residuals) + _further(generator)]
            yield generator, state, [*map(self._signals.index, generator.signals)], own
            first += len(generator.residuals)


def _further(generator: Generator) -> int:
    return generator.machine.values["result_count"] - len(generator.residuals)


def zeroed(residuals: Floats) -> tuple[Floats, Flags]:
    """The same array, now zero where it is not ready, and its readiness."""
    ready = np.isfinite(residuals)
    np.copyto(residuals, 0.0, where=~ready)
    return residuals, ready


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
