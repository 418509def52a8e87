"""What a diagnoser found in a log, counted chunk by chunk in constant memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from polydiag.diagnosis import UNKNOWN, Diagnoser, Result, finding

LONGEST_KEPT = 5


@dataclass
class _Episode:
    start: Any
    end: Any
    votes: np.ndarray


class Tally:
    """An episode is an unbroken stretch of alarms, as in `Result.episodes`."""

    def __init__(self, diagnoser: Diagnoser) -> None:
        self._decides = diagnoser.decision.thresholds is not None
        self._names = [UNKNOWN, *diagnoser.faults]
        self._votes = np.zeros(len(self._names), dtype=int)
        self._samples = self._ready = self._episodes = 0
        self._longest: list[_Episode] = []
        self._open: _Episode | None = None

    def add(self, result: Result) -> None:
        self._samples += len(result)
        self._ready += int(result.ready.sum())
        if not self._decides or not len(result):
            return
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
        return {
            "samples": self._samples,
            "ready": self._ready,
            "alarms": int(self._votes.sum()) if self._decides else None,
            "episodes": self._episodes if self._decides else None,
            "faults": {self._names[k]: int(self._votes[k]) for k in order if self._votes[k]},
            "longest_episodes": [self._described(episode) for episode in episodes],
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


def _plain(label: Any) -> Any:
    if isinstance(label, pd.Timestamp):
        return label.isoformat()
    return label.item() if isinstance(label, np.generic) else label
