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
from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag._support.recursion import BlockRecursion
from polydiag.diagnosis.generators._generator import Generator
from polydiag.diagnosis.signals import missing_rows

MAX_STARTUP = 200_000
# What the fit's own error may add to white residuals, in variances: at once, and in all.
_FIRST_EXCESS, _TOTAL_EXCESS = 0.05, 1.0


@dataclass
class _State:
    x: Floats
    projection: Floats
    age: int = 0


@dataclass(frozen=True, eq=False)
class LinearFilter(Generator):
    """x' = A x + B (s - offset), r = C x + D (s - offset), for the known signals s.

    With `dt=None` the filter is continuous, and runs only if it has no states. Start-up is best
    conditioned where (A, C) is output-normal; `fit_samples=None` chooses its length.
    """

    kind: ClassVar[str] = "linear_filter"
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

    def start(self) -> _State:
        if self.dt is None and self.order:
            raise PolydiagError(
                "This diagnoser is continuous, so it cannot run on samples. Design it again with "
                "dt, the log's sample time."
            )
        return _State(np.zeros(self.order), np.zeros(self.order))

    def advance(self, state: _State, values: Floats) -> tuple[Floats, Flags]:
        residuals = np.zeros((len(values), len(self.residuals)))
        ready = np.zeros(residuals.shape, dtype=bool)
        values = values - self.offset if self.offset.any() else values
        first = 0
        for stop in [*missing_rows(values).tolist(), len(values)]:
            waiting = max(self.startup - state.age, 0)
            if stop == len(values) or stop - first > waiting:
                settled = min(stop, first + waiting)
                self._start_up(state, values[first:settled])
                residuals[settled:stop], state.x = self._recursion.run(
                    state.x, values[settled:stop]
                )
                ready[settled:stop] = True
            if stop < len(values):
                vars(state).update(vars(self.start()))
            first = stop + 1
        return residuals, ready

    def _start_up(self, state: _State, values: Floats) -> None:
        if not len(values):
            return
        residuals, state.x = self._recursion.run(state.x, values)
        rows = self.free_response[state.age : state.age + len(values)]
        state.projection = state.projection + residuals.ravel() @ rows.reshape(-1, self.order)
        state.age += len(values)
        if state.age == self.startup:
            state.x = state.x - self.correction @ state.projection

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
