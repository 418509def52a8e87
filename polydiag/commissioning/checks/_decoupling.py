"""How well linear generators decouple, measured over frequency."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from polydiag._support import fields
from polydiag._support.arrays import Flags, Floats
from polydiag._support.response import frequency_response
from polydiag.diagnosis.generators import DelayedFilter, WindowFilter


def bank_response(
    generators: Sequence[Any], signals: Sequence[str], points: np.ndarray
) -> np.ndarray:
    """The gain from each signal to each residual, at each point."""
    parts = []
    for generator in generators:
        if isinstance(generator, WindowFilter):
            delays = points[:, None] ** np.arange(-generator.startup, 1)
            own = np.tensordot(delays, generator.weights, axes=(1, 1))
        elif isinstance(generator, DelayedFilter):
            own = generator.response(points)
        else:
            A, B, C, D = generator.state_space()
            own = frequency_response(A, B, C, D, points)
        part = np.zeros((*own.shape[:2], len(signals)), dtype=complex)
        part[:, :, [signals.index(name) for name in generator.signals]] = own
        parts.append(part)
    return np.concatenate(parts, axis=1)


def leakage(to_decoupled: np.ndarray, to_faults: np.ndarray, signature: Flags) -> Floats:
    """For each residual, its peak gain from what it should ignore over that from its faults.

    A residual with no fault to see is compared with a unit gain.
    """
    faults = np.abs(to_faults).max(axis=0)
    ignored = np.hstack([np.abs(to_decoupled).max(axis=0), faults * ~signature])
    seen = (faults * signature).max(axis=1, initial=0)
    return ignored.max(axis=1, initial=0) / np.where(seen > 0, seen, 1.0)


class PlantResponse(NamedTuple):
    """The plant's gains to the known signals at a few points.

    A diagnoser keeps these, so that a rounded export can be checked without the model.
    """

    points: np.ndarray
    decoupled: np.ndarray
    faults: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        return {key: [v.real.tolist(), v.imag.tolist()] for key, v in self._asdict().items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], signals: int, faults: int) -> "PlantResponse":
        count = len(data["points"][0])
        shapes = (count,), (count, signals, -1), (count, signals, faults)
        pairs = (
            fields.float_array(data[key], (2, *shape), f"The plant's response ({key})")
            for key, shape in zip(cls._fields, shapes, strict=True)
        )
        return cls(*(real + 1j * imaginary for real, imaginary in pairs))
