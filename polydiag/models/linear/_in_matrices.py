"""What the models given by matrices share, with or without uncertainty."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError
from polydiag._support.names import numbered
from polydiag.expressions import named_numbers, sample_time
from polydiag.models._immutable import Immutable, checked_step
from polydiag.models._noise import read_noise
from polydiag.models.linear._layout import Layout


class MatrixModel(Immutable):
    """Its states are x1, x2, ..., and it acts on deviations from its operating point."""

    def _take(self, layout: Layout, given: Mapping[str, Any], others: Iterable[str] = ()) -> None:
        """The names, the noise and the tables by name. Labels may also be for `others`."""
        self._groups = names = layout.names
        self.inputs, self.outputs = names["inputs"], names["outputs"]
        self.disturbances, self.faults = names["disturbances"], names["faults"]
        equations, self.states = layout.matrices["A"].shape
        self.rounding = layout.rounding
        self.precision = self.rounding if "precision" in given else None
        pushed = numbered("x", equations)
        self.noise = read_noise(given.get("noise"), self.outputs, pushed, self.parameters)
        signals = (*self.inputs, *self.outputs, *self.disturbances)
        self.initial = self._table("initial", numbered("x", self.states), 0.0)
        self.operating_point = self._table("operating_point", signals, 0.0)
        self.fault_sizes = self._table("fault_sizes", self.faults, 1.0)
        self._label(given, [*signals, *self.faults, *self.initial, *others], layout.added)

    def _table(self, key: str, known: tuple[str, ...], default: float) -> dict[str, float]:
        """The argument `key` as a number for each of `known`. It may be a list in their order."""
        given = self._given.get(key)
        if isinstance(given, list | tuple | np.ndarray) and len(given) == len(known):
            given = dict(zip(known, given, strict=True))
        return dict.fromkeys(known, default) | named_numbers(given, known, key, self.parameters)

    def _settings(self, states: Iterable[str]) -> dict[str, Any]:
        """Keywords for a copy with other matrices, in which `states` keep their labels."""
        kept = ("name", *self._groups, "noise", "initial", "operating_point", "fault_sizes")
        labels = self._labels_of([*self.operating_point, *self.faults, *states])
        return {key: getattr(self, key) for key in kept} | labels

    def _sampling_step(self, dt: Any) -> Fraction:
        checked_step(self, dt)
        step = sample_time(dt) or self.exact_dt
        if step is None:
            raise PolydiagError(f"{self.name!r} is continuous, so give dt, the sample time.")
        return step
