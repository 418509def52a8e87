"""Gradients and curvatures of the log-likelihood by the variances, from a filter's recorded run.

Backward goes the disturbance smoother, one output at a time:

    u = e / S - K'r,   D = 1 / S + K'N K,   r <- r + H'u,   N <- N - H'K'N - N K H + H'D H,

and r <- F'r, N <- F'N F over a step. The log-likelihood changes with a sensor's variance by
(u^2 - D) / 2, and with the variance of noise that enters along g by ((g'r)^2 - g'N g) / 2.

In hindsight that noise was variance * g'r. Sent forward through the filter again, each kind of
noise leaves whitened errors w, and w'w / 2 is the average information, which stands
for the curvature.
"""

from polydiag._support.arrays import Floats
from polydiag.programs.kernels import Kernel, constant, scratch, size, state


class _Recorded(Kernel):
    """Its signals begin with the results of `Forward`."""

    outputs: int = size()
    states: int = size()
    order: int = size()
    causes: int = size()
    sources: int = size()
    keep: Floats = constant("order")
    source: Floats = constant("sources", "order")

    def output_at(self, y: int) -> int:
        return 1 + self.states * (self.order + 1) + y * (3 + 2 * self.order + self.causes)


class Backward(_Recorded):
    """Gives u and D for each output, r and the diagonal of N, and both terms for the sources."""

    r: Floats = state("order")
    N: Floats = state("order", "order")
    mixed: Floats = scratch("order")
    rows: Floats = scratch("states", "order")

    def step(self) -> None:
        for i in range(self.result_count):
            self.results[i] = 0
        if self.signals[0] >= 0:
            for y in range(self.outputs - 1, -1, -1):
                self.unmeasure(y, self.output_at(y))
            self.write()
        if self.signals[0] > 0:
            self.step_back()
        else:
            for i in range(self.order):
                self.r[i] = 0
                for j in range(self.order):
                    self.N[i, j] = 0

    def unmeasure(self, y: int, at: int) -> None:
        inverse = self.signals[at + 2]
        u = self.signals[at + 1] * inverse
        D = inverse * inverse
        for j in range(self.order):
            self.mixed[j] = 0
        for i in range(self.order):
            K = self.signals[at + 3 + self.order + i] * inverse
            if K != 0:
                u -= K * self.r[i]
                for j in range(self.order):
                    self.mixed[j] += K * self.N[i, j]
        for i in range(self.order):
            D += self.mixed[i] * self.signals[at + 3 + self.order + i] * inverse
        for i in range(self.order):
            H = self.signals[at + 3 + i]
            if H != 0:
                self.r[i] += H * u
                for j in range(self.order):
                    half = H * (D * self.signals[at + 3 + j] / 2 - self.mixed[j])
                    self.N[i, j] += half
                    self.N[j, i] += half
        self.results[y] = u
        self.results[self.outputs + y] = D

    def write(self) -> None:
        at = 2 * self.outputs
        for i in range(self.order):
            self.results[at + i] = self.r[i]
            self.results[at + self.order + i] = self.N[i, i]
        for k in range(self.sources):
            along = 0.0
            for i in range(self.order):
                along += self.source[k, i] * self.r[i]
                for j in range(self.order):
                    self.results[at + 2 * self.order + 1] += (
                        self.source[k, i] * self.N[i, j] * self.source[k, j]
                    )
            self.results[at + 2 * self.order] += along * along

    def step_back(self) -> None:
        first = self.order - self.states
        for x in range(self.states):
            self.mixed[x] = self.r[first + x]
        for i in range(self.order):
            self.r[i] *= self.keep[i]
            for x in range(self.states):
                self.r[i] += self.signals[1 + x * (self.order + 1) + i] * self.mixed[x]
        for _ in range(2):  # N <- (F'N)', twice
            for x in range(self.states):
                for j in range(self.order):
                    self.rows[x, j] = self.N[first + x, j]
            for i in range(self.order):
                for j in range(self.order):
                    self.N[i, j] *= self.keep[i]
                for x in range(self.states):
                    slope = self.signals[1 + x * (self.order + 1) + i]
                    if slope != 0:
                        for j in range(self.order):
                            self.N[i, j] += slope * self.rows[x, j]
            for i in range(self.order):
                for j in range(i):
                    swapped = self.N[i, j]
                    self.N[i, j] = self.N[j, i]
                    self.N[j, i] = swapped
        for i in range(self.order):  # in an unstable plant, any asymmetry would grow
            for j in range(i):
                self.N[i, j] = self.N[j, i]


class Again(_Recorded):
    """Its signals end with what `Backward` gave. It gives w for each output and kind of noise.

    The kinds are each sensor's, each entry of z's, the share of the steps, and the sources.
    """

    kinds: int = size("outputs", "order", 2)
    noise: Floats = constant("outputs")
    spread: Floats = constant("order")
    share: float = constant()
    error: Floats = state("order", "kinds")
    moved: Floats = scratch("states", "kinds")

    def step(self) -> None:
        smoothed = self.output_at(self.outputs) + self.order
        if self.signals[0] > 0:
            self.step_on(smoothed + 2 * self.outputs)
        else:
            for i in range(self.order):
                for k in range(self.kinds):
                    self.error[i, k] = 0
        for y in range(self.outputs):
            at = self.output_at(y)
            w = y * self.kinds
            for k in range(self.kinds):
                self.results[w + k] = 0
            self.results[w + y] = (
                self.noise[y] * self.noise[y] * self.signals[smoothed + y] * self.signals[at + 2]
            )
            for i in range(self.order):
                H = self.signals[at + 3 + i] * self.signals[at + 2]
                if H != 0:
                    for k in range(self.kinds):
                        self.results[w + k] += H * self.error[i, k]
            for i in range(self.order):
                for k in range(self.kinds):
                    self.error[i, k] -= self.signals[at + 3 + self.order + i] * self.results[w + k]

    def step_on(self, r: int) -> None:
        first = self.order - self.states
        for x in range(self.states):
            for k in range(self.kinds):
                self.moved[x, k] = 0
            for i in range(self.order):
                slope = self.signals[1 + x * (self.order + 1) + i]
                if slope != 0:
                    for k in range(self.kinds):
                        self.moved[x, k] += slope * self.error[i, k]
            doubt = self.share * self.signals[(x + 1) * (self.order + 1)]
            self.moved[x, self.kinds - 2] += doubt * doubt * self.signals[r + first + x]
        for i in range(self.order):
            for k in range(self.kinds):
                self.error[i, k] = self.keep[i] * self.error[i, k] + (
                    self.moved[i - first, k] if i >= first else 0
                )
            self.error[i, self.outputs + i] += self.spread[i] * self.spread[i] * self.signals[r + i]
        for k in range(self.sources):
            along = 0.0
            for i in range(self.order):
                along += self.source[k, i] * self.signals[r + i]
            for i in range(self.order):
                self.error[i, self.kinds - 1] += self.source[k, i] * along
