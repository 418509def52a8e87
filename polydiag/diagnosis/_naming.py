"""Which fault an event is put down to, and how large it is, from the alarms that confirm it.

An event takes the fault named first as it opens. Each rival then keeps a lead,

    lead <- max(0, lead + [the rival is named first] - 1.5 [the present fault is named first]),

and takes over when that reaches a margin: as many samples as the present fault has had, up to the
time that the monitor needs to settle. A first guess is so mended soon. The margin doubles each time
that a fault comes back, so that two faults which look alike do not take turns. Alarms that are
dying away do not count: they are the monitor's own memory, and say little about the plant.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag.diagnosis.decision import Cusum

if TYPE_CHECKING:
    from polydiag.diagnosis._result import Result

UNKNOWN = "unknown"
MOSTLY = 0.9
_PENALTY = 1.5
_LEAST_MARGIN, _SETTLING = 5, 50
_FADED = 0.7  # of the residuals' size half a settling time before


@dataclass
class Naming:
    """All but `turns`, `earlier` and `recent` is counted from when the present fault took over."""

    fault: str = ""
    turns: dict[str, int] = field(default_factory=dict)
    earlier: tuple[str, ...] = ()  # not first guesses, but faults that stood for a settling time
    recent: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    leads: dict[str, float] = field(default_factory=dict)
    explained: dict[str, int] = field(default_factory=dict)
    samples: int = 0
    votes: int = 0
    # Of weights, sizes and errors: a row for estimates that state an error, and one for the rest.
    sums: Floats = field(default_factory=lambda: np.zeros((2, 3)))

    @property
    def size(self) -> tuple[float, float]:
        """The mean estimate, and a bound on its standard error.

        Estimates are weighted by their precision and by their place in the event, since the first
        have yet to settle. The same mean of the errors is a bound under any correlation.
        """
        weight, size, error = self.sums[0 if self.sums[0, 0] else 1].tolist()
        return (size / weight, error / weight) if weight else (math.nan, math.nan)

    @property
    def not_ruled_out(self) -> list[str]:
        others = (name for name, count in self.explained.items() if count >= MOSTLY * self.samples)
        return sorted(name for name in others if name != self.fault)

    def add(self, result: "Result", rows: Indices) -> Iterator[tuple[str, int]]:
        """Count these rows, pausing at each at which the event opens or changes its fault."""
        settling = max(_SETTLING, result.diagnoser.settling)
        rows = rows[~self._fading(result, rows, settling // 2)]
        codes, diagnoses = pd.factorize(result.diagnosis.to_numpy()[rows])
        first, names = pd.factorize(np.array([(*d, UNKNOWN)[0] for d in diagnoses], dtype=object))
        first, sizes = first[codes], result.fault_size.to_numpy()[rows]
        errors = result.fault_size_error.to_numpy()[rows]

        def count(part: slice) -> None:
            own = names[first[part]] == self.fault
            self.samples, self.votes = self.samples + len(own), self.votes + int(own.sum())
            for code, times in zip(*np.unique(codes[part], return_counts=True), strict=True):
                for name in diagnoses[code]:
                    self.explained[name] = self.explained.get(name, 0) + int(times)
            own &= np.isfinite(sizes[part])
            size, error = sizes[part][own], errors[part][own]
            weights = np.where(error > 0, np.clip(error, 1e-100, 1e100), 1.0) ** -2
            weights *= self.samples - len(own) + 1 + np.flatnonzero(own)
            terms = weights * [np.ones(len(size)), size, error]
            self.sums += [terms[:, error > 0].sum(axis=1), terms[:, ~(error > 0)].sum(axis=1)]

        at = 0
        while at < len(rows):
            turn = at + (self._contest(list(names), first[at:], settling) if self.fault else 0)
            count(slice(at, turn))
            if turn == len(rows):
                return
            what, fault = "change" if self.fault else "open", names[first[turn]]
            past = [*self.earlier, self.fault] if self.votes >= settling else self.earlier
            earlier = tuple(name for name in past if name != fault)
            vars(self).update(vars(Naming(fault, self.turns, earlier, self.recent)))
            self.turns[fault] = self.turns.get(fault, 0) + 1
            count(slice(turn, turn + 1))
            yield what, rows[turn]
            at = turn + 1

    def _fading(self, result: "Result", rows: Indices, lag: int) -> Flags:
        decision, outcome = result.diagnoser.decision, result._outcome
        z = decision.normalized(outcome.residuals[rows], outcome.residual_ready[rows])
        strength = np.zeros((len(rows), 2))
        strength[:, 0] = np.linalg.norm(z, axis=1)
        if isinstance(decision.rule, Cusum):  # a sum drains long after its residual has
            strength[:, 1] = outcome.verdict.indicators[rows].max(axis=1)
        past = np.vstack([np.zeros((lag - len(self.recent), 2)), self.recent, strength])
        self.recent = past[-lag:].copy()
        return (strength < past[:-lag] * [_FADED, 1]).any(axis=1)

    def _contest(self, names: list[str], first: Indices, settling: int) -> int:
        """The first sample at which a rival takes over, or else their number."""
        present = first == (names.index(self.fault) if self.fault in names else -1)
        earned = np.clip(self.votes + present.cumsum(), _LEAST_MARGIN, settling)
        turn = len(first)
        for name in {*names, *self.leads} - {self.fault}:
            named = first == (names.index(name) if name in names else -1)
            path = self.leads.get(name, 0.0) + np.cumsum(named - _PENALTY * present)
            lead = path - np.minimum(np.minimum.accumulate(path), 0)
            won = named & (lead >= earned * 2.0 ** self.turns.get(name, 0))
            turn = min(turn, int(won.argmax())) if won.any() else turn
            self.leads[name] = float(lead[-1])
        return turn
