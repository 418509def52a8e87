"""Whether each signal is within the range that a fault-free log covered."""

from polydiag._support.arrays import Floats
from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.programs.kernels import Kernel, constant, size


class _Ranges(Kernel):
    result_count: int = size("signal_count")
    middle: Floats = constant("signal_count")
    reach: Floats = constant("signal_count")

    def step(self) -> None:
        for k in range(self.signal_count):
            self.results[k] = (self.signals[k] - self.middle[k]) / self.reach[k]


class KnownRanges(KernelGenerator):
    """A residual per signal, which lies between -1 and 1 within its range."""

    kind = "known_ranges"
    kernel = _Ranges

    @property
    def bridges_gaps(self) -> bool:
        return True
