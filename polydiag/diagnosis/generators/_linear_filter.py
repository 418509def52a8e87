"""A stable state-space filter that starts without a transient.

A filter started at zero beside a plant that is not at rest adds its own free response to the
residual. Rather than wait for that to fade, start-up fits the free response to the first samples
by least squares and takes it out of the state, which is exact however far the plant is from rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import scipy.linalg

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag._support.recursion import BlockRecursion
from polydiag.diagnosis.generators._filter_kernels import StateSpace
from polydiag.diagnosis.generators._generator import Generator
from polydiag.diagnosis.signals import missing_rows
from polydiag.programs.kernels import Memory, packed

MAX_STARTUP = 200_000
# What the fit's own error may add to white residuals, in variances: at once, and in all.
_FIRST_EXCESS, _TOTAL_EXCESS = 0.05, 1.0
_HIGH_ORDER, _LONG = 5, 2000  # from so many states and samples on, matrix products are quicker


@dataclass(frozen=True, eq=False)
class LinearFilter(Generator):
    """x' = A x + B (s - offset), r = C x + D (s - offset), for the known signals s.

    With `dt=None` the filter is continuous, and runs only if it has no states. Start-up is best
    conditioned where (A, C) is output-normal; `fit_samples=None` chooses its length.
    """

    kind: ClassVar[str] = "linear_filter"
    kernel = StateSpace
    signals: tuple[str, ...]
    residuals: tuple[str, ...]
    A: Floats
    B: Floats
    C: Floats
    D: Floats
    offset: Floats
    dt: float | None
    fit_samples: int | None = None

    def __post_init__(self) -> None:
        signals = signal_names(self.signals, "signals")
        residuals = signal_names(self.residuals, "residuals")
        n, m, p = len(self.A), len(signals), len(residuals)
        shapes = {"A": (n, n), "B": (n, m), "C": (p, n), "D": (p, m), "offset": (m,)}
        fields.settle(
            self,
            signals=signals,
            residuals=residuals,
            dt=fields.positive_or_none(self.dt, "dt"),
            **{k: fields.float_array(getattr(self, k), shape, k) for k, shape in shapes.items()},
        )
        growth = self.poles.real if self.dt is None else np.abs(self.poles) - 1
        if (growth >= 0).any():
            raise PolydiagError(f"The filter for {residuals[0]!r} is not stable. Move its poles.")
        if self.dt is None or not n:
            samples = 0
        elif self.fit_samples is None:
            samples = _shortest_startup(self.A, self.C)
        else:
            samples = fields.whole_number(self.fit_samples, 1, MAX_STARTUP, "fit_samples")
        fields.settle(self, fit_samples=samples)

    @property
    def order(self) -> int:
        return len(self.A)

    @property
    def startup(self) -> int:
        return self.fit_samples or 0

    @cached_property
    def poles(self) -> np.ndarray:
        # Reading a triangular form's blocks avoids the scatter that repeated poles suffer.
        A = self.A if not np.tril(self.A, -2).any() else self.A.T
        return np.linalg.eigvals(A)

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        return self.A, self.B, self.C, self.D

    @cached_property
    def free_response(self) -> Floats:
        """C A^k for each sample k of the start-up."""
        rows = [self.C]
        for _ in range(self.startup - 1):
            rows.append(rows[-1] @ self.A)
        return np.stack(rows)

    @cached_property
    def correction(self) -> Floats:
        """Maps the sum of (C A^k)' r(k) over the start-up to the error of the state at its end."""
        stacked = self.free_response.reshape(-1, self.order)
        inverse = np.linalg.pinv(stacked, rcond=1e-7)
        return np.linalg.matrix_power(self.A, self.startup) @ inverse @ inverse.T

    @cached_property
    def _recursion(self) -> BlockRecursion:
        return BlockRecursion(*self.state_space())

    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> dict[str, Any]:
        if self.dt is None and self.order:
            raise PolydiagError(
                "This diagnoser is continuous, so it cannot run on samples. Design it again with "
                "dt, the log's sample time."
            )
        A, B, C, D = self.state_space()
        origin = self.offset if usual is None else usual
        change, shift = A - np.eye(self.order), origin - self.offset
        x0 = np.linalg.solve(-change, B @ shift)
        correction = self.correction if self.order else A
        # This starts at x0 and not at 0. What the start-up's fit cannot see of that is left.
        leftover, projection = x0, np.zeros(self.order)
        for row in self.free_response if x0.any() else ():
            leftover, projection = A @ leftover, projection + row.T @ (row @ x0)
        return packed(np.block([[change, B], [C, D]])) | {
            "offset": origin,
            "startup": self.startup,
            "bias": C @ x0 + D @ shift,
            "C": C,
            "correction": correction,
            "leftover": leftover - correction @ projection,
        }

    def fill(self, state: Memory, values: Floats, results: Floats) -> None:
        started = self.startup
        if self.order < _HIGH_ORDER or len(values) < started + _LONG or len(missing_rows(values)):
            return super().fill(state, values, results)
        super().fill(state, values[:started], results[:started])
        x, rest = self.machine.view(state, "x"), values[started:]
        results[started:], x[:] = self._recursion.run(
            x, rest - self.offset if self.offset.any() else rest
        )

    def to_dict(self) -> dict[str, Any]:
        return fields.plain_fields(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)


def _shortest_startup(A: Floats, C: Floats) -> int:
    whole = scipy.linalg.solve_discrete_lyapunov(A.T, C.T @ C, method="bilinear")
    floor = 1e-12 * (np.trace(whole) or 1.0) * np.eye(len(A))
    seen, row = np.zeros_like(A), C
    samples, step = 0, -(-len(A) // len(C))
    while samples + step <= MAX_STARTUP:
        rows = []
        for _ in range(step):
            rows.append(row)
            row = row @ A
        seen += np.vstack(rows).T @ np.vstack(rows)
        samples += step
        inverse = np.linalg.inv(seen + floor)
        first, total = np.diag(row @ inverse @ row.T).max(), np.sum(inverse * (whole - seen))
        if first <= _FIRST_EXCESS and total <= _TOTAL_EXCESS:
            return samples
        step = 1 + samples // 8
    raise PolydiagError(
        f"A filter is so slow that it would need over {MAX_STARTUP:,} samples to start. "
        "Choose faster poles or a longer dt."
    )
