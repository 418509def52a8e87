"""What every kind of residual generator provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import import_module
from typing import Any, ClassVar, Self

from polydiag._support.arrays import Flags, Floats
from polydiag._support.errors import require_known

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
    """Turns known signals into residuals. It is immutable: what changes lives in its state."""

    kind: ClassVar[str]
    signals: tuple[str, ...]
    residuals: tuple[str, ...]

    @property
    def bridges_gaps(self) -> bool:
        """Whether it goes on while some signals are missing, rather than starting again.

        It then sees NaN for just those signals, and its own flags say what is ready.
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
    def start(self) -> Any:
        """A fresh state."""

    @abstractmethod
    def advance(self, state: Any, values: Floats) -> tuple[Floats, Flags]:
        """Residuals and their readiness, a row per row of `values`, updating `state`.

        `values` has a column per signal, in any memory order, and must not be changed. A value
        that is not finite is missing. The numbers must not depend on how a log is cut into
        chunks. The caller overwrites with zero the residuals that are not ready.
        """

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
