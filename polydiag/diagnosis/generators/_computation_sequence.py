"""Residuals from computation sequences: equations solved one after another, each sample."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from polydiag._support import fields
from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError, require_known
from polydiag._support.names import signal_names
from polydiag.diagnosis.generators._generator import Generator
from polydiag.programs import Program, Runner, bound, program_from_dict, program_to_dict
from polydiag.programs.kernels import Kernel, Memory, program, size, state

_RECOVERY = 400  # samples: integrators that start from faulty readings take the fault for a state


class Sequences(Kernel):
    """Computation sequences, and residuals that are weighted sums of their values."""

    slots: int = size()
    memory: Floats = state("slots")
    sequences: Any = program("slots", "signal_count", "result_count")

    def step(self) -> None:
        self.sequences(self.memory, self.signals, self.results)


@dataclass(frozen=True, eq=False, repr=False)
class ComputationSequence(Generator):
    """A program from `signals` to `residuals`, which may weight several sequences together.

    `states` counts its integrators, differentiators and filters, and `settling` the samples that
    they need after a start. A residual that the program gives as NaN is not ready.
    """

    kind: ClassVar[str] = "computation_sequence"
    kernel = Sequences
    signals: tuple[str, ...]
    residuals: tuple[str, ...]
    program: Program
    states: int = 0
    settling: int = 0

    def __post_init__(self) -> None:
        fields.settle(
            self,
            signals=signal_names(self.signals, "signals"),
            residuals=signal_names(self.residuals, "residuals"),
            states=fields.whole_number(self.states, 0, 10**6, "A sequence's states"),
            settling=fields.whole_number(self.settling, 0, 10**9, "A sequence's settling"),
        )
        if (self.program.inputs, self.program.outputs) != (len(self.signals), len(self.residuals)):
            raise PolydiagError("A computation sequence does not fit its signals and residuals.")

    @property
    def order(self) -> int:
        return self.states

    @property
    def recovery(self) -> int:
        return _RECOVERY if self.states else 0

    @property
    def startup(self) -> int:
        return self.settling

    @property
    def functions(self) -> tuple[str, ...]:
        """The names of the external functions that it calls. Tables are not among them."""
        return tuple(function.name for function in self.program.functions)

    def bind(self, callables: Mapping[str, Callable[..., float]]) -> Self:
        """A copy in which external functions have this Python code, which no file holds."""
        require_known(callables, self.functions, "external function")
        return replace(self, program=bound(self.program, callables))

    def kernel_values(self, usual: Floats | None = None, single: bool = False) -> dict[str, Any]:
        return {"slots": self.program.memory, "sequences": self.program}

    @cached_property
    def _runner(self) -> Runner:
        return Runner(self.program)

    def fill(self, memory: Memory, values: Floats, results: Floats) -> None:
        """A design tries many sequences on short logs, which do not repay compiling."""
        if self._runner.compiled_for(len(values)):
            super().fill(memory, values, results)
        else:
            results[:] = self._runner.run(self.machine.view(memory, "memory"), values)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_runner"}

    def __repr__(self) -> str:
        return f"ComputationSequence(signals={self.signals}, residuals={self.residuals})"

    def to_dict(self) -> dict[str, Any]:
        return {
            "signals": list(self.signals),
            "residuals": list(self.residuals),
            "states": self.states,
            "settling": self.settling,
            "program": program_to_dict(self.program),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        return cls(**{**data, "program": program_from_dict(data["program"])})
