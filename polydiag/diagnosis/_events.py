"""What an incident is: the one definition behind `Result.events`, `run`, `watch` and the report.

Alarms feed a level, a Bernoulli CUSUM (Page's test) in whole numbers:

    level <- min(level + weight, needed * weight)  on an alarm,
    level <- max(level - 1, 0)                     on a ready sample without one,
    level <- 0                                     after `2 * hold` of those in a row.

An alarm that leaves the level at its top *confirms*. The first such alarm opens an event, dated
back to where the level left zero, and the last is its end. The event closes once the level is back
at zero and nothing has confirmed it for `hold` ready samples, or for several times its own longest
pause, so that a fault which only just shows stays one event. Samples without a verdict count for
nothing. The result does not depend on how a log is cut into chunks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Indices
from polydiag.diagnosis._naming import Naming
from polydiag.diagnosis.decision import Cusum, Persistence

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser
    from polydiag.diagnosis._result import Result

_RARE = 1e-5  # at this rate per sample, or below, a single alarm is an event
_FALSE_EVENTS = 1e-6  # per sample: roughly what is aimed at where alarms are commoner
_PAUSES, _LONGEST_HOLD = 6, 20  # in an event's own longest pause, and in `hold`


@dataclass(frozen=True)
class EventRule:
    """By default, an alarm opens an event at once."""

    needed: int = 1
    weight: int = 1
    hold: int = 50

    @classmethod
    def of(cls, diagnoser: "Diagnoser") -> "EventRule":
        decision = diagnoser.decision
        rate, rule = decision.false_alarm, decision.rule
        if not rate or rate <= _RARE or decision.event_rate:
            return cls()
        # False alarms come in clusters, as long as the filters and the rule remember.
        cluster = 3 + diagnoser.settling / 6
        if isinstance(rule, Persistence):
            cluster += rule.n / 2
        elif isinstance(rule, Cusum):
            cluster += decision.required_thresholds().max() / rule.allowance / 6
        needed = math.ceil(cluster * math.log(_FALSE_EVENTS) / math.log(min(rate, 0.5)))
        # The level holds steady at a share of alarms of sqrt(rate), between false and certain.
        return cls(needed, int(np.clip(round(rate**-0.5 - 1), 1, 12)))


class Span(NamedTuple):
    """The part of one event that lies in one chunk. Numbers count ready samples from the first."""

    start: int
    confirmed: list[tuple[int, int]]  # half-open ranges
    alarms: int  # from its start to its end so far
    closed: int | None


@dataclass
class Spans:
    """Finds when events open and close, from alarms alone."""

    rule: EventRule = EventRule()
    seen: int = 0
    level: int = 0
    after: int = 0  # the sample after the last alarm, at which `level` holds
    rise: int = -1  # the first alarm since the level was last at zero or at its top
    rising: int = 0  # the alarms since then
    pending: int = 0  # the alarms since the last that confirmed
    start: int = -1  # of the open event
    end: int = -1
    alarms: int = 0
    pause: int = 0

    def add(self, alarm: Flags) -> Iterator[Span]:
        """Take the alarms of the next ready samples. Must be run to its end."""
        weight, top = self.rule.weight, self.rule.needed * self.rule.weight
        edges = np.flatnonzero(np.diff(alarm, prepend=False, append=False)) + self.seen
        self.seen += len(alarm)
        confirmed: list[tuple[int, int]] = []
        for first, stop in [*edges.reshape(-1, 2).tolist(), (self.seen, self.seen)]:
            level = self.level - (first - self.after) if first < self._drained() else 0
            if self.start >= 0 and not level and (closed := self._closing()) < first:
                yield Span(self.start, confirmed, self.alarms, closed)
                self.start, confirmed = -1, []
            if first == stop:
                break
            if not level or self.rise < 0:
                self.rise, self.rising = first, 0
            self.rising, self.pending = self.rising + stop - first, self.pending + stop - first
            self.level, self.after = min(top, level + weight * (stop - first)), stop
            if self.level == top:
                reached = first + max(0, (top - level - 1) // weight)
                if self.start < 0:
                    self.start, self.alarms, self.pause = self.rise, self.rising, 0
                else:
                    self.pause = max(self.pause, reached - self.end - 1)
                    self.alarms += self.pending
                self.end, self.pending, self.rise = stop - 1, 0, -1
                confirmed.append((reached, stop))
        if confirmed:
            yield Span(self.start, confirmed, self.alarms, None)

    def _drained(self) -> int:
        return self.after + min(self.level, 2 * self.rule.hold)

    def _closing(self) -> int:
        patience = min(max(self.rule.hold, _PAUSES * self.pause), _LONGEST_HOLD * self.rule.hold)
        return max(self.end + patience, self._drained() - 1)


def event_starts(alarm: Flags, rule: EventRule | None = None) -> Indices:
    """Where each event starts in a bare array of alarms; by default each opens at once."""
    spans = Spans(rule or EventRule()).add(np.asarray(alarm, dtype=bool))
    return np.array([span.start for span in spans], dtype=np.intp)


@dataclass(frozen=True)
class Event:
    """An incident as known so far. `earlier` holds the faults that it was put down to before."""

    start: Any
    end: Any
    fault: str
    size: float
    size_error: float
    alarms: int
    ongoing: bool
    not_ruled_out: list[str]
    earlier: list[str]


class Notice(NamedTuple):
    """At `time`, an event did `what`: "open", "change" or "close"."""

    what: str
    time: Any
    event: Event


@dataclass
class Events:
    """Follows one monitor's results, chunk by chunk, in constant memory."""

    spans: Spans
    naming: Naming = field(default_factory=Naming)
    times: dict[str, Any] = field(default_factory=dict)  # of `rise`, `start` and `end`
    alarms: int = 0

    @classmethod
    def of(cls, diagnoser: "Diagnoser") -> "Events":
        return cls(Spans(EventRule.of(diagnoser)))

    @property
    def ongoing(self) -> Event | None:
        return self._event(True) if self.spans.start >= 0 else None

    def add(self, result: "Result") -> list[Notice]:
        """What happened in the next chunk, in order."""
        rows, base = np.flatnonzero(result.ready.to_numpy()), self.spans.seen
        labels = result.index if result.time is None else result.time
        alarm, notices = result.alarm.to_numpy(), []
        for span in self.spans.add(alarm[rows]):
            if span.confirmed:
                if not self.naming.fault:
                    early = span.start < base
                    start = self.times["rise"] if early else labels[rows[span.start - base]]
                    self.times["start"] = start
                own = rows[_ranges(np.array(span.confirmed) - base)]
                for what, row in self.naming.add(result, own):
                    self.times["end"] = labels[row]
                    self.alarms = span.alarms - int(alarm[row + 1 : own[-1] + 1].sum())
                    notices.append(Notice(what, labels[row], self._event(True)))
                self.times["end"], self.alarms = labels[own[-1]], span.alarms
            if span.closed is not None:
                time = labels[rows[span.closed - base]]
                notices.append(Notice("close", time, self._event(False)))
                self.naming = Naming()
        if self.spans.rise >= base:
            self.times["rise"] = labels[rows[self.spans.rise - base]]
        return notices

    def _event(self, ongoing: bool) -> Event:
        naming, start, end = self.naming, self.times["start"], self.times["end"]
        names = naming.not_ruled_out, list(naming.earlier)
        return Event(start, end, naming.fault, *naming.size, self.alarms, ongoing, *names)


def _ranges(bounds: Indices) -> Indices:
    lengths = bounds[:, 1] - bounds[:, 0]
    return np.arange(lengths.sum()) + np.repeat(bounds[:, 1] - lengths.cumsum(), lengths)


def event_table(result: "Result") -> pd.DataFrame:
    events = Events.of(result.diagnoser)
    found = [notice.event for notice in events.add(result) if notice.what == "close"]
    found += filter(None, [events.ongoing])
    table = pd.DataFrame(map(vars, found), columns=list(Event.__dataclass_fields__))
    times = (result.index if result.time is None else result.time).dtype
    kinds = {"size": float, "size_error": float, "alarms": int, "ongoing": bool}
    return table.astype(kinds | ({} if found else {"start": times, "end": times}))
