"""A generator that is stored as its kernel's own values, and so needs no other code."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag._support.names import signal_names
from polydiag.diagnosis.generators._generator import Generator
from polydiag.programs import Program, bound, program_to_dict
from polydiag.programs.kernels import checked_values


@dataclass(frozen=True, eq=False, repr=False)
class KernelGenerator(Generator):
    """A subclass names its `kind` and its `kernel`; `values` are that kernel's.

    `states` and `settling` are reported as its order and its start-up.
    """

    signals: tuple[str, ...]
    residuals: tuple[str, ...]
    values: Mapping[str, Any]
    states: int = 0
    settling: int = 0

    def __post_init__(self) -> None:
        fields.settle(
            self,
            signals=signal_names(self.signals, "signals"),
            residuals=signal_names(self.residuals, "residuals"),
            values=checked_values(self.kernel, self.values),
            states=fields.whole_number(self.states, 0, 10**9, "A generator's states"),
            settling=fields.whole_number(self.settling, 0, 10**9, "A generator's settling"),
        )
        taken, given = self.values["signal_count"], self.values["result_count"]
        if taken != len(self.signals) or given < len(self.residuals):
            raise PolydiagError("A generator's sizes do not fit its signals and residuals.")

    @property
    def order(self) -> int:
        return self.states

    @property
    def startup(self) -> int:
        return self.settling

    @property
    def programs(self) -> dict[str, Program]:
        return {name: value for name, value in self.values.items() if isinstance(value, Program)}

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of the external functions that it calls."""
        return tuple({f.name: 0 for item in self.programs.values() for f in item.functions})

    def bind(self, callables: Mapping[str, Callable[..., float]]) -> Self:
        """A copy in which external functions have this Python code, which no file holds."""
        programs = {name: bound(item, callables) for name, item in self.programs.items()}
        return replace(self, values={**self.values, **programs})

    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> Mapping[str, Any]:
        return self.values

    def __repr__(self) -> str:
        return f"{type(self).__name__}(signals={self.signals}, residuals={self.residuals})"

    def to_dict(self) -> dict[str, Any]:
        stored = {name: program_to_dict(item) for name, item in self.programs.items()}
        return fields.plain_fields(self) | {"values": fields.plain({**self.values, **stored})}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**data)
