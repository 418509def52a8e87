"""Residuals that are linear in a sliding window of the signals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.diagnosis.generators._generator import Generator
from polydiag.diagnosis.signals import SampleCounter, missing_rows

_VALUES_AT_ONCE = 2**17  # keeps the stacked windows in cache


@dataclass
class _State:
    history: Floats
    counter: SampleCounter


@dataclass(frozen=True, eq=False)
class WindowFilter(Generator):
    """r(t) = sum over j of weights[:, j, :] (s(t - window + 1 + j) - offset): oldest first."""

    kind: ClassVar[str] = "window_filter"
    signals: tuple[str, ...]
    residuals: tuple[str, ...]
    weights: Floats
    offset: Floats

    def __post_init__(self) -> None:
        signals = signal_names(self.signals, "signals")
        residuals = signal_names(self.residuals, "residuals")
        weights = fields.float_array(self.weights, (len(residuals), -1, len(signals)), "weights")
        if not weights.size:
            raise PolydiagError("A window filter needs a signal, a residual and a sample.")
        offset = fields.float_array(self.offset, (len(signals),), "offset")
        fields.settle(self, signals=signals, residuals=residuals, weights=weights, offset=offset)

    @property
    def window(self) -> int:
        return self.weights.shape[1]

    @property
    def order(self) -> int:
        return self.startup * min(len(self.signals), len(self.residuals))

    @property
    def startup(self) -> int:
        return self.window - 1

    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The same filter as a delay line, on its inputs or its outputs, whichever are fewer."""
        taps = self.weights[:, ::-1].transpose(1, 0, 2)
        dual = len(self.signals) < len(self.residuals)
        taps = taps.transpose(0, 2, 1) if dual else taps
        width, order = taps.shape[1], self.order
        A, B, C = (
            np.eye(order, k=width),
            taps[1:].reshape(order, taps.shape[2]),
            np.eye(width, order),
        )
        return (A.T, C.T, B.T, taps[0].T) if dual else (A, B, C, taps[0])

    def start(self) -> _State:
        return _State(np.zeros((self.startup, len(self.signals))), SampleCounter())

    def advance(self, state: _State, values: Floats) -> tuple[Floats, Flags]:
        count, width = len(values), self.window * len(self.signals)
        missing = [np.zeros(0, dtype=np.intp)]
        residuals = np.empty((count, len(self.residuals)))
        weights = self.weights.reshape(-1, width).T
        block = max(256, _VALUES_AT_ONCE // width)
        for first in range(0, count, block):
            rows = values[first : first + block]
            recent = np.empty((self.startup + len(rows), len(self.signals)))
            recent[: self.startup] = state.history
            np.subtract(rows, self.offset, out=recent[self.startup :])
            missing.append(first + missing_rows(rows))  # here, while the rows are in cache
            recent[self.startup + missing[-1] - first] = 0
            windows = sliding_window_view(recent.ravel(), width)[:: len(self.signals)]
            np.matmul(np.ascontiguousarray(windows), weights, out=residuals[first : first + block])
            state.history = recent[len(rows) :]
        ready = state.counter.has_seen(self.window, count, np.concatenate(missing))
        return residuals, np.broadcast_to(ready[:, None], residuals.shape)

    def to_dict(self) -> dict[str, Any]:
        return fields.plain_fields(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)
