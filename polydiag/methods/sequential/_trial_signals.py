"""The fault-free signals that candidates are tried on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polydiag._support.arrays import Flags, Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.stretches import ages, joined, spread_windows

FEWEST_SAMPLES = 60
_WINDOWS, _WINDOW_LENGTH = 6, 80
_ONSET, RAMP = 0.3, 10  # a simulated fault starts at this share of a segment, over these samples
_SAMPLES_USED, _SHORTEST_SEGMENT, _MEMORIES_PER_SEGMENT = 5000, 1000, 6
_DITHER = 1e-9


@dataclass(frozen=True, eq=False)
class Bench:
    """`rows` has a column per signal, and NaN where a sample is missing.

    `source_samples` counts those of the log that the rows were taken from.
    """

    rows: Floats
    source_samples: int

    @classmethod
    def of(cls, logs: Sequence[Floats], dynamic: bool) -> "Bench":
        rows = joined(logs)
        rows = rows if dynamic else rows[ages(rows) >= 0]
        usable = int(ages(rows).max(initial=-1)) + 1
        if usable < FEWEST_SAMPLES:
            raise PolydiagError(
                f"The fault-free log has only {usable} usable samples{' in a row' * dynamic}, and "
                f"choosing generators needs {FEWEST_SAMPLES}. Give a longer log."
            )
        # A log with no noise would leave rounding errors to be compared.
        size = np.sqrt(np.nanmean(rows**2, axis=0))
        return cls(
            rows + _DITHER * size * np.random.default_rng(0).standard_normal(rows.shape), len(rows)
        )

    @cached_property
    def age(self) -> Indices:
        return ages(self.rows)

    @cached_property
    def longest(self) -> int:
        return int(self.age.max()) + 1

    @cached_property
    def windows(self) -> list[Floats]:
        return spread_windows(self.rows, _WINDOWS, min(_WINDOW_LENGTH, self.longest))

    def shortened(self, memory: float) -> "Bench":
        """A few thousand samples from all over the log, in segments of several memories."""
        length = min(self.longest, max(_SHORTEST_SEGMENT, int(_MEMORIES_PER_SEGMENT * memory)))
        if len(self.rows) <= max(_SAMPLES_USED, length):
            return self
        if 2 * length * (self.age == length - 1).sum() < _SHORTEST_SEGMENT:
            return replace(self, rows=self.rows[:_SAMPLES_USED])
        return replace(
            self, rows=joined(spread_windows(self.rows, max(_SAMPLES_USED // length, 2), length))
        )

    @cached_property
    def fault_shape(self) -> Floats:
        """From 0 to 1 at each row: a fault that sets in part of the way through each segment."""
        length = self.age + ages(self.rows[::-1])[::-1] + 1
        return np.clip((self.age - _ONSET * length) / RAMP, 0, 1)

    @cached_property
    def fault_present(self) -> Flags:
        """The rows by which a fault has been at its full size for a while."""
        return (self.fault_shape == 1) & (np.roll(self.fault_shape, RAMP // 2) == 1)
