"""A linear filter that reads some of its signals from the past.

x(k + 1) = A x + B t and r = C x + D t, where tap t_j is a signal some samples ago, less its offset.
The past lies in one ring that turns a place each sample, so a step costs the same for any delay.
Once the ring is full, the filter starts as a `LinearFilter` does.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from polydiag._support.arrays import Floats, Indices
from polydiag._support.errors import PolydiagError
from polydiag._support.response import frequency_response
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.diagnosis.generators._linear_filter import LinearFilter
from polydiag.programs.kernels import Kernel, constant, indices, scratch, size, state

_MOST_AS_STATES = 2_000


class DelayedFilterKernel(Kernel):
    """Signal j is written `slots[j]` places after the ring's head, and tap j read at `reads[j]`."""

    n: int = size()
    tap_count: int = size()
    ring_size: int = size()
    filling: int = size()
    fitting: int = size()
    slots: Indices = indices("signal_count", below="ring_size")
    reads: Indices = indices("tap_count", below="ring_size")
    offset: Floats = constant("tap_count")
    A: Floats = constant("n", "n")
    B: Floats = constant("n", "tap_count")
    C: Floats = constant("result_count", "n")
    D: Floats = constant("result_count", "tap_count")
    correction: Floats = constant("n", "n")
    ring: Floats = state("ring_size")
    head: int = state(kind=int)
    age: int = state(kind=int)
    x: Floats = state("n")
    mode: Floats = state("result_count", "n")
    projection: Floats = state("n")
    taps: Floats = scratch("tap_count")
    fresh: Floats = scratch("n")

    def step(self) -> None:
        if self.record():
            if self.age == self.filling:
                self.restart()
            if self.age >= self.filling:
                self.advance()
            if self.age >= self.filling + self.fitting:
                return
            if self.age >= self.filling:
                self.fit()
            self.age += 1
        else:
            self.age = 0  # a gap may be of any length, so what the ring holds is of no use
        for i in range(self.result_count):
            self.results[i] = math.nan

    def record(self) -> bool:
        """Put the signals in the ring. False if one is missing."""
        for j in range(self.signal_count):
            if not math.isfinite(self.signals[j]):
                return False
            if j == 0:
                self.head = (self.head + self.ring_size - 1) % self.ring_size
            self.ring[(self.head + self.slots[j]) % self.ring_size] = self.signals[j]
        return True

    def restart(self) -> None:
        for j in range(self.n):
            self.x[j] = 0.0
            self.projection[j] = 0.0
            for i in range(self.result_count):
                self.mode[i, j] = self.C[i, j]

    def advance(self) -> None:
        for j in range(self.tap_count):
            self.taps[j] = self.ring[(self.head + self.reads[j]) % self.ring_size] - self.offset[j]
        for i in range(self.result_count):
            total = 0.0
            for j in range(self.tap_count):
                total += self.D[i, j] * self.taps[j]
            for j in range(self.n):
                total += self.C[i, j] * self.x[j]
            self.results[i] = total
        for i in range(self.n):
            total = 0.0
            for j in range(self.tap_count):
                total += self.B[i, j] * self.taps[j]
            for j in range(self.n):
                total += self.A[i, j] * self.x[j]
            self.fresh[i] = total
        for i in range(self.n):
            self.x[i] = self.fresh[i]

    def fit(self) -> None:
        """Fit the filter's free response to its first residuals, then take it out of the state."""
        for i in range(self.result_count):
            for j in range(self.n):
                self.projection[j] += self.mode[i, j] * self.results[i]
                self.fresh[j] = 0.0
                for k in range(self.n):
                    self.fresh[j] += self.mode[i, k] * self.A[k, j]
            for j in range(self.n):
                self.mode[i, j] = self.fresh[j]
        if self.age + 1 == self.filling + self.fitting:
            for i in range(self.n):
                for j in range(self.n):
                    self.x[i] -= self.correction[i, j] * self.projection[j]


class DelayedFilter(KernelGenerator):
    """Its order counts the filter's states, and not the samples that wait in the ring."""

    kind: ClassVar[str] = "delayed_filter"
    kernel = DelayedFilterKernel

    @classmethod
    def around(cls, inner: LinearFilter, taps: Sequence[tuple[str, int]], offset: Floats) -> Self:
        """`inner`, with a signal's name and its lag in place of each signal that it reads."""
        lengths = {name: 1 + max(lag for x, lag in taps if x == name) for name, _ in taps}
        slots = dict(zip(lengths, np.cumsum([0, *lengths.values()]).tolist(), strict=False))
        values = {
            "signal_count": len(slots),
            "result_count": len(inner.residuals),
            "n": inner.order,
            "tap_count": len(taps),
            "ring_size": sum(lengths.values()),
            "filling": max(lengths.values()) - 1,
            "fitting": inner.startup,
            "slots": list(slots.values()),
            "reads": [slots[name] + lag for name, lag in taps],
            "offset": offset,
            "correction": inner.correction if inner.order else [],
        } | dict(zip("ABCD", inner.state_space(), strict=True))
        settling = max(lengths.values()) - 1 + inner.startup
        return cls(tuple(slots), inner.residuals, values, inner.order, settling)

    @cached_property
    def poles(self) -> np.ndarray:
        return np.linalg.eigvals(self.values["A"])

    def response(self, points: np.ndarray) -> np.ndarray:
        """The gain from each signal to each residual, at each point z."""
        slots, reads = self.values["slots"], self.values["reads"]
        source = np.searchsorted(slots, reads, "right") - 1
        A, B, C, D = (self.values[letter] for letter in "ABCD")
        delayed = points[:, None, None] ** (slots[source] - reads)
        return (frequency_response(A, B, C, D, points) * delayed) @ np.eye(len(slots))[source]

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The same filter with a state for each sample in the ring, after its own."""
        A, B, C, D, slots, reads = (self.values[key] for key in (*"ABCD", "slots", "reads"))
        if (count := self.values["ring_size"]) > _MOST_AS_STATES:
            raise PolydiagError(
                f"{self.residuals[0]!r} keeps {count:,} past samples, and at most "
                f"{_MOST_AS_STATES:,} are written as states. Export the diagnoser instead."
            )
        past, ring = np.setdiff1d(np.arange(count), slots), np.eye(count)
        driven, passed = np.vstack([B @ ring[reads], ring[past - 1]]), D @ ring[reads]
        own = np.pad(A, [(0, len(past)), (0, 0)])
        return (
            np.c_[own, driven[:, past]],
            driven[:, slots],
            np.c_[C, passed[:, past]],
            passed[:, slots],
        )
