"""`Result`: residuals, alarms and diagnoses for a log, as pandas objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from polydiag._support.arrays import Indices
from polydiag._support.text import Printable, table
from polydiag.diagnosis._events import event_table
from polydiag.diagnosis._naming import MOSTLY, UNKNOWN
from polydiag.diagnosis._outcome import Outcome

if TYPE_CHECKING:
    from polydiag.diagnosis._diagnoser import Diagnoser

_FAULTS_SHOWN = 8


def finding(faults: Sequence[str], votes: Indices) -> tuple[str, list[str]]:
    """The fault named first most often, and the others that explain nearly all the same alarms."""
    best, needed = int(votes[0].argmax()), MOSTLY * votes[0].sum()
    others = [name for k, name in enumerate(faults, 1) if k != best and votes[1, k] >= needed]
    return [UNKNOWN, *faults][best], others


@dataclass(frozen=True, eq=False, repr=False)
class Result(Printable):
    """What a diagnoser made of a log. Every table has a row per sample, and the log's index.

    `time` holds the log's time column, where it has one.
    """

    diagnoser: "Diagnoser"
    _outcome: Outcome
    index: pd.Index
    time: pd.Index | None

    def __len__(self) -> int:
        return len(self.index)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """A column per residual, zero where that residual is not ready."""
        return self._frame(self._outcome.residuals, self.diagnoser.residuals)

    @cached_property
    def residual_ready(self) -> pd.DataFrame:
        """Whether each residual could be computed."""
        return self._frame(self._outcome.residual_ready, self.diagnoser.residuals)

    @cached_property
    def ready(self) -> pd.Series:
        """Whether there is a verdict: False during start-up, and for want of signals."""
        return self._series(self._outcome.ready, "ready")

    @cached_property
    def alarm(self) -> pd.Series:
        """Whether any test fires. Never True unless ready."""
        return self._series(self._outcome.alarm, "alarm")

    @cached_property
    def diagnosis(self) -> pd.Series:
        """Tuples of the faults, or pairs of them, that explain the alarm, likeliest first."""
        return self._series(self._outcome.diagnosis, "diagnosis")

    @cached_property
    def unknown(self) -> pd.Series:
        """Whether there is an alarm that no single known fault explains."""
        return self._series(self._outcome.alarm & (self._outcome.likeliest < 0), UNKNOWN)

    @cached_property
    def unfamiliar(self) -> pd.Series:
        """Whether the plant is outside all that the fault-free log covered. That is no alarm."""
        return self._series(self._outcome.unfamiliar, "unfamiliar")

    @cached_property
    def measured(self) -> pd.DataFrame:
        """A column per signal, as it was read."""
        return self._frame(self._outcome.values, self.diagnoser.signals)

    @cached_property
    def expected(self) -> pd.DataFrame:
        """A column per output: what the fault-free model foresaw a sample before.

        It has no columns where no Kalman bank runs.
        """
        outcome = self._outcome.companion(len(self)) if self._outcome.companion else self._outcome
        outputs = list(bank.outputs) if (bank := outcome.diagnoser.kalman_bank) else []
        errors = np.where(outcome.residual_ready, outcome.residuals, np.nan)[:, : len(outputs)]
        return self.measured[outputs] - errors

    @cached_property
    def missing(self) -> pd.DataFrame:
        """A column per signal: whether its value is missing."""
        return self.measured.isna()

    @cached_property
    def unwatched(self) -> pd.DataFrame:
        """A column per fault: whether it cannot be seen at this sample, for want of signals."""
        return self._frame(~self._outcome.watched, self.diagnoser.faults)

    @cached_property
    def fault_size(self) -> pd.Series:
        """The estimated size of the likeliest fault; NaN where there is none."""
        return self._series(self._outcome.fault_size, "fault_size")

    @cached_property
    def fault_size_error(self) -> pd.Series:
        """The standard error of `fault_size`; NaN where there is none."""
        return self._series(self._outcome.fault_size_error, "fault_size_error")

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """A column per test: what is compared with `diagnoser.thresholds`."""
        return self._frame(self._outcome.verdict.indicators, self.diagnoser.tests)

    @cached_property
    def fired(self) -> pd.DataFrame:
        """Whether each test fires."""
        return self._frame(self._outcome.verdict.fired, self.diagnoser.tests)

    def to_frame(self) -> pd.DataFrame:
        """One table: time, residuals, ready; with thresholds also alarm, diagnosis and size."""
        parts = [self.residuals, self.ready]
        if self.time is not None:
            parts.insert(0, self._series(self.time.array, "time"))
        if self.diagnoser.decision.thresholds is not None:
            codes, distinct = pd.factorize(self._outcome.diagnosis)
            words = np.array([" | ".join(names) for names in distinct], dtype=object)[codes]
            words[self.unknown.to_numpy()] = UNKNOWN
            parts += [self.alarm, self._series(words, "diagnosis")]
            parts += [self.fault_size, self.fault_size_error]
        columns = [part.reset_index(drop=True) for part in parts]
        return pd.concat(columns, axis=1).set_axis(self.index)

    def events(self) -> pd.DataFrame:
        """A row per incident: `start` and `end` in the log's time, `fault`, `size`, `size_error`.

        A fault whose alarms come and go is one event, and the stray alarms that a rate per sample
        allows are none. `ongoing` marks one that had not closed when the log ended. `earlier` lists
        the faults that it was put down to before, and `not_ruled_out` those that explain nine in
        ten of its `alarms` too.
        """
        return event_table(self)

    def episodes(self, *, bridge: int = 0, shortest: int = 1) -> pd.DataFrame:
        """A row per stretch of alarms, with the fault most often named first in it.

        `not_ruled_out` lists the other faults that explain nine in ten of those alarms too.
        Stretches at most `bridge` samples apart are joined, and those with fewer than `shortest`
        alarms are left out. `start` and `end` are times, or else labels of the log's index.
        """
        rows = np.flatnonzero(self._outcome.alarm)
        stretches = np.split(rows, np.flatnonzero(np.diff(rows) > bridge + 1) + 1)
        stretches = [stretch for stretch in stretches if len(stretch) >= max(shortest, 1)]
        votes = [self._outcome.votes(stretch[0], stretch[-1] + 1) for stretch in stretches]
        findings = [finding(self.diagnoser.diagnoses, vote) for vote in votes]
        labels = self.index if self.time is None else self.time
        return pd.DataFrame({
            "start": labels[[stretch[0] for stretch in stretches]],
            "end": labels[[stretch[-1] for stretch in stretches]],
            "alarms": [len(stretch) for stretch in stretches],
            "fault": [fault for fault, _ in findings],
            "not_ruled_out": [others for _, others in findings],
            "share": [vote[0].max() / vote[0].sum() for vote in votes],
        })  # fmt: skip

    def named_first(self) -> pd.Series:
        """How many alarmed samples name each fault first, the most frequent at the top."""
        names = [UNKNOWN, *self.diagnoser.diagnoses]
        votes = self._outcome.votes(0, len(self))[0]
        counts = pd.Series(votes, index=names, name="samples")
        return counts[counts > 0].sort_values(ascending=False, kind="stable")

    def __str__(self) -> str:
        ready = int(self._outcome.ready.sum())
        head = f"Result: {len(self):,} samples, {ready:,} ready"
        if unfamiliar := int(self._outcome.unfamiliar.sum()):
            head += f", {unfamiliar:,} unfamiliar"
        if self.diagnoser.decision.thresholds is None:
            return f"{head}; residuals only, since the diagnoser has no thresholds"
        alarms = int(self._outcome.alarm.sum())
        head += f", {alarms:,} alarms ({alarms / max(ready, 1):.2%})"
        counts = self.named_first().head(_FAULTS_SHOWN)
        return f"{head}\n{table(['named first', 'samples'], counts.items())}" if alarms else head

    def _frame(self, values: np.ndarray, columns: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values, index=self.index, columns=list(columns), copy=False)

    def _series(self, values: Any, name: str) -> pd.Series:
        return pd.Series(values, index=self.index, name=name, dtype=values.dtype)
