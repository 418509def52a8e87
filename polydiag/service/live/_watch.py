"""The loop of `polydiag watch`: source, grid, monitor, events, and now and then the state."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from polydiag._support.errors import PolydiagError, require_known
from polydiag.diagnosis import Diagnoser, Events, Notice, Result
from polydiag.files.logs.tables import LogOptions
from polydiag.service.batch import settings_digest
from polydiag.service.live._health import Health, Throttle
from polydiag.service.live._state import Unusable, load_state, save_state
from polydiag.service.live.samples import (
    RESTART,
    Grid,
    GridRule,
    Item,
    Reading,
    Remark,
    Sample,
    Vocabulary,
)
from polydiag.service.live.sources import Place, Security, source_at

_SAVING_SECONDS = 5.0
_SAMPLES_AT_ONCE = 5_000
Report = Notice | Remark


class Watch:
    """One diagnoser on one source. docs/service.md explains the arguments."""

    def __init__(
        self,
        diagnoser: Diagnoser,
        address: str,
        options: LogOptions | None = None,
        *,
        state: Path | None = None,
        dt: float | None = None,
        wait: float | None = None,
        quiet_after: float | None = None,
        hold: Sequence[str] = (),
        trust: Path | None = None,
        insecure: bool = False,
    ) -> None:
        diagnoser.decision.required_thresholds()
        require_known(hold, diagnoser.signals, "signal to hold:")
        for flag, seconds in (("dt", dt), ("wait", wait), ("quiet-after", quiet_after)):
            if seconds is not None and not 0 < seconds < math.inf:
                raise PolydiagError(f"--{flag} must be a positive number of seconds: {seconds}.")
        if dt and diagnoser.dt and not math.isclose(dt, diagnoser.dt):
            raise PolydiagError(f"This diagnoser is for dt = {diagnoser.dt:g} s. Leave --dt out.")
        self.diagnoser, self._state, dt = diagnoser, state, diagnoser.dt or dt
        words = Vocabulary(diagnoser, options or LogOptions())
        self._source = source_at(address, words, dt, Security(trust, insecure), state)
        held = tuple(self._source.holds or name in hold for name in diagnoser.signals)
        self._rule = GridRule(dt, wait or max(2.0, 5 * (dt or 0)), held, diagnoser.longest_step)
        self._quiet_after = quiet_after or max(5.0, 5 * dt if dt else diagnoser.longest_step or 60)
        self._owner = f"{settings_digest(diagnoser, LogOptions())} {dt}"
        self._health, self._throttle = Health(diagnoser, dt), Throttle()
        self._start()

    def _start(self) -> None:
        self._monitor, self.events = self.diagnoser.stream(), Events.of(self.diagnoser)
        self._grid, self._place = Grid(self._rule), Place()

    def reports(self, stopped: Callable[[], bool] = lambda: False) -> Iterator[Report]:
        """Follow the source until it ends or `stopped()`, which is asked several times a second."""
        for report in self._follow(stopped):
            yield from self._throttle.passed(report) if isinstance(report, Remark) else [report]
        yield from self._throttle.totals()

    def _follow(self, stopped: Callable[[], bool]) -> Iterator[Report]:
        yield from self._resume()
        heard = saved = time.monotonic()
        quiet = changed = False
        with closing(self._source.batches(self._place)) as batches:
            for batch in batches:
                now, outputs = time.monotonic(), self._arranged(batch)
                if any(isinstance(item, Reading) for item in batch):
                    if quiet:
                        yield Remark("alive", f"Data again, after {now - heard:.0f} s.")
                    heard, quiet, changed = now, False, True
                elif now - heard > self._rule.wait and self._grid.pending and not batch:
                    outputs, changed = self._grid.flush(), True
                for report in self._diagnosed(outputs):
                    saved = -math.inf if isinstance(report, Notice) else saved
                    yield report
                if not quiet and now - heard > self._quiet_after:
                    quiet, name = True, self._source.name
                    text = f"{name} has gone quiet: no data for {now - heard:.0f} s."
                    yield Remark("quiet", f"{text} The plant is not being watched.")
                if stopped():
                    break
                # Only after a line is out is the state saved: a crash may repeat it, not lose it.
                if changed and now - saved > _SAVING_SECONDS:
                    saved, changed = now, False
                    yield from self._saved_or_said()
            else:
                yield from self._diagnosed(self._grid.flush(final=True))
        if not self._state:
            yield from self._diagnosed(self._grid.flush())
        self._save()
        yield from self._health.at_end()
        yield from self._ongoing()

    def _arranged(self, batch: Iterable[Item]) -> Iterator[Sample | Remark]:
        for item in batch:
            if isinstance(item, Reading):
                yield from self._grid.add(item)
            else:
                yield item
                yield from self._grid.interrupt() if item.kind == "lost" else ()

    def _diagnosed(self, outputs: Iterable[Sample | Remark]) -> Iterator[Report]:
        samples: list[Sample] = []
        for output in outputs:
            if isinstance(output, Remark):
                yield output
            else:
                samples.append(output)
            if len(samples) >= _SAMPLES_AT_ONCE:
                yield from self._run(samples)
                samples.clear()
        yield from self._run(samples)

    def _run(self, samples: list[Sample]) -> Iterator[Report]:
        for restarts, group in groupby(samples, lambda sample: sample is RESTART):
            if restarts:
                self._monitor.reset()
            else:
                result = self._result(list(group))
                yield from self.events.add(result)
                yield from self._health.add(result)

    def _result(self, samples: list[Sample]) -> Result:
        labels, rows = zip(*samples, strict=True)
        frame = pd.DataFrame(np.array(rows), pd.Index(labels, object), self.diagnoser.signals)
        return self._monitor.run(frame)

    def _parts(self) -> list[object]:
        return [self._monitor, self.events, self._grid, self._place]

    def _resume(self) -> Iterator[Report]:
        if self._state and self._state.exists():
            try:
                load_state(self._state, self._parts(), self._owner)
            except Unusable as why:
                self._start()
                yield Remark("state", f"Starting afresh, not from {self._state}: {why}.")
            else:
                yield Remark("resumed", f"Resuming after {self._grid.label}.")
                yield from self._ongoing()
                if not self._source.keeps_its_place:
                    yield from self._diagnosed(self._grid.interrupt())
        self._save()  # a place that cannot be written is refused now, not after a day

    def _ongoing(self) -> Iterator[Remark]:
        if event := self.events.ongoing:
            yield Remark("ongoing", f"The event {event.fault!r} is open since {event.start}.")

    def _save(self) -> None:
        if self._state:
            save_state(self._state, self._parts(), self._owner)

    def _saved_or_said(self) -> Iterator[Remark]:
        try:
            self._save()
        except PolydiagError as error:  # a full disk must not end the watch
            yield Remark("state", str(error))
