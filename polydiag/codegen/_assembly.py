"""A diagnoser taken apart into units, with what the templates need to join them again."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polydiag import __version__
from polydiag._support.arrays import Floats
from polydiag.codegen._verdict import decision_unit
from polydiag.codegen.units import Unit, identifier, specialized
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.generators import Generator
from polydiag.diagnosis.signals import LARGEST_SIGNAL


class Part(NamedTuple):
    """A generator's unit, the signals that it reads, and where its residuals go."""

    unit: Unit
    columns: list[int]
    first: int
    size: int


@dataclass(frozen=True)
class Assembly:
    """Linear filters work in deviations from the `usual` values of the signals, where given."""

    diagnoser: Diagnoser
    single: bool = False
    usual: Floats | None = None

    @cached_property
    def generators(self) -> list[Part]:
        parts, first = [], 0
        for index, generator in enumerate(self.diagnoser.generators):
            parts.append(self._part(generator, f"g{index}", first))
            first += parts[-1].size
        return parts

    @cached_property
    def coverage(self) -> Part | None:
        generator = self.diagnoser.coverage
        return self._part(generator, "coverage") if generator else None

    @cached_property
    def decision(self) -> Unit:
        return decision_unit(self.diagnoser, "decision", self.single, self.found)

    @cached_property
    def companion(self) -> Part | None:
        other = self.diagnoser.companion
        return self._part(other.generators[0], "companion") if other else None

    @cached_property
    def companion_decision(self) -> Unit | None:
        other = self.diagnoser.companion
        return decision_unit(other, "companion_tests", self.single, None) if other else None

    @property
    def bank(self) -> Part | None:
        """The Kalman bank whose findings, after its residuals, name the faults."""
        return self.generators[0] if self.diagnoser.kalman_bank else self.companion

    @property
    def found(self) -> int:
        bank = self.bank
        return bank.unit.fields["results"].dimensions[0] - bank.size if bank else 0

    @property
    def calibration(self) -> dict[str, tuple[str, str, Floats]]:
        """For each member of the struct: its unit, its field there, and its default."""
        return {
            "companion_" * (unit is not self.decision) + key: (unit.name, key, store.numbers)
            for unit in self.units
            for key, store in unit.fields.items()
            if store.role == "calibration"
        }

    @property
    def parts(self) -> list[Part]:
        return [*self.generators, *filter(None, [self.companion, self.coverage])]

    @property
    def units(self) -> list[Unit]:
        return [
            *(part.unit for part in self.parts),
            *filter(None, [self.companion_decision]),
            self.decision,
        ]

    @cached_property
    def digest(self) -> str:
        """The start of the SHA-256 of the diagnoser's data."""
        text = json.dumps(self.diagnoser.to_dict(), sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @property
    def context(self) -> dict[str, Any]:
        return {
            "a": self,
            "d": self.diagnoser,
            "decided": self.diagnoser.decision.thresholds is not None,
            "version": __version__,
            "largest_signal": LARGEST_SIGNAL,
        }

    def descriptions(self, names: Iterable[str]) -> list[str]:
        """Each signal's or fault's description and unit."""
        units, texts = self.diagnoser.units, self.diagnoser.descriptions
        return [
            f"{texts.get(n, '')} {f'[{units[n]}]' if n in units else ''}".strip() for n in names
        ]

    @property
    def watched(self) -> list[str]:
        """For each residual, the faults that its tests may react to."""
        decision, faults = self.diagnoser.decision, np.array(self.diagnoser.faults, object)
        flags = np.zeros((len(decision.scale), len(faults)), bool)
        for test, row in zip(decision.tests, decision.signature, strict=True):
            flags[test.span] |= row
        return [f"watches {', '.join(faults[row])}" if row.any() else "" for row in flags]

    def _part(self, generator: Generator, name: str, first: int = 0) -> Part:
        columns = [self.diagnoser.signals.index(signal) for signal in generator.signals]
        usual = None if self.usual is None else self.usual[columns]
        values, residuals = generator.sized_values(usual, self.single), generator.residuals
        doc = f"From {', '.join(generator.signals)} to {', '.join(residuals)}."
        entry = f"give_{identifier(residuals[0])}" if len(residuals) == 1 else "step"
        unit = specialized(generator.kernel, values, name, doc, entry=entry)
        return Part(unit, columns, first, len(residuals))
