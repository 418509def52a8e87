"""Residuals that are linear in a sliding window of the signals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.diagnosis.generators._filter_kernels import Window
from polydiag.diagnosis.generators._generator import Generator
from polydiag.programs.kernels import Memory, packed

_VALUES_AT_ONCE = 2**17  # keeps the stacked windows in cache


@dataclass(frozen=True, eq=False)
class WindowFilter(Generator):
    """r(t) = sum over j of weights[:, j, :] (s(t - window + 1 + j) - offset): oldest first."""

    kind: ClassVar[str] = "window_filter"
    kernel = Window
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

    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> dict[str, Any]:
        origin = self.offset if usual is None else usual
        return packed(self.weights.reshape(len(self.residuals), -1)) | {
            "offset": origin,
            "startup": self.startup,
            "history": self.startup * len(origin),
            "bias": self.weights.sum(axis=1) @ (origin - self.offset),
        }

    def fill(self, state: Memory, values: Floats, results: Floats) -> None:
        """Whole windows go by matrix products, through which a missing value spreads as NaN."""
        window, width = self.window, self.weights[0].size
        super().fill(state, values[:window], results[:window])
        block, weights = max(256, _VALUES_AT_ONCE // width), self.weights.reshape(-1, width).T
        for first in range(window, len(values), block):
            recent = np.subtract(
                values[first - self.startup : first + block], self.offset, order="C"
            )
            windows = sliding_window_view(recent.ravel(), width)[:: len(self.signals)]
            np.matmul(np.ascontiguousarray(windows), weights, out=results[first : first + block])
        if len(values) > window:
            self.machine.run(state, values[-window:])  # the state holds no more than this

    def to_dict(self) -> dict[str, Any]:
        return fields.plain_fields(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)
