"""What a diagnoser found in a log, counted chunk by chunk in constant memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from polydiag.diagnosis import UNKNOWN, Diagnoser, Event, Events, Result, finding

LONGEST_KEPT, EVENTS_KEPT = 5, 1_000


@dataclass
class _Episode:
    start: Any
    end: Any
    votes: np.ndarray


class Tally:
    """Events are those of `Result.events`, and episodes those of `Result.episodes`."""

    def __init__(self, diagnoser: Diagnoser) -> None:
        self._decides = diagnoser.decision.thresholds is not None
        self._names = [UNKNOWN, *diagnoser.diagnoses]
        self._votes = np.zeros(len(self._names), dtype=int)
        self._samples = self._ready = self._episodes = 0
        self._longest: list[_Episode] = []
        self._open: _Episode | None = None
        self._diagnoser, self._events = diagnoser, Events.of(diagnoser) if self._decides else None
        self._closed: list[Event] = []
        self._event_count = self._unfamiliar = 0
        self._missing = np.zeros(len(diagnoser.signals), dtype=int)
        self._unwatched = np.zeros(len(diagnoser.faults), dtype=int)

    def add(self, result: Result) -> None:
        started = slice(max(self._diagnoser.startup - self._samples, 0), None)
        self._samples += len(result)
        self._ready += int(result.ready.sum())
        self._unfamiliar += int(result.unfamiliar.sum())
        if (missing := result.missing.to_numpy()).any():
            self._missing += missing.sum(axis=0)
        if not result.residual_ready.to_numpy()[started].all():
            self._unwatched += result.unwatched.to_numpy()[started].sum(axis=0)
        if self._events and len(result):
            closed = [notice.event for notice in self._events.add(result) if notice.what == "close"]
            self._event_count += len(closed)
            self._closed = _most_alarms([*self._closed, *closed])
            self._add_episodes(result)

    def _add_episodes(self, result: Result) -> None:
        alarm, count = result.alarm.to_numpy(), result._outcome.votes
        self._votes += count(0, len(result))[0]
        starts, stops = np.flatnonzero(np.diff(alarm, prepend=False, append=False)).reshape(-1, 2).T
        earlier = self._open if alarm[0] else None
        self._episodes += len(starts) - (earlier is not None)
        if earlier is None and self._open is not None:
            self._keep(self._open)
        self._open = None

        labels = result.index if result.time is None else result.time
        contenders = np.argsort(starts - stops, kind="stable")[: LONGEST_KEPT + 2].tolist()
        for k in sorted({0, *contenders, len(starts) - 1} if len(starts) else ()):
            votes = count(starts[k], stops[k])
            episode = _Episode(labels[starts[k]], labels[stops[k] - 1], votes)
            if k == 0 and earlier is not None:
                episode = _Episode(earlier.start, episode.end, earlier.votes + votes)
            if stops[k] == len(alarm):
                self._open = episode
            else:
                self._keep(episode)

    def _keep(self, episode: _Episode) -> None:
        self._longest = _longest_of([*self._longest, episode])

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data. Without thresholds there are no alarms to count, so they are None."""
        order = np.argsort(-self._votes, kind="stable")
        episodes = _longest_of([*self._longest, *([self._open] if self._open else [])])
        ongoing = [*filter(None, [self._events.ongoing])] if self._events else []
        return {
            "samples": self._samples,
            "ready": self._ready,
            "alarms": int(self._votes.sum()) if self._decides else None,
            "episodes": self._episodes if self._decides else None,
            "faults": {self._names[k]: int(self._votes[k]) for k in order if self._votes[k]},
            "longest_episodes": [self._described(episode) for episode in episodes],
            "events": self._event_count + len(ongoing) if self._decides else None,
            "incidents": [plain_event(event) for event in _most_alarms([*self._closed, *ongoing])],
            "missing": _counted(self._diagnoser.signals, self._missing),
            "unwatched": _counted(self._diagnoser.faults, self._unwatched),
            "unfamiliar": self._unfamiliar,
        }

    def _described(self, episode: _Episode) -> dict[str, Any]:
        fault, others = finding(self._names[1:], episode.votes)
        return {
            "start": _plain(episode.start),
            "end": _plain(episode.end),
            "alarms": int(episode.votes[0].sum()),
            "fault": fault,
            "not_ruled_out": others,
        }


def _longest_of(episodes: list[_Episode]) -> list[_Episode]:
    return sorted(episodes, key=lambda episode: -episode.votes[0].sum())[:LONGEST_KEPT]


def _most_alarms(events: list[Event]) -> list[Event]:
    """As many as are kept, still in order of time."""
    order = sorted(range(len(events)), key=lambda k: -events[k].alarms)
    return [events[k] for k in sorted(order[:EVENTS_KEPT])]


def _counted(names: tuple[str, ...], counts: np.ndarray) -> dict[str, int]:
    return {name: count for name, count in zip(names, counts.tolist(), strict=True) if count}


def plain_event(event: Event) -> dict[str, Any]:
    """JSON data, with None for a size that is not known."""
    return {key: _plain(value) for key, value in vars(event).items()}


def _plain(label: Any) -> Any:
    if isinstance(label, float) and not math.isfinite(label):
        return None
    if isinstance(label, pd.Timestamp):
        return label.isoformat()
    return label.item() if isinstance(label, np.generic) else label
