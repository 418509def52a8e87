"""The order in which both back ends number a model's signals."""

from collections.abc import Iterable
from typing import NamedTuple

from polydiag._support.errors import PolydiagError, require_known
from polydiag.models import LinearModel


class Signals(NamedTuple):
    """Column numbers. `noise` is the process noise, which only floating point carries."""

    disturbances: list[int]
    faults: list[int]
    inputs: list[int]
    noise: list[int]
    outputs: list[int]

    @property
    def known(self) -> list[int]:
        return self.outputs + self.inputs


def number_signals(model: LinearModel, *, noise: bool = False) -> Signals:
    count = model.noise.Bv.shape[1] if noise and model.noise.Bv is not None else 0
    sizes = len(model.disturbances), len(model.faults), len(model.inputs), count, len(model.outputs)
    return Signals(*(list(range(sum(sizes[:k]), sum(sizes[: k + 1]))) for k in range(5)))


def fault_names(model: LinearModel, names: Iterable[str] | str | None) -> tuple[str, ...]:
    """The faults among `names`, in the model's order. Disturbances are always decoupled."""
    if not isinstance(names, Iterable | None):
        raise PolydiagError(f"decouple takes a list of fault names, not {names!r:.60}.")
    given = [names] if isinstance(names, str) else [] if names is None else list(names)
    require_known([name for name in given if name not in model.disturbances], model.faults, "fault")
    return tuple(name for name in model.faults if name in given)


def unknown_columns(model: LinearModel, decouple: Iterable[str]) -> tuple[int, ...]:
    """The columns of the disturbances and of the faults to decouple."""
    count = len(model.disturbances)
    return (*range(count), *(count + model.faults.index(f) for f in fault_names(model, decouple)))
