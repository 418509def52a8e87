"""The options of the filter designs, read and checked."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from polydiag._support.errors import PolydiagError, listed
from polydiag.models import LinearModel


@dataclass(frozen=True, eq=False)
class Poles:
    """In the filter's own plane, each complex pole followed by its conjugate.

    A filter takes as many as it needs from the front. If `repeated`, they go round again.
    """

    values: np.ndarray
    repeated: bool

    @property
    def most(self) -> float:
        return np.inf if self.repeated else len(self.values)

    def first(self, order: int) -> np.ndarray:
        """One more than `order` where that would split a pair."""
        values = np.resize(self.values, order + 1)
        return values if order and values[order - 1].imag > 0 else values[:order]


def require_numbers(model: LinearModel) -> None:
    if model.symbols:
        raise PolydiagError(
            f"A filter needs numbers, but the parameters {listed(map(str, model.symbols))} are "
            f"symbolic. Give them values with model.substitute({model.symbols[0]}=...)."
        )


def read_poles(given: Any, model: LinearModel, dt: float | None) -> Poles | None:
    """Poles are in the model's plane: s for a continuous model, even where it is to be sampled."""
    if given is None:
        return None
    try:
        values = np.asarray(given, dtype=complex)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise PolydiagError(f"poles takes a number or a list of numbers, not {given!r:.60}.")
    unstable = values.real >= 0 if model.dt is None else np.abs(values) >= 1
    if unstable.any():
        where = "have a negative real part" if model.dt is None else "lie inside the unit circle"
        raise PolydiagError(
            f"The pole {_shown(values[unstable][0])} is not stable. {model.name!r} is "
            f"{'continuous' if model.dt is None else 'discrete'}, so its poles must {where}."
        )
    paired = _paired(
        [*values.ravel(), *([values.conj()] if not values.ndim and values.imag else [])]
    )
    if model.dt is None and dt is not None:
        upper = np.exp(paired[paired.imag >= 0] * dt)
        counts = 1 + (paired[paired.imag >= 0].imag > 0)
        paired = _paired([z for p, n in zip(upper, counts, strict=True) for z in (p, p.conj())[:n]])
    return Poles(paired, repeated=not values.ndim)


def _paired(poles: list[Any]) -> np.ndarray:
    ordered: list[complex] = []
    while poles:
        pole = complex(poles.pop(0))
        if abs(pole.imag) <= 1e-12 * abs(pole):
            ordered.append(pole.real)
            continue
        distances = [abs(other - pole.conjugate()) for other in poles]
        if min(distances, default=np.inf) > 1e-9 * abs(pole):
            raise PolydiagError(f"The pole {_shown(pole)} lacks its conjugate. Add that to poles.")
        del poles[int(np.argmin(distances))]
        ordered += [complex(pole.real, abs(pole.imag)), complex(pole.real, -abs(pole.imag))]
    return np.array(ordered, dtype=complex)


def _shown(pole: complex) -> str:
    return f"{pole:g}" if pole.imag else f"{pole.real:g}"


def read_loss(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not float(given) >= 1:
        raise PolydiagError(f"tolerated_loss must be a factor of 1 or more, not {given!r:.60}.")
    return float(given)


def read_horizon(given: Any, most: int) -> int | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Integral) or not 0 <= int(given) <= most:
        raise PolydiagError(f"horizon must be a whole number from 0 to {most}, not {given!r:.60}.")
    return int(given)
