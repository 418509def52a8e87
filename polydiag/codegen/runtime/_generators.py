"""Each kind of generator as a unit, which takes its `signals` to `results`, NaN where not ready."""

from typing import Any

from polydiag._support.arrays import Floats
from polydiag._support.errors import PolydiagError
from polydiag.codegen.runtime._filters import StateSpace, Window, state_space_values, window_values
from polydiag.codegen.runtime._set_test import Gauge, set_test_values
from polydiag.codegen.units import Unit, identifier, specialized
from polydiag.diagnosis.generators import (
    ComputationSequence,
    Generator,
    KernelGenerator,
    LinearFilter,
    SetTest,
    WindowFilter,
)
from polydiag.programs.kernels import Kernel, program, size, state


class Sequences(Kernel):
    """Computation sequences, and residuals that are weighted sums of their values."""

    slots: int = size()
    memory: Floats = state("slots")
    sequences: Any = program("slots", "signal_count", "result_count")

    def step(self) -> None:
        self.sequences(self.memory, self.signals, self.results)


def generator_unit(generator: Generator, name: str, single: bool, usual: Floats | None) -> Unit:
    """Linear filters work in deviations from the `usual` values of the signals, where given."""
    kernel: type[Kernel]
    match generator:
        case KernelGenerator():
            kernel, values = generator.kernel, dict(generator.values)
        case ComputationSequence():
            kernel = Sequences
            values = {"slots": generator.program.memory, "sequences": generator.program}
        case LinearFilter():
            origin = generator.offset if usual is None else usual
            kernel, values = StateSpace, state_space_values(generator, origin)
        case WindowFilter():
            origin = generator.offset if usual is None else usual
            kernel, values = Window, window_values(generator, origin)
        case SetTest():
            kernel, values = Gauge, set_test_values(generator, single)
        case _:
            raise PolydiagError(f"A generator of the kind {generator.kind!r} cannot be exported.")
    residuals = generator.residuals
    sizes = {"signal_count": len(generator.signals), "result_count": len(residuals)}
    doc = f"From {', '.join(generator.signals)} to {', '.join(residuals)}."
    entry = f"give_{identifier(residuals[0])}" if len(residuals) == 1 else "step"
    return specialized(kernel, sizes | values, name, doc, entry=entry)
