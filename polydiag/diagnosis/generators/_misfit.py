"""How badly a linear model fits the latest samples.

The residual is the fading root mean square, for each relation, of a Kalman filter's whitened
innovations: half as they come, and half averaged, which shows what is small but lasts. So it is
about 1 while the model holds.
"""

import math
from typing import ClassVar

from polydiag.diagnosis.generators._kernel_generator import KernelGenerator
from polydiag.diagnosis.generators._scheduled_filters import ScheduledKernel
from polydiag.programs.kernels import constant, state


class MisfitKernel(ScheduledKernel):
    relations: float = constant()
    energy: float = state()

    def residual(self, i: int) -> float:
        squares = 0.0
        for j in range(self.outputs * min(self.filters, 1)):
            squares += self.z[j] * self.z[j] + self.average[0, j] * self.average[0, j]
        before = self.energy if self.running == 1 else 0.0
        self.energy = self.fading * before + (1 - self.fading) * squares / (2 * self.relations)
        return math.sqrt(self.energy)


class Misfit(KernelGenerator):
    kind: ClassVar[str] = "misfit"
    kernel = MisfitKernel
