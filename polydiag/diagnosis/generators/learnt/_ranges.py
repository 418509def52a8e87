"""Whether each signal is within the range that a fault-free log covered, and so its duty.

The duty is a running mean. That of an on/off signal shows a load that no single sample does.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.programs.kernels import Kernel, constant, size, state

DUTY_MEMORY = 64  # samples


class _Ranges(Kernel):
    result_count: int = size("signal_count")
    middle: Floats = constant("signal_count")
    reach: Floats = constant("signal_count")
    duty_middle: Floats = constant("signal_count")
    duty_reach: Floats = constant("signal_count")

    duty: Floats = state("signal_count")  # less its middle

    def step(self) -> None:
        for k in range(self.signal_count):
            self.results[k] = (self.signals[k] - self.middle[k]) / self.reach[k]
            if math.isfinite(self.signals[k]):
                self.duty[k] += (self.signals[k] - self.duty_middle[k] - self.duty[k]) / DUTY_MEMORY
                if abs(self.duty[k]) > self.duty_reach[k] * max(abs(self.results[k]), 1.0):
                    self.results[k] = self.duty[k] / self.duty_reach[k]


class KnownRanges(KernelGenerator):
    """A residual per signal, which lies between -1 and 1 within its range."""

    kind = "known_ranges"
    kernel = _Ranges

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Files up to version 3 have no duties."""
        none = np.zeros(np.shape(data["values"]["middle"]))
        values = {"duty_middle": none, "duty_reach": none + 1e30, **data["values"]}
        return super().from_dict({**data, "values": values})

    @property
    def bridges_gaps(self) -> bool:
        return True
