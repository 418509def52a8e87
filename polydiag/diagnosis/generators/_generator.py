"""What every kind of residual generator provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from importlib import import_module
from typing import Any, ClassVar, Self

import numpy as np

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import require_known
from polydiag.programs.kernels import Kernel, Machine, Memory, with_sizes

_KINDS = {
    "linear_filter": "generators._linear_filter:LinearFilter",
    "window_filter": "generators._window_filter:WindowFilter",
    "computation_sequence": "generators._computation_sequence:ComputationSequence",
    "delayed_filter": "generators._delayed_filter:DelayedFilter",
    "scheduled_filters": "generators._scheduled_filters:ScheduledFilters",
    "misfit": "generators._misfit:Misfit",
    "learnt_relations": "generators.learnt:LearntRelations",
    "known_ranges": "generators.learnt:KnownRanges",
    "set_test": "generators._set_test:SetTest",
    "linear_kalman_bank": "kalman:LinearBank",
    "nonlinear_kalman_bank": "kalman:NonlinearBank",
}


class Generator(ABC):
    """Turns known signals into residuals. It is immutable: what changes lives in its state.

    Its `kernel` does the work, here and in exported code. That takes a missing signal as NaN, and
    its first results are the residuals, which are not finite where they are not ready.
    """

    kind: ClassVar[str]
    kernel: ClassVar[type[Kernel]]
    signals: tuple[str, ...]
    residuals: tuple[str, ...]

    @property
    def recovery(self) -> int:
        """How many samples after a restart it may be ready, and yet not show a present fault."""
        return 0

    @property
    def bridges_gaps(self) -> bool:
        """Whether it goes on while some signals are missing, rather than starting again.

        It then sees NaN for just those signals, and itself says what is ready.
        """
        return False

    @property
    @abstractmethod
    def order(self) -> int:
        """How many values it must remember from sample to sample."""

    @property
    def startup(self) -> int:
        """How many samples are not ready, at the start and after a missing sample."""
        return 0

    @abstractmethod
    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> Mapping[str, Any]:
        """The values of its `kernel`, but for sizes that follow from others.

        Exported code may run in `single` precision, and near `usual` values of the signals.
        """

    def sized_values(self, usual: Floats | None = None, single: bool = False) -> dict[str, Any]:
        sizes = {"signal_count": len(self.signals), "result_count": len(self.residuals)}
        return with_sizes(self.kernel, {**sizes, **self.kernel_values(usual, single)})

    @cached_property
    def machine(self) -> Machine:
        return Machine(self.kernel, self.sized_values())

    def start(self) -> Memory:
        """A fresh state."""
        return self.machine.start()

    def fill(self, state: Memory, values: Floats, results: Floats) -> None:
        """Write the kernel's results for each row of `values`, updating `state`.

        A subclass may have a quicker way to the same numbers, for some logs.
        """
        self.machine.run(state, values, results)

    def advance(self, state: Memory, values: Floats) -> tuple[Floats, Flags]:
        """Residuals and their readiness, a row per row of `values`, updating `state`."""
        results = np.empty((len(values), self.machine.values["result_count"]))
        self.fill(state, values, results)
        residuals = results[:, : len(self.residuals)]
        return residuals, np.isfinite(residuals)

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data, without the kind."""

    @classmethod
    @abstractmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. The data come from a file, so they are checked."""

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def stored(self) -> dict[str, Any]:
        return {"kind": self.kind, **self.to_dict()}


def restored(stored: Mapping[str, Any]) -> Generator:
    """The inverse of `Generator.stored`."""
    require_known([stored["kind"]], _KINDS, "kind of generator")
    module, name = _KINDS[stored["kind"]].split(":")
    kind = getattr(import_module(f"polydiag.diagnosis.{module}"), name)
    return kind.from_dict({key: value for key, value in stored.items() if key != "kind"})
