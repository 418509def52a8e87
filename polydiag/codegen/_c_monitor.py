"""A diagnoser as one C header and one C file, and what they will take of a microcontroller."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from polydiag.codegen._assembly import Assembly
from polydiag.codegen._templates import render
from polydiag.codegen.units import (
    Names,
    Precision,
    c_source,
    footprint,
    in_single_precision,
    with_programs_inlined,
)

# Bytes that the templates add: in all, for each unit, each helper, and each name beside its text.
_FRAME_CODE, _UNIT_CODE, _HELPER_CODE, _NAME_CODE, _FRAME_STACK = 300, 50, 40, 5, 48
_NEEDED_BY = {"table1": "locate", "table2": "locate"}


class CMonitor:
    """`name` prefixes every identifier."""

    def __init__(self, assembly: Assembly, name: str) -> None:
        self.assembly, self.name = assembly, name
        self.precision = Precision("float" if assembly.single else "double")
        prepare = in_single_precision if assembly.single else with_programs_inlined
        self.units = [*map(prepare, assembly.units)]
        self.sources = {unit.name: c_source(unit, name, self.precision) for unit in self.units}
        self.helpers = {helper for source in self.sources.values() for helper in source.helpers}
        self.helpers |= {_NEEDED_BY[helper] for helper in self.helpers & _NEEDED_BY.keys()}
        self.externals = {k: n for s in self.sources.values() for k, n in s.externals.items()}
        self.helpers |= {"isfinite"} if self.externals else set()

    @cached_property
    def costs(self) -> dict[str, float]:
        """Bytes of flash, state and stack, and operations in the longest step."""
        diagnoser, parts = (
            self.assembly.diagnoser,
            [footprint(u, self.precision) for u in self.units],
        )
        names = [*diagnoser.signals, *diagnoser.residuals, *diagnoser.diagnoses]
        frame = _FRAME_CODE + _UNIT_CODE * len(parts) + _HELPER_CODE * len(self.helpers)
        frame += sum(len(name.encode(errors="replace")) + _NAME_CODE for name in names)
        return {
            "flash": frame + sum(part.tables + part.code for part in parts),
            "state": sum(part.state for part in parts),
            "stack": _FRAME_STACK + max(part.stack for part in parts),
            "operations": sum(part.operations for part in parts),
        }

    @property
    def costs_in_words(self) -> str:
        return (
            "On a Cortex-M4 it takes about {flash:,} bytes of flash beside libm, {state:,} of "
            "state and about {stack:,} of stack. A step has at most {operations:,} operations."
        ).format_map(self.costs)

    @cached_property
    def context(self) -> dict[str, Any]:
        """What every template of C may use."""
        assembly, diagnoser = self.assembly, self.assembly.diagnoser
        words = [(signal, word) for signal, own in diagnoser.levels.items() for word in own]
        return assembly.context | {
            "p": self.name,
            "P": self.name.upper(),
            "real": self.precision.real,
            "f": self.precision.suffix,
            "precision": self.precision,
            "sources": self.sources,
            "helpers": self.helpers,
            "externals": self.externals,
            "calibration": assembly.calibration,
            "signal_enum": self._enumerators("SIGNAL", diagnoser.signals),
            "residual_enum": self._enumerators("RESIDUAL", diagnoser.residuals),
            "test_enum": self._enumerators("TEST", diagnoser.tests),
            "fault_enum": self._enumerators("FAULT", diagnoser.diagnoses),
            "level_enum": dict(
                zip(words, self._enumerators("LEVEL", map(" ".join, words)), strict=True)
            ),
        }

    def files(self, notes: Sequence[str] = ()) -> dict[str, str]:
        return {
            f"{self.name}.{suffix}": render(f"monitor.{suffix}.j2", notes=notes, **self.context)
            for suffix in "hc"
        }

    def _enumerators(self, kind: str, texts: Iterable[str]) -> list[str]:
        names = Names()
        return [f"{self.name.upper()}_{kind}_{names.ending(text)}" for text in texts]
