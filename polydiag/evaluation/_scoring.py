"""One diagnoser's tallies from a campaign, turned into figures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from polydiag.evaluation._campaign import Tally, Trial
from polydiag.evaluation._intervals import Estimate, median, proportion


class Score:
    def __init__(self, faults: Sequence[str], tallies: Sequence[tuple[Trial, Tally]]) -> None:
        self._faults, self._tallies = faults, tallies
        self._healthy = self._select(None, 0.0)
        self._faulty = [self._select(fault, 0.0) for fault in faults]
        self._all_faulty = [tally for group in self._faulty for tally in group]

    def _select(self, fault: str | None, model_error: float) -> list[Tally]:
        wanted = fault, model_error
        return [
            tally for trial, tally in self._tallies if (trial.fault, trial.model_error) == wanted
        ]

    def estimates(self) -> dict[str, Estimate]:
        correct = [
            [(int(tally.named_first[index]), tally.alarms) for tally in group]
            for index, group in enumerate(self._faulty)
        ]
        return {
            "false_alarms": _alarm_rate([self._healthy]),
            "detection_rate": _alarm_rate(self._faulty),
            "delay": _delay(self._all_faulty),
            "isolation_accuracy": proportion(correct),
        }

    def missed(self) -> float:
        """The share of faulty logs with no sustained alarm."""
        delays = [tally.delay for tally in self._all_faulty]
        return float(np.isinf(delays).mean()) if delays else math.nan

    def false_alarms_with(self, model_error: float) -> float:
        return _alarm_rate([self._select(None, model_error)]).value

    def by_fault(self) -> list[dict[str, Any]]:
        rows = enumerate(zip(self._faults, self._faulty, self.confusion(), strict=True))
        return [
            {
                "fault": fault,
                "detection_rate": _alarm_rate([group]).value,
                "delay": _delay(group).value,
                "isolation_accuracy": row[index] / (sum(row[:-1]) or math.nan),
            }
            for index, (fault, group, row) in rows
        ]

    def confusion(self) -> list[list[float]]:
        """For each true fault, the shares of samples naming each fault, unknown, and nothing."""
        rows = []
        for group in self._faulty:
            named = sum((tally.named_first for tally in group), np.zeros(len(self._faults) + 1))
            samples = sum(tally.samples for tally in group)
            rows.append((np.append(named, samples - named.sum()) / (samples or math.nan)).tolist())
        return rows

    def roc(self) -> dict[str, list[float]]:
        """False-alarm and detection rates as all thresholds are scaled together."""
        return {
            key: (sum(t.above_level for t in group) / np.sum([t.samples for t in group])).tolist()
            for key, group in (
                ("false_alarms", self._healthy),
                ("detection_rate", self._all_faulty),
            )
            if group
        }


def _alarm_rate(groups: Sequence[Sequence[Tally]]) -> Estimate:
    return proportion([[(tally.alarms, tally.samples) for tally in group] for group in groups])


def _delay(tallies: Sequence[Tally]) -> Estimate:
    return median([tally.delay for tally in tallies if math.isfinite(tally.delay)])
