"""Saying when the monitor cannot see, and saying nothing too often."""

import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from polydiag._support.arrays import Flags, Indices
from polydiag._support.errors import listed
from polydiag.diagnosis import Diagnoser, Result
from polydiag.service.live.samples import Remark

_MISSING_SAMPLES = 50
_BURST, _SECONDS_APART = 10, 60.0
_NEVER_HELD_BACK = ("quiet", "alive", "lost", "connected", "blind", "ready", "ongoing")


class Health:
    """Reports signals that stay missing, and a lack of verdicts beyond any start-up."""

    def __init__(self, diagnoser: Diagnoser, dt: float | None) -> None:
        self._signals, self._dt = np.array(diagnoser.signals, dtype=object), dt
        self._limits = np.full(len(self._signals) + 1, _MISSING_SAMPLES)
        self._limits[-1] += 2 * diagnoser.startup
        self._runs = np.zeros(len(self._limits), dtype=np.intp)
        self._needed, self._samples, self._ready = diagnoser.startup + 1, 0, 0

    def add(self, result: Result) -> Iterator[Remark]:
        ready = result.ready.to_numpy()
        self._samples, self._ready = self._samples + len(ready), self._ready + int(ready.sum())
        runs = _run_lengths(np.c_[result.missing.to_numpy(), ~ready], self._runs)
        down = np.vstack([self._runs, runs]) >= self._limits
        self._runs = runs[-1]
        for row in np.flatnonzero((down[1:] != down[:-1]).any(axis=1)):
            before, after, when = down[row], down[row + 1], result.index[row]
            if len(gone := self._signals[(after & ~before)[:-1]]):
                unseen = result.unwatched.columns[result.unwatched.iloc[row]]
                cost = f" Meanwhile {listed(unseen)} cannot be seen." if len(unseen) else ""
                text = f"No value of {listed(gone)} for {_MISSING_SAMPLES} samples, at {when}."
                yield Remark("missing", text + cost)
            if len(back := self._signals[(before & ~after)[:-1]]):
                yield Remark("present", f"Values of {listed(back)} again, at {when}.")
            if after[-1] and not before[-1]:
                yield self._blind(f"No verdict for {self._limits[-1]} samples, at {when}.")
            elif before[-1] and not after[-1]:
                yield Remark("ready", f"Verdicts again, at {when}.")

    def at_end(self) -> Iterator[Remark]:
        if self._samples >= self._needed and not self._ready:
            yield self._blind(f"None of the {self._samples:,} samples had a verdict.")

    def _blind(self, text: str) -> Remark:
        step = f", {self._dt:g} s apart" if self._dt else ""
        return Remark("blind", f"{text} The diagnoser needs {self._needed} in a row{step}.")


def _run_lengths(flags: Flags, before: Indices) -> Indices:
    """In each column, for how many rows the flag has been up."""
    rows = np.arange(len(flags))[:, None]
    return rows - np.maximum.accumulate(np.where(flags, -1 - before, rows), axis=0)


class Throttle:
    """Passes the first remarks of each kind, and then one a minute, with the number held back."""

    def __init__(self) -> None:
        self._allowance: dict[str, tuple[float, float]] = {}
        self._held: Counter[str] = Counter()

    def passed(self, remark: Remark) -> Iterator[Remark]:
        now, kind = time.monotonic(), remark.kind
        allowance, then = self._allowance.get(kind, (_BURST, now))
        allowance = min(_BURST, allowance + (now - then) / _SECONDS_APART)
        if allowance >= 1 or kind in _NEVER_HELD_BACK:
            allowance, held = allowance - 1, self._held.pop(kind, 0)
            more = f" ({held:,} more of this kind were not shown.)" if held else ""
            yield Remark(kind, remark.text + more)
        else:
            self._held[kind] += 1
        self._allowance[kind] = allowance, now

    def totals(self) -> Iterator[Remark]:
        for kind, held in self._held.items():
            yield Remark(kind, f"{held:,} more remarks of the kind {kind!r} were not shown.")
