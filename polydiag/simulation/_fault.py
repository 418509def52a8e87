"""`Fault`: how a simulated fault develops."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.expressions import duration, real_number

_LEAST = {"start": 0, "stop": 1, "ramp": 0, "period": 2}


@dataclass(frozen=True)
class Fault:
    """How a fault develops. Times are counts of samples, or text with a unit, such as "2.5 s".

    Parameters
    ----------
    size : float, optional
        The full magnitude; by default the model's `fault_sizes` entry.
    start, stop : int or str
        The first faulty sample, and the first that is healthy again.
    ramp : int or str
        How long it takes to grow to full size; 0 is a step.
    period : int or str, optional
        Makes the fault intermittent: present in the first half of each period.
    """

    size: float | None = None
    start: Any = 0
    stop: Any = None
    ramp: Any = 0
    period: Any = None

    def __post_init__(self) -> None:
        if self.size is not None:
            vars(self)["size"] = real_number(self.size, "A fault's size")
        for key, least in _LEAST.items():
            value = getattr(self, key)
            least += int(self.start) if key == "stop" and isinstance(self.start, Integral) else 0
            if (value is None and key in ("stop", "period")) or duration(value) is not None:
                continue
            if not isinstance(value, Integral) or int(value) < least:
                shown = f"{value:g}" if isinstance(value, float) and value > 0 else "2.5"
                raise PolydiagError(
                    f"A fault's {key} counts samples, so it must be a whole number of at least "
                    f'{least}, not {value!r:.40}. For seconds, write {key}="{shown} s".'
                )

    def in_samples(self, dt: float) -> "Fault":
        """With each time given as text turned into the first sample at or after it."""
        times = {key: duration(getattr(self, key)) for key in _LEAST}
        counts = {k: math.ceil(float(t) / dt - 1e-6) for k, t in times.items() if t is not None}
        return replace(self, **counts)

    def profile(self, samples: int, typical_size: float = 1.0) -> Floats:
        """The fault's value at each sample."""
        if any(isinstance(getattr(self, key), str) for key in _LEAST):
            raise PolydiagError("This fault has times in seconds. Use fault.in_samples(dt).")
        age = np.arange(samples) - self.start
        shape = np.clip((age + 1) / max(self.ramp, 1), 0, 1)
        if self.period is not None:
            shape[age % self.period >= self.period / 2] = 0
        shape[samples if self.stop is None else self.stop :] = 0
        return shape * (typical_size if self.size is None else self.size)
