"""Puts readings that arrive apart, late, twice or out of order on a diagnoser's sample grid.

A reading belongs to the grid point nearest its time, and the first value of a signal for a point
stands. Samples leave in order, each as soon as it is whole, or else once the data are `wait` past
it. Nothing is interpolated. docs/service.md states the whole rule.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from polydiag.service.live.samples._readings import Reading, Remark

_GIVEN_UP = 10  # samples without a signal, after which it is no longer waited for
_LONGEST_GAP = 1_000  # samples; after more the monitor starts anew
_CONFIRMING, _MOST_STRAYS = 3, 10_000
_PULL = 0.02  # of a sample's offset, by which the grid follows the source's clock
_RECORDED_VALUES, _MOST_PENDING = 20_000, 20_000


class Sample(NamedTuple):
    label: Any
    values: list[float]


RESTART = Sample(None, [])  # an unknown or long time has passed
Output = Iterator[Sample | Remark]


@dataclass(frozen=True)
class GridRule:
    """`held` says for each signal whether its last value stands until the next one comes."""

    dt: float | None
    wait: float
    held: tuple[bool, ...]
    longest_step: float | None = None

    @property
    def points(self) -> int:
        """`wait` in samples."""
        return min(math.ceil(self.wait / self.dt - 1e-9), _MOST_PENDING) if self.dt else 5


@dataclass
class Grid:
    """All that it keeps is plain data, of bounded size."""

    rule: GridRule
    origin: float | None = None  # the time of point 0, where readings are placed by time
    due: int = 0  # the next point to leave
    newest: int = -1
    pending: dict[int, Reading] = field(default_factory=dict)
    strays: list[Reading] = field(default_factory=list)
    latest: Reading = field(default_factory=lambda: Reading({}))
    label: Any = None
    lost: int = 0  # points since the last sample that left
    crowded: int = -_GIVEN_UP  # the last point that had values to spare
    unbroken: bool = True  # whether the source was in reach since the last sample

    def __post_init__(self) -> None:
        count = len(self.rule.held)
        self.standing, self.absent = [math.nan] * count, [0] * count
        self.record = np.full((max(50, _RECORDED_VALUES // count), count), np.nan)

    def add(self, reading: Reading) -> Output:
        if reading.standing:
            return self._hold(reading)
        for signal in reading.values:
            self.absent[signal] = 0
        if self.rule.dt and (reading.seconds is not None or self.origin is not None):
            return self._by_time(reading, self.rule.dt)
        return self._by_order(reading)

    def flush(self, *, final: bool = False) -> Output:
        """Wait no longer. At the very end, nothing can confirm a leap ahead, so it is believed."""
        yield from self._release(self.newest + 1)
        while final and self.strays:
            if self._is_ahead(self.strays[0]):
                yield from self._jump()
                yield from self._release(self.newest + 1)
            else:
                yield from self._drop_strays()

    def interrupt(self) -> Output:
        """The source was out of reach, so values may have changed and samples passed unseen."""
        if self.origin is None or any(self.rule.held):
            yield from self.flush()
        self.standing, self.unbroken = [math.nan] * len(self.standing), False
        if self.origin is None:
            yield RESTART

    def _by_time(self, reading: Reading, dt: float) -> Output:
        point = max(self.newest, self.due)
        if reading.seconds is not None:
            self.origin = reading.seconds - point * dt if self.origin is None else self.origin
            point = math.floor((reading.seconds - self.origin) / dt + 0.501)
        if point > max(self.newest, self.due) + max(self.rule.points, 1):
            return self._stray(reading)
        if point >= self.due:
            return self._place(reading, point, self.rule.points)
        if max(self.due - len(self.record), 0) <= point:
            old = self.record[point % len(self.record)]
            known = [(old[k], value) for k, value in reading.values.items() if old[k] == old[k]]
            if all(before == value for before, value in known):
                return self._late(reading, twice=len(known) == len(reading.values))
        return self._crowd(reading) if point == self.due - 1 else self._stray(reading)

    def _by_order(self, reading: Reading) -> Output:
        seconds, before, rule = reading.seconds, self.latest.seconds, self.rule
        last = self.pending.get(self.newest)
        joins = last is not None and not last.values.keys() & reading.values.keys()
        if seconds is None or before is None:
            paused = rule.dt and reading.arrived - self.latest.arrived > rule.dt / 2
            yield from self._place(reading, self.newest + (paused or not joins), 0)
        elif twins := [k for k, other in self.pending.items() if other.seconds == seconds]:
            yield from self._place(reading, twins[0], rule.points)
        elif seconds <= before:
            yield from self._late(reading, True) if seconds == before else self._stray(reading)
        else:
            if seconds - before > (rule.longest_step or math.inf):
                yield from self.interrupt()
            yield from self._place(reading, max(self.newest + (not joins), self.due), rule.points)

    def _place(self, reading: Reading, point: int, wait: int) -> Output:
        yield from self._drop_strays()
        if point >= self.newest:
            self.newest, self.latest = point, reading._replace(values={})
        values = self.pending.setdefault(point, reading._replace(values={})).values
        if any(abs(values.setdefault(k, new) - new) > 0 for k, new in reading.values.items()):
            yield from self._crowd(reading)
        yield from self._release(self.newest - wait)

    def _release(self, overdue: int) -> Output:
        """Let the points before `overdue` leave, and those after them that are whole."""
        while self.pending:
            if self.due not in self.pending:
                if self.due >= overdue:
                    return
                yield from self._gap(min(min(self.pending), overdue) - self.due)
            elif self.due < overdue or self._is_whole(self.pending[self.due].values):
                if lost := self.lost:
                    self.lost = 0
                    yield Remark("gap", f"{lost:,} sample(s) are missing after {self.label}.")
                yield self._leave(self.pending.pop(self.due))
            else:
                return

    def _is_whole(self, values: dict[int, float]) -> bool:
        held, timed = self.rule.held, self.origin is not None
        return len(values) == len(held) or all(
            k in values or (timed and not held[k] and absent >= _GIVEN_UP)
            for k, absent in enumerate(self.absent)
        )

    def _leave(self, reading: Reading) -> Sample:
        row = list(self.standing)
        for signal, held in enumerate(self.rule.held):
            self.absent[signal] += signal not in reading.values
            row[signal] = reading.values.get(signal, row[signal])
            self.standing[signal] = row[signal] if held else math.nan
        # A source that is too fast would pull the grid along for ever.
        dt = self.rule.dt if self.due > self.crowded + 2 else None
        if dt and self.origin is not None and reading.seconds is not None:
            self.origin += _PULL * (reading.seconds - self.origin - self.due * dt)
        self.record[self.due % len(self.record)] = row
        self.label = self.due if reading.label is None else reading.label
        self.due, self.unbroken = self.due + 1, True
        return Sample(self.label, row)

    def _gap(self, count: int) -> Output:
        row = list(self.standing) if self.unbroken else [math.nan] * len(self.standing)
        self.record[(self.due + np.arange(min(count, len(self.record)))) % len(self.record)] = row
        self.due += count
        self.lost += count * all(map(math.isnan, row))
        yield from [Sample(self.label, row)] * count if count <= _LONGEST_GAP else [RESTART]

    def _hold(self, reading: Reading) -> Output:
        for signal, value in reading.values.items():
            if self.rule.held[signal] and math.isnan(self.standing[signal]):
                self.standing[signal] = value
        return iter(())

    def _late(self, reading: Reading, twice: bool) -> Output:
        if twice:
            yield Remark("twice", f"The reading at {reading.label} came twice, and is used once.")
        else:
            yield Remark("late", f"The reading at {reading.label} came too late. See --wait.")

    def _crowd(self, reading: Reading) -> Output:
        self.crowded = self.due
        text = f"The sample at {reading.label} already has a value, which is kept."
        yield Remark("crowded", f"{text} Is the source faster than the diagnoser's dt?")

    def _stray(self, reading: Reading) -> Output:
        """One wrong time must not move the grid, so several in a row have to agree."""
        self.strays.append(reading)
        step = self.rule.dt or 1e-6
        times = {round((stray.seconds or 0) / step) for stray in self.strays[-1000:]}
        if len(times) >= _CONFIRMING or len(self.strays) >= _MOST_STRAYS:
            yield from self._jump()

    def _drop_strays(self) -> Output:
        strays, self.strays = self.strays, []
        for stray in strays:
            if self._is_ahead(stray):
                yield Remark("clock", f"The time {stray.label} is far ahead, and is skipped.")
            else:
                yield from self._late(stray, False)

    def _is_ahead(self, stray: Reading) -> bool:
        return (stray.seconds or 0) > (self.latest.seconds or 0)

    def _jump(self) -> Output:
        (first, *others), self.strays, dt = self.strays, [], self.rule.dt
        yield from self._release(self.newest + 1)
        elapsed = (first.seconds or 0) - (self.origin or 0)
        if dt and (skipped := round(elapsed / dt) - self.due) > 0:
            self.unbroken = False
            yield from self._gap(skipped)
        else:
            yield Remark("clock", f"The time went back from {self.label} to {first.label}.")
            yield RESTART
            self.record.fill(np.nan)
        self.origin, self.newest, self.latest = None, self.due - 1, Reading({})
        for reading in (first, *others):
            yield from self.add(reading)
